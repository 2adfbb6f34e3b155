"""Surfaces from tables of points, and the seam between two of them."""

from typing import Any

import numpy as np

from hpcsim.errors import InputError
from hpcsim.geometry.coordinates import Seam, Surface
from hpcsim.geometry.grid import Grid, describe_extent
from hpcsim.io.tables import read_table
from hpcsim.job.schema import Job, StratigraphySection, SurfaceFile
from hpcsim.journal import Journal, some_lines


def read_surface(section: SurfaceFile, journal: Journal) -> Surface:
    table = read_table(section.file, **section.dialect)
    kinds: tuple[Any, ...] = ("coordinate", "coordinate", "signed")
    columns = zip((section.x, section.y, section.z), kinds, strict=True)
    points = np.column_stack(
        [table.numbers(column, kind=kind, missing=section.missing) for column, kind in columns]
    )
    journal.notes(section.file.name, table.notes)
    if not (known := np.isfinite(points).all(axis=1)).any():
        raise InputError("no row has x, y and z", "Check the surface's columns.", section.file)
    if not known.all():
        journal.warn(
            f"{section.file.name}: {(~known).sum():,} rows lack a value "
            f"and are left out ({some_lines(table.lines[~known])})."
        )
    points, rows = np.unique(points[known], axis=0, return_index=True)
    if (twice := ~np.diff(points[:, :2], axis=0).any(axis=1)).any():
        lines = table.lines[known][rows[np.append(twice, False) | np.append(False, twice)]]
        raise InputError(
            "the surface has two heights at one place", "Keep one of them.", section.file, some_lines(lines)
        )
    return Surface(points)


def over_columns(surface: Surface, grid: Grid, section: SurfaceFile, journal: Journal) -> np.ndarray:
    centres = grid.to_world(grid.block_indices(np.arange(grid.shape[0] * grid.shape[1])))
    heights, is_beyond = surface.heights(centres)
    low, high = grid.extent()[:, :2]
    if (
        is_beyond.all()
        and not ((surface.points[:, :2] >= low) & (surface.points[:, :2] <= high)).all(axis=1).any()
    ):
        cause = f"the surface spans {describe_extent(surface.points, 2)}"
        cause += f", and the grid {describe_extent(grid.extent(), 2)}"
        raise InputError(cause, "Check its columns and units.", section.file)
    if is_beyond.any():
        journal.warn(
            f"{section.file.name}: {is_beyond.mean():.1%} of the grid's columns lie beyond it, "
            "and take the nearest point's height."
        )
    return heights.reshape(grid.shape[1::-1])


def read_seam(job: Job, section: StratigraphySection, grid: Grid, journal: Journal) -> Seam:
    bottom, top = (read_surface(each, journal) for each in (section.bottom, section.top))
    floor, roof = (
        over_columns(bottom, grid, section.bottom, journal),
        over_columns(top, grid, section.top, journal),
    )
    if not (roof > floor).any():
        raise job.refuse(("stratigraphy",), "the top is nowhere above the bottom", "They seem to be swapped.")
    thickness = float((roof - floor)[roof > floor].mean())
    if (layers := max(round(thickness / grid.spacing[2]), 1)) > 10 * grid.shape[2] + 100:
        cause = f"the seam is {thickness:.4g} thick, far more than the grid is high"
        raise job.refuse(("stratigraphy",), cause, "Check the surfaces' columns and units.")
    journal.note(f"The seam is {thickness:.4g} thick on average, and is simulated flat in {layers:,} layers")
    return Seam(grid, floor, roof, layers, bottom.points, top.points)
