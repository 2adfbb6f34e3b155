"""Writing the first job, with its comments and a grid that covers the samples."""

import re
from collections.abc import Callable
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np

from hpcsim.errors import counted, rounded
from hpcsim.job.rules.variables import is_reserved
from hpcsim.job.toml_text import commented
from hpcsim.job.toml_text import toml_value as toml
from hpcsim.resource.classes import HOLES
from hpcsim.tools.init.contents import Contents, Hints
from hpcsim.tools.init.domains import GroundProposal, MineModel
from hpcsim.tools.init.grid import Proposal
from hpcsim.tools.init.metals import units_in

REALIZATIONS = 100
_CLASSES = {"measured": 0.6, "indicated": 1.25, "inferred": 2.0}  # Times the usual drill spacing.
_WIDTH = 108


def job_text(
    name_of: Callable[[Path], str],
    source: Path | None,
    contents: Contents,
    ground: GroundProposal,
    hints: Hints,
    mine: MineModel,
) -> str:
    """Return the first job as commented TOML.

    `name_of` spells a file's path in it. `source` is the samples' file, or None for a DataFrame.
    """
    names = _variable_names([*contents.grades])
    parts = [
        "# A first job, from hpcsim init. Paths are relative to this file.\n"
        "# hpcsim check describes the data and the cost, and hpcsim explore shows the variograms.",
        _samples(name_of(source) if source else None, contents, hints, ground.is_logged),
        _grid(ground.grid, mine),
        _domains(ground.domains, name_of),
        _mask(ground.grid, name_of(mine.topography) if mine.topography else None),
        f'[simulation]\nmethod = "sgs"\nrealizations = {REALIZATIONS}\nseed = 1',
        "# Variograms are fitted. To fix them, paste in the tables that hpcsim explore writes.",
        *(_variable(names[column], column, contents.grades[column]) for column in contents.chosen),
    ]
    if others := [column for column in contents.grades if column not in contents.chosen]:
        parts.append("# More columns that could be simulated:")
        parts += [commented(_variable(names[column], column, contents.grades[column])) for column in others]
    if len(contents.chosen) > 1:
        parts.append(
            "# Correlated grades are simulated together. If they are parts of a whole, as oxides are,\n"
            "# add this table, so that their sum never passes the total.\n"
            f"# [multivariate]\n# variables = {toml([names[column] for column in contents.chosen])}\n"
            "# total = 100"
        )
    reasons = [commented(fill(reason, _WIDTH)) for reason in ground.reasons]
    if ground.deposit:
        parts.append("\n".join([*reasons, _simulated_geology(ground.deposit.geology)]))
    else:
        parts.append("\n".join(reasons))
        parts.append(_geology(contents) if len(contents.rocks) > 1 and not ground.domains else "")
    parts.append(_report(contents, ground.grid, mine))
    return "\n\n".join(filter(None, parts)) + "\n"


def _report(contents: Contents, grid: Proposal, mine: MineModel) -> str:
    """Return the text of `[report]`, with any density and a first classification by drill spacing.

    The classes are commented out without a density, units, and holes that can be told apart. They are also
    with the mine's own model, since the tutorial has its users append their own.
    """
    limits = {name: float(f"{factor * grid.sample_spacing:.2g}") for name, factor in _CLASSES.items()}
    classes = f"classification.spacing = {{ {', '.join(_keys(limits))} }}"
    has_holes = len(grid.shape) == 2 or (contents.holes is not None and all(contents.holes))
    has_holes = has_holes and (contents.holes is None or len({*contents.holes}) >= HOLES)
    lines = (
        ["# Without a density, the report's tonnes are volumes.", "# [report]", "# density = 2.7"]
        if mine.density is None
        else ["[report]", f"density = {toml(mine.density)}"]
    )
    lines.append("# The widest drill spacing of each class, as a first proposal. hpcsim spacing tests them.")
    is_active = (
        mine.density and (mine.units or mine.crs) and has_holes and not (mine.wireframes or mine.blocks)
    )
    return "\n".join([*lines, classes if is_active else commented(classes)])


def _simulated_geology(keys: dict[str, Any]) -> str:
    """Return the text of `[geology]` with these keys, for a narrow body whose types are simulated."""
    groups = [f"groups.{line}" for line in _keys(keys.get("groups", {}))]
    return "\n".join(["[geology]", *_keys(keys | {"groups": None}), *groups])


def _grid(grid: Proposal, mine: MineModel) -> str:
    """Return the text of `[grid]`."""
    lines = [
        (
            f"[grid]  # {counted(grid.grid.blocks, 'block')}, "
            f"for samples about {rounded(grid.sample_spacing)} apart."
        ),
        f"origin = {toml(grid.origin)}  # The centre of the first block.",
        f"spacing = {toml(grid.spacing)}",
        f"shape = {toml(grid.shape)}",
        *_keys({"azimuth": grid.azimuth, "discretization": grid.discretization}),
        *_keys({"crs": mine.crs, "units": mine.units}),
    ]
    if not (mine.crs or mine.units):
        lines.append('# units = "m"  # Or "ft", or a crs such as "EPSG:32612". Densities are then in t/m3.')
    return "\n".join(lines)


def _domains(keys: dict[str, Any], name_of: Callable[[Path], str]) -> str:
    """Return the text of `[domains]`, or "" if it has no keys."""

    def placed(own: dict[str, Any]) -> dict[str, Any]:
        return {key: name_of(value) if isinstance(value, Path) else value for key, value in own.items()}

    lines = _keys(placed(keys) | {"wireframes": None})
    if entries := [f"  {{ {', '.join(_keys(placed(each)))} }}," for each in keys.get("wireframes", ())]:
        lines = ["wireframes = [  # The first that holds a node or a sample takes it.", *entries, "]", *lines]
    return "\n".join(["[domains]", *lines]) if keys else ""


def _mask(grid: Proposal, topography: str | None) -> str:
    """Return the text of `[mask]`, in which the keys that do not apply are comments."""
    distance = grid.max_distance or 2 * grid.sample_spacing
    far = f"max_distance = {toml(distance)}  # Blocks farther from every sample are left out."
    air = (
        f"topography = {{ file = {toml(topography or 'surface.csv')} }}  # What lies in the air is left out."
    )
    lines = ["[mask]", far if grid.max_distance else commented(far)]
    if grid.max_gap:
        lines.append(f"max_gap = {toml(grid.max_gap)}  # But those between samples this far apart are kept.")
    if len(grid.shape) == 3:
        lines.append(air if topography else commented(air))
    return "\n".join(lines)


def _keys(keys: dict[str, Any]) -> list[str]:
    """Return a line of TOML for each key whose value is not empty, zero or None."""
    return [f"{key} = {toml(value)}" for key, value in keys.items() if value]


def _geology(contents: Contents) -> str:
    """Return a commented-out `[geology]`, with which the user can simulate the pooled rock types."""
    text = (
        f"# The {len(contents.rocks):,} rock types are pooled: {toml([*contents.rocks][:20])}\n"
        "# To simulate them, and the grades within each, add this table. Group or skip the rare ones.\n"
        f"# [geology]\n# column = {toml(contents.columns['rock'])}"
    )
    if contents.rare and len(contents.rocks.keys() - {*contents.rare}) > 1:
        text += f"\n# skip = {toml([*contents.rare])}  # Too few assays of a grade for a variogram."
    return text


def _samples(file: str | None, contents: Contents, hints: Hints, is_logged: bool) -> str:
    """Return the text of `[samples]`. With `is_logged`, the rock column gives the samples' domains."""
    keys: dict[str, object] = {"file": file, **contents.columns, **hints.dialect}
    keys["sheet"] = contents.sheet or keys.get("sheet")
    keys.update(rock=None, domain=is_logged and contents.columns["rock"], missing=[*hints.missing])
    unnamed = (
        [] if file else ['# file = "samples.csv"  # Name the table here, or give it as `samples` in Python.']
    )
    lines = ["[samples]", *unnamed, *_keys(keys)]
    if sources := contents.sources:
        lines.append(
            "# All samples are taken as exact. With these keys, other sources get a bias and an error."
        )
        lines += map(commented, _keys({"source": sources.name, "trusted": sources.likely_trusted}))
    return "\n".join(lines)


def _variable(name: str, column: str, values: np.ndarray) -> str:
    """Return the text of one grade's `[variables.NAME]`, with its range of values in a comment."""
    known = values[np.isfinite(values)]
    key = name if name.isascii() else toml(name)
    return (
        f"[variables.{key}]  # {len(known):,} samples from {rounded(known.min(), 4)} "
        f"to {rounded(known.max(), 4)}\n" + "\n".join(_keys({"column": column, "units": units_in(column)}))
    )


def _variable_names(columns: list[str]) -> dict[str, str]:
    """Return a short, distinct variable name for each column: V for "V variable, concentration in ppm"."""
    words = [re.findall(r"\w+", column) or ["grade"] for column in columns]
    firsts = [each[0] for each in words]
    names: dict[str, str] = {}
    for column, each in zip(columns, words, strict=True):
        name = (each[0] if firsts.count(each[0]) == 1 else "_".join(each))[:40]
        if is_reserved(name):
            name = f"grade_{name}"
        names[column] = f"{name}_{len(names) + 1}" if name in names.values() else name
    return names
