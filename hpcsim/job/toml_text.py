"""Values and variogram models as the text of a job file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit


def variogram_table(place: Sequence[str], model: dict[str, Any], of_residuals: bool = False) -> str:
    """Return a variogram `model` as the text of a TOML table at the dotted key `place`.

    Numbers keep every digit, so that they load as the same model.
    """
    title = f"[{tomlkit.key(place).as_string()}]"
    title = f"[{title}]" if place[-1] == "variograms" else title  # A list, with a table for each factor.
    lines = [
        title,
        *(["of_residuals = true"] if of_residuals else []),
        f"nugget = {toml_value(model['nugget'])}",
        "structures = [",
    ]
    return "\n".join([*lines, *(f"  {toml_value(structure)}," for structure in model["structures"]), "]"])


def commented(text: str) -> str:
    """Return a text with each line made a TOML comment."""
    return "\n".join(f"# {line}" for line in text.split("\n"))


def toml_value(value: Any) -> str:
    """Return a value as one line of TOML. Keys whose value is None are left out."""
    return tomlkit.item(_plain(value)).as_string()


def _plain(value: Any) -> Any:
    """Convert a value to the types that tomlkit writes on one line."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({key: _plain(item) for key, item in value.items() if item is not None})
        return table
    if isinstance(value, list | tuple):
        items = tomlkit.array()
        items.extend(map(_plain, value))
        return items
    return str(value) if isinstance(value, Path) else value
