"""Stratigraphic coordinates: a seam laid flat, in proportion between its floor and its roof."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcsim.geometry.grid import Grid


@dataclass(frozen=True, eq=False)
class Seam:
    """The flat grid has the real one's columns and spacing, and is as thick as the seam is on average.

    A real block is the mean of the flat blocks that it overlaps in its column.
    """

    real: Grid
    floor: np.ndarray  # (y, x), at the columns' centres
    roof: np.ndarray
    layers: int

    @property
    def flat(self) -> Grid:
        return replace(self.real, shape=(*self.real.shape[:2], self.layers))

    @property
    def holds(self) -> np.ndarray:
        """(z, y, x): the real blocks whose centres lie in the seam."""
        levels = self.real.centres(2)[:, None, None]
        return (levels >= self.floor) & (levels < self.roof)

    def flat_levels(self, shares: np.ndarray) -> np.ndarray:
        """From shares of the way up through the seam."""
        return self.real.origin[2] + self.real.spacing[2] * (shares * self.layers - 0.5)

    def overlaps(self, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Per overlap of real `blocks` in the seam: the block's position, the flat block, the weight."""
        level, column = np.divmod(blocks, self.floor.size)
        floor, roof = self.floor.ravel()[column], self.roof.ravel()[column]
        faces = self.real.centres(2)[level] + self.real.spacing[2] * np.array([[-0.5], [0.5]])
        low, high = ((faces - floor) / (roof - floor)).clip(0, 1) * self.layers
        first = np.minimum(np.floor(low + 1e-9), self.layers - 1).astype(np.int64)
        counts = np.maximum(np.ceil(high - 1e-9).astype(np.int64) - first, 1)
        which = np.repeat(np.arange(len(blocks)), counts)
        layers = first[which] + np.arange(len(which)) - (np.cumsum(counts) - counts)[which]
        lengths = np.maximum(np.minimum(high[which], layers + 1) - np.maximum(low[which], layers), 1e-300)
        return which, layers * self.floor.size + column[which], lengths / np.bincount(which, lengths)[which]

    def flattened(self, mask: np.ndarray) -> np.ndarray:
        """The flat blocks that the real ones of `mask` need."""
        flat = np.zeros(self.flat.shape[::-1], bool)
        flat.reshape(-1)[self.overlaps(np.flatnonzero(mask))[1]] = True
        return flat

    def stored(self) -> dict[str, Any]:
        return {"floor": self.floor, "roof": self.roof, "layers": self.layers}
