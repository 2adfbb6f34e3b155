"""Writing the first job, with its comments and a grid that covers the samples."""

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from sklearn.neighbors import KDTree

from hpcsim.errors import InputError
from hpcsim.io.destination import check_destinations, write_together
from hpcsim.job import gslib
from hpcsim.job.rules.variables import is_reserved
from hpcsim.job.toml_text import commented
from hpcsim.job.toml_text import toml_value as toml
from hpcsim.journal import Journal
from hpcsim.tools.columns import advising_options
from hpcsim.tools.init.contents import Contents, Hints, read_contents


def write_job(source: Path, output: Path, hints: Hints, overwrite: bool = False) -> None:
    check_destinations([output], overwrite, [source])
    if not gslib.is_parameter_file(source):
        text = _from_table(source, output.parent, hints)
    elif hints.columns or hints.grades or hints.missing or any(hints.dialect.values()):
        cause = "a GSLIB parameter file names its own columns and limits"
        raise InputError(cause, "Give only --output and --overwrite, and edit the job.", source)
    else:
        text = gslib.to_toml(source, output.parent)
    write_together({output: lambda path: path.write_text(text, encoding="utf-8")})


def _from_table(source: Path, folder: Path, hints: Hints) -> str:
    journal = Journal()
    with advising_options():
        contents = read_contents(source, hints, journal)
    grid = propose(contents.points, contents.holes, len(contents.chosen))
    journal.note(f"Columns: {', '.join(f'{role} = {name}' for role, name in contents.columns.items())}.")
    journal.note(f"Grades: {'; '.join(contents.chosen)}.")
    if others := [name for name in contents.grades if name not in contents.chosen]:
        journal.note(f"Commented out: {'; '.join(others)}.")
    journal.note(
        f"Grid: {' x '.join(map(str, grid.shape))} = {math.prod(grid.shape):,} blocks of "
        f"{' x '.join(f'{size:g}' for size in grid.spacing)}, kept within {grid.max_distance:g} of a sample."
    )
    return job_text(_seen_from(folder, source), contents, grid, hints)


def _seen_from(folder: Path, file: Path) -> str:
    """A relative path, so that a project can be moved, unless the two share only the root."""
    folder, file = folder.resolve(), file.parent.resolve() / file.name
    near = folder.parts[:2] == file.parts[:2]
    return Path(os.path.relpath(file, folder) if near else file).as_posix()


REALIZATIONS = 100


def job_text(file: str, contents: Contents, grid: "Proposal", hints: Hints) -> str:
    names = _variable_names([*contents.grades])
    parts = [
        "# A first job, from hpcsim init. Paths are relative to this file.\n"
        "# hpcsim check describes the data and the cost, and hpcsim explore shows the variograms.",
        _samples(file, contents, hints),
        f"[grid]  # {math.prod(grid.shape):,} blocks, for samples about {grid.sample_spacing:g} apart.\n"
        f"origin = {toml(grid.origin)}  # The centre of the first block.\n"
        f"spacing = {toml(grid.spacing)}\n"
        f"shape = {toml(grid.shape)}\n"
        "# Each block is simulated at its centre. For block grades and tonnages, average several nodes:\n"
        f"# discretization = {toml([2] * len(grid.shape))}",
        f"[mask]\nmax_distance = {toml(grid.max_distance)}  # Blocks farther from every sample are left out."
        + '\n# topography = { file = "surface.csv" }  # So are blocks in the air.' * (len(grid.shape) == 3),
        f'[simulation]\nmethod = "sgs"\nrealizations = {REALIZATIONS}\nseed = 1\n'
        'histogram = "uncertain"  # Each realization has its own, since the samples leave it in doubt.',
        "# Variograms are fitted. To fix them, paste in the tables that hpcsim explore writes.",
        *(_variable(names[column], column, contents.grades[column]) for column in contents.chosen),
    ]
    if others := [column for column in contents.grades if column not in contents.chosen]:
        parts.append("# More columns that could be simulated:")
        parts += [commented(_variable(names[column], column, contents.grades[column])) for column in others]
    if len(contents.chosen) > 1:
        parts.append(
            "# The grades above are simulated independently. To keep their correlations, add this table\n"
            '# and remove their own declustering keys. For parts of a whole, choose the logratio "ilr".\n'
            f"# [multivariate]\n# variables = {toml([names[column] for column in contents.chosen])}\n"
            '# logratio = "none"\n# declustering = "cell"'
        )
    if len(contents.rocks) > 1:
        parts.append(
            f"# The {len(contents.rocks):,} rock types are pooled: {toml(contents.rocks[:20])}\n"
            "# To simulate them, and the grades within each, add this table. Group or skip the rare ones.\n"
            f"# [geology]\n# column = {toml(contents.columns['rock'])}"
        )
    parts.append("# Without a density, the report's tonnes are volumes.\n# [report]\n# density = 2.7")
    return "\n\n".join(parts) + "\n"


def _samples(file: str, contents: Contents, hints: Hints) -> str:
    keys: dict[str, object] = {"file": file, **contents.columns, **hints.dialect}
    keys.update(rock=None, missing=[*hints.missing])
    return "\n".join(["[samples]", *(f"{key} = {toml(value)}" for key, value in keys.items() if value)])


def _variable(name: str, column: str, values: np.ndarray) -> str:
    known = values[np.isfinite(values)]
    key = name if name.isascii() else toml(name)
    return (
        f"[variables.{key}]  # {len(known):,} samples from {known.min():.4g} to {known.max():.4g}\n"
        f'column = {toml(column)}\ndeclustering = "cell"'
    )


def _variable_names(columns: list[str]) -> dict[str, str]:
    """Short names that a result can hold: V for "V variable, concentration in ppm"."""
    words = [re.findall(r"\w+", column) or ["grade"] for column in columns]
    firsts = [each[0] for each in words]
    names: dict[str, str] = {}
    for column, each in zip(columns, words, strict=True):
        name = (each[0] if firsts.count(each[0]) == 1 else "_".join(each))[:40]
        if is_reserved(name):
            name = f"grade_{name}"
        names[column] = f"{name}_{len(names) + 1}" if name in names.values() else name
    return names


MOST_BLOCKS, MOST_VALUES = 400_000, 1_200_000  # Values are blocks times variables.
_ROUND = (1, 2, 2.5, 5, 10)


@dataclass(frozen=True)
class Proposal:
    origin: list[float]
    spacing: list[float]
    shape: list[int]
    sample_spacing: float
    max_distance: float


def propose(points: np.ndarray, holes: np.ndarray | None, variables: int) -> Proposal:
    """Blocks start at a quarter of the samples' spacing in plan, and grow until there are few enough."""
    low, high = points.min(axis=0), points.max(axis=0)
    apart = _spacing_in_plan(points, holes)
    sizes = np.full(len(low), apart / 4)
    if len(low) == 3:
        sizes[2] = min(sizes[2] / 2, (high[2] - low[2]) / 10)
    while True:
        spacing = np.array([_round_up(size) for size in sizes])
        first = np.floor(low / spacing)
        shape = np.floor(high / spacing) - first + 1
        if shape.prod() <= max(min(MOST_BLOCKS, MOST_VALUES / variables), 1000):
            break
        sizes *= 1.05
    radius = max(apart * (1.0 if len(low) == 3 else 2.0), float(np.linalg.norm(spacing)))
    return Proposal(
        [float(f"{value:.14g}") for value in (first + 0.5) * spacing],
        spacing.tolist(),
        [int(count) for count in shape],
        float(f"{apart:.2g}"),
        float(f"{radius:.2g}"),
    )


def _spacing_in_plan(points: np.ndarray, holes: np.ndarray | None) -> float:
    """The distance within which three sites in four have a neighbour. A hole is one site."""
    sites = points[:, :2] - points[:, :2].min(axis=0)
    width = float(sites.max())
    if holes is not None and len(set(holes)) >= 5:
        which = np.unique(holes.astype(str), return_inverse=True)[1]
        sites = np.column_stack([np.bincount(which, axis) / np.bincount(which) for axis in sites.T])
    elif points.shape[1] == 3 and width:  # Unnamed holes: the samples down a hole must count as few.
        sites = np.round(sites * 30 / width) * width / 30
    sites = np.unique(sites, axis=0)
    if len(sites) < 2:
        return float(np.ptp(points, axis=0).max()) / 10
    nearest = KDTree(sites).query(sites[:: len(sites) // 20_000 + 1], k=2)[0][:, 1]
    even = math.sqrt(np.ptp(sites, axis=0).prod() / len(sites))
    return max(float(np.quantile(nearest, 0.75)), even / 2)


def _round_up(size: float) -> float:
    power = math.floor(math.log10(size))
    return next(value for step in _ROUND if (value := float(f"{step}e{power}")) >= size * (1 - 1e-9))
