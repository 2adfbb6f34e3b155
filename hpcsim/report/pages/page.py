"""One self-contained HTML page, from a template that extends `templates/base.html`."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from hpcsim import __version__


def render_page(template: str, **context: Any) -> str:
    """All text in `context` is escaped. The base template needs a `title`."""
    environment = Environment(
        loader=PackageLoader("hpcsim.report.pages"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = number
    return environment.get_template(template).render(version=__version__, **context)


def number(value: float) -> str:
    """Four digits, or all that stand before the point. A dash stands for NaN."""
    if value != value:
        return "\N{EN DASH}"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value + 0:.4g}"
