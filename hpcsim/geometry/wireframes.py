"""Closed meshes as domains, and their volumes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.geometry.meshes import Mesh, Spans
from hpcsim.geometry.node_codes import Shapes, node_levels, node_window
from hpcsim.geometry.nodes import column_points
from hpcsim.geometry.windows import tile_window

_LINES = 2**17  # The vertical lines that measure a volume.
# Steps of an additive sequence that fills a cube evenly: powers of 1 / g, where g^4 = g + 1.
_EVEN_STEPS = 1.2207440846057596 ** -np.arange(1, 4)


@dataclass(frozen=True, eq=False)
class Wireframes(Shapes):
    """Closed meshes that define domains. A point belongs to the first solid that holds it.

    `names` and `codes` have an entry for each solid, and a last one for the ground outside all of them.
    """

    solids: tuple[Mesh, ...]
    names: tuple[str, ...]
    codes: tuple[int, ...]  # -1 where nothing is simulated.

    def names_at(self, points: np.ndarray) -> np.ndarray:
        """Return the name of the domain that each of the `points` lies in."""
        return np.array(self.names, object)[self._holders(points, len(self.solids))]

    def flagger(self, grid: Grid) -> Callable[[int], np.ndarray]:
        """Return a function from a tile's number to the domain code (z, y, x) of each of its nodes."""

        def nodes(tile: int) -> np.ndarray:
            z, y, x = node_window(grid, tile_window(grid, tile))
            columns, levels = column_points(grid, y, x), node_levels(grid, z)
            low, high = np.array(
                [[*columns.min(axis=0)[:2], levels[0]], [*columns.max(axis=0)[:2], levels[-1]]]
            )
            codes = np.full((len(levels), len(columns)), self.codes[-1], np.int16)
            for solid, code in reversed([*zip(self.solids, self.codes, strict=False)]):
                if (solid.extent[0] <= high).all() and (low <= solid.extent[1]).all():
                    lines, bottoms, tops, _ = solid.spans(columns)
                    steps = np.zeros((len(levels) + 1, len(columns)), np.int8)
                    np.add.at(steps, (levels.searchsorted(bottoms), lines), np.int8(1))
                    np.add.at(steps, (levels.searchsorted(tops), lines), np.int8(-1))
                    codes[steps[:-1].cumsum(axis=0, dtype=np.int8) > 0] = code
            return codes.reshape(len(levels), y.stop - y.start, -1)

        return nodes

    def volumes(self, grid: Grid, count: int) -> np.ndarray:
        """Return the volume within the grid of each of `count` domains, measured on the meshes.

        It is NaN for the domain that takes the ground outside all the solids.
        """
        volumes = np.zeros(count + 1)
        for number, (solid, code) in enumerate(zip(self.solids, self.codes, strict=False)):
            volumes[code] += volume_of(solid, grid, lambda points, n=number: self._holders(points, n) == n)  # type: ignore[misc]
        volumes[self.codes[-1]] = np.nan
        return volumes[:count]

    def _holders(self, points: np.ndarray, count: int) -> np.ndarray:
        """Return the index of the first solid that holds each point, or `count` if none does.

        Only the first `count` solids are tried.
        """
        holders = np.full(len(points), count)
        for number in reversed(range(count)):
            holders[self.solids[number].holds(points)] = number
        return holders


def volume_of(
    solid: Mesh, grid: Grid | None = None, is_free: Callable[[np.ndarray], np.ndarray] | None = None
) -> float:
    """Return the volume of a solid, or of its part within the `grid` at whose points `is_free` holds.

    It is measured along many vertical lines. The volume of a whole simple solid is exact.
    """
    low, high = solid.extent if grid is None else solid.extent.clip(*grid.extent())
    places, (lines, bottoms, tops, windings) = pierce_vertically(solid, low, high)
    area = np.prod((high - low)[:2]) / len(places)
    if (solid.extent[:, :2] == [low[:2], high[:2]]).all() and len(np.unique(np.sign(windings))) == 1:
        area = solid.signed_volume / np.sum(windings * (tops - bottoms))
    bottoms, tops, points = bottoms.clip(low[2], high[2]), tops.clip(low[2], high[2]), places[lines]
    points[:, 2] = bottoms + (tops - bottoms) * points[:, 2]
    lengths = tops - bottoms if grid is None else (tops - bottoms) * (grid.block_of(points) >= 0)
    return float(area * np.sum(lengths if is_free is None else lengths * is_free(points)))


def pierce_vertically(solid: Mesh, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, Spans]:
    """Pierce a solid with evenly spread vertical lines, between the corners `low` and `high` in plan.

    Return the lines' places [line, 3] and their stretches inside the solid. A place has x, y and a fraction
    from 0 to 1, which can pick a point along a stretch.
    """
    return _pierce_vertically(solid, *low[:2].tolist(), *high[:2].tolist())


@lru_cache(1)  # A mesh's checks ask for the same several times running.
def _pierce_vertically(
    solid: Mesh, west: float, south: float, east: float, north: float
) -> tuple[np.ndarray, Spans]:
    places = np.arange(1, _LINES + 1)[:, None] * _EVEN_STEPS % 1
    places = places[np.argsort(np.floor(256 * places[:, 1]) + places[:, 0])]  # Row by row, for the cache.
    places[:, :2] = places[:, :2] * [east - west, north - south] + np.array([west, south])
    return places, solid.spans(places)
