"""Production volumes as boxes of whole blocks that tile the grid, whose grades are judged with no cutoff."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite, prod

import numpy as np

from hpcsim.errors import InputError, option, rounded
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.windows import Window
from hpcsim.resource.groupings import Grouping, WholeBlocks

FULL_ENOUGH = 0.75  # A box with less ground, against the fullest, is not a whole period's production.


def volume_name(lengths: Sequence[float], between: str = "x") -> str:
    """Return a volume's lengths as one word, as in 100x100x20."""
    return between.join(rounded(length, 10) for length in lengths)


def blocks_in(lengths: Sequence[float], grid: Grid) -> tuple[int, ...]:
    """Return a volume's size in blocks along z, y and x. Refuse one that is not made of whole blocks."""
    place = option("volumes", [*lengths])
    if len(lengths) != grid.dimension or not all(isfinite(each) and each > 0 for each in lengths):
        remedy = f"Give {grid.dimension} positive lengths, along the grid's axes."
        raise InputError(f"this is not a volume of a {grid.dimension}-D grid", remedy, place=place)
    counts = [
        max(round(min(each / side, 2**20)), 1) for each, side in zip(lengths, grid.spacing, strict=False)
    ]
    for axis, length, count, side in zip("xyz", lengths, counts, grid.spacing, strict=False):
        if abs(length / side - count) > 1e-4 * count:
            cause = f"{rounded(length)} along {axis} is not a whole number of blocks of {rounded(side)}"
            nearest = volume_name([n * each for n, each in zip(counts, grid.spacing, strict=False)], ",")
            raise InputError(cause, f"Give multiples of grid.spacing, such as {nearest}.", place=place)
    return (*counts, 1)[2::-1]


@dataclass(frozen=True, eq=False)
class VolumeBoxes:
    """The production volumes of one size, as boxes of blocks, that hold enough simulated rock to count."""

    lengths: tuple[float, ...]
    numbers: BlockField  # int32: each block's volume, or -1 where that has too little ground to count
    fills: np.ndarray  # [volume]: the share of its box that is simulated
    coverage: float  # Their share of all the simulated ground.

    @classmethod
    def of(cls, lengths: Sequence[float], filled: BlockField) -> "VolumeBoxes":
        """Tile the grid with volumes of these `lengths`. `filled` is each block's share of rock to count."""
        size = blocks_in(lengths, grid := filled.grid)
        ground = np.zeros(-(-np.array(grid.shape[::-1]) // size))
        for _, window, shares in filled.tiles():
            np.add.at(ground, _boxes(window, size), shares)
        is_kept = ground >= (FULL_ENOUGH - 1e-9) * ground.max()
        numbers = np.where(is_kept, np.cumsum(is_kept).reshape(ground.shape) - 1, -1).astype(np.int32)
        kept = ground[is_kept]
        tiles = ((tile, numbers[_boxes(window, size)]) for tile, window, _ in filled.tiles())
        field = BlockField.of_tiles(grid, tiles, np.int32(-1))
        return cls(tuple(lengths), field, kept / prod(size), float(kept.sum() / ground.sum()))

    @property
    def name(self) -> str:
        return volume_name(self.lengths)

    @property
    def grouping(self) -> Grouping:
        return WholeBlocks("volume", [*map(str, range(len(self)))], self.numbers)

    def __len__(self) -> int:
        return len(self.fills)


def _boxes(window: Window, size: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    return np.ix_(*(np.arange(along.start, along.stop) // n for along, n in zip(window, size, strict=True)))
