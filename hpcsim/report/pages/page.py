"""One self-contained HTML page, from a template that extends `templates/base.html`."""

import base64
import hashlib
import re
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from hpcsim import __version__
from hpcsim.checks.meanings import against_limit
from hpcsim.digest import Digest, describe_rest
from hpcsim.errors import rounded


def render_page(template: str, scripts: Sequence[str] = (), /, **context: Any) -> str:
    """Return a page's HTML, from a template and its `context`, which must have a `title`.

    All text in the context is escaped. The page's security policy lets no script run but the `scripts`.
    """
    hashes = " ".join(map(_hash, scripts)) or "'none'"
    page = _environment().get_template(template)
    return page.render(version=__version__, scripts=scripts, hashes=hashes, **context)


@cache
def _environment() -> Environment:
    """Return the one environment, which keeps the templates that it has compiled."""
    environment = Environment(
        loader=PackageLoader("hpcsim.report.pages"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": number,
        "rounded": lambda value: number(float(f"{value:.3g}")),
        "listed": _listed,
        "coded": _coded,
        "digest": Digest.of,
        "describe_rest": describe_rest,
        "against_limit": against_limit,
    }
    return environment


@cache
def _hash(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


@cache
def viewer_scripts() -> tuple[str, str]:
    """Return the two scripts of the section viewer: Plotly, and viewer.js.

    Line ends are made plain, as a browser makes them before it checks a script's hash.
    """
    from plotly.offline import get_plotlyjs

    return (
        get_plotlyjs().replace("\r\n", "\n"),
        files(__package__).joinpath("templates/viewer.js").read_text("utf-8"),
    )


def number(value: float) -> str:
    """Write a number with four digits, or with all its whole digits if it has more. A dash stands for NaN."""
    if value != value:
        return "\N{EN DASH}"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else rounded(value + 0, 4)


def _coded(text: str) -> Markup:
    """Escape a message, and set the keys and commands that it has between backticks as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _listed(items: Sequence[str]) -> str:
    return "; ".join(items) or "nothing"
