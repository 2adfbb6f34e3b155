"""The metal of a statement's ore, seen from above and from the side, on cells that two grids share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import ceil, prod

import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.geometry.windows import Window, shape_of
from hpcsim.model.model import Model
from hpcsim.resource.groupings import CLASS, WITHIN, Grouping
from hpcsim.resource.inventory import Count, Mapper
from hpcsim.resource.rock import Rock
from hpcsim.resource.sums import METAL, Pieces
from hpcsim.resource.terms import Terms

_MOST_CELLS = 200  # Along a side.
_POINTS_PER_CELL = 10  # Along a side. This many spread the blocks' metal with no visible stripes.


def cells_over(models: Sequence[Model]) -> Grid:
    """Return cells that cover the simulated ground of all the `models`, and are no smaller than their blocks.

    They are boxes of the last model's blocks.
    """
    grid, corners = models[-1].grid, np.indices((2, 2, 2)).reshape(3, -1).T
    points = [
        each.grid.to_world(np.take_along_axis(each.domains.active.box, corners, 0) - 0.5) for each in models
    ]
    indices = (grid.to_indices(np.vstack(points)) + 0.5).round(6)
    low, high = np.floor(indices.min(axis=0)), np.ceil(indices.max(axis=0))
    largest = np.max([each.grid.spacing for each in models], axis=0)
    sides = np.ceil(np.maximum(largest / grid.spacing, (high - low) / _MOST_CELLS).round(6))
    low = np.floor(low / sides) * sides
    origin, shape = grid.to_world((low + (sides - 1) / 2)[None])[0], np.ceil((high - low) / sides).astype(int)
    spacing = sides * grid.spacing
    return replace(
        grid, origin=tuple(origin.tolist()), spacing=tuple(spacing.tolist()), shape=tuple(shape.tolist())
    )


def section_axis(cells: Grid) -> int:
    """Return the longer of the axes x (0) and y (1) of the `cells`, along which the section runs."""
    return int(np.multiply(cells.shape, cells.spacing)[:2].argmax())


def _points_per_side(grid: Grid, cells: Grid) -> int:
    """Return how many points along each side of a block share its metal out among the `cells`."""
    ratios = np.divide(cells.spacing, grid.spacing)
    corner = grid.to_indices(cells.to_world(np.full((1, 3), -0.5)))[0] + 0.5
    steps = np.append(ratios, corner)
    if grid.azimuth == cells.azimuth and np.allclose(steps, steps.round(), rtol=0, atol=1e-6):
        return 1  # No block lies in two cells.
    return ceil(_POINTS_PER_CELL / ratios[: grid.dimension].min())


@dataclass(frozen=True, eq=False)
class _BlockPlaces(Grouping):
    """A grouping that labels all the rock of each block with that block's flat index in its window."""

    name: str
    labels: Sequence[str]

    def pieces(self, rock: Rock) -> Pieces:
        return Pieces.whole(rock.parts.places)


class MetalProjection(Mapper):
    """A plan and a section of one variable's mean metal in the resource's ore, at the main cutoff.

    `views` are the plan (y, x) and, in 3-D, the section (z, x or y). Each sums to the whole of that metal.
    Where there are classes, only those with the `counted` codes are taken.
    """

    def __init__(self, cells: Grid, terms: Terms, variable: str, counted: Sequence[int], realizations: int):
        self.cells, self.terms, self.variable = cells, terms, variable
        self.counted, self.realizations = counted, realizations
        self.views = [np.zeros(cells.shape[1::-1])]
        if cells.dimension == 3:
            self.views.append(np.zeros((cells.shape[2], cells.shape[section_axis(cells)])))

    def of_window(self, window: Window, rocks: Iterator[Rock]) -> np.ndarray:
        metal, terms = np.zeros(shape_of(window)), self.terms
        select = terms.selection(terms.primary, [terms.main_cutoff])
        for rock in rocks if self.variable in terms.variables else ():
            box, blocks = rock.parts.window, rock.parts.blocks
            count = Count([self.variable], [*terms.counting, _BlockPlaces("place", [""] * blocks)], select)
            tally = count.tally(rock)
            indices = np.unravel_index(tally.groups, [len(each.labels) for each in count.by])
            labels = {each.name: own for each, own in zip(count.by, indices, strict=True)}
            is_taken = (
                np.isin(labels[CLASS], self.counted) if CLASS in labels else np.ones(len(tally.groups), bool)
            )
            is_taken &= labels.get(WITHIN, 0) == 0
            own = metal[
                tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(box, window, strict=True))
            ]
            for sums in tally.sums[0]:  # One by one, so that the memory cannot change the bits.
                own += np.bincount(indices[-1][is_taken], sums[is_taken, 1, METAL], blocks).reshape(own.shape)
        return metal / self.realizations

    def keep(self, window: Window, found: np.ndarray) -> None:
        grid, cells = self.terms.weights.grid, self.cells
        points = _points_per_side(grid, cells)
        offsets = (np.arange(points) + 0.5) / points - 0.5
        z, y, x = (np.add.outer(np.arange(each.start, each.stop), offsets).ravel() for each in window)
        across = np.column_stack([np.tile(x, len(y)), y.repeat(len(x)), np.zeros(len(x) * len(y))])
        columns = self._cells_of(grid.to_world(across))
        places = np.arange(prod(found.shape[1:])).reshape(found.shape[1:])
        owners = places.repeat(points, axis=0).repeat(points, axis=1).ravel()
        by_level = found.reshape(len(found), -1) / points**2
        np.add.at(self.views[0], (columns[:, 1], columns[:, 0]), by_level.sum(axis=0)[owners])
        if cells.dimension == 3:
            levels = self._cells_of(grid.to_world(np.column_stack([0 * z, 0 * z, z])))[:, 2]
            along, width = columns[:, section_axis(cells)], self.views[1].shape[1]
            rows = np.array([np.bincount(along, each[owners], width) for each in by_level])
            np.add.at(self.views[1], levels, rows.repeat(points, axis=0) / points)

    def _cells_of(self, points: np.ndarray) -> np.ndarray:
        """Return the indices [n, 3] of the cells that are nearest to the `points`."""
        return (
            np.rint(self.cells.to_indices(points)).astype(np.int64).clip(0, np.subtract(self.cells.shape, 1))
        )
