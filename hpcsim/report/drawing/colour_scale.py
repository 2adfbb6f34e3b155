"""Colours that stand for numbers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from PIL.ImageColor import getrgb

MOST_COLOURS = 254
BLACK, CLEAR = 254, 255  # A bitmap's two other codes.


@dataclass(frozen=True, eq=False)
class ColourScale:
    """Colours in equal steps from `low` to `high`. Values beyond those take the first or the last."""

    low: float
    high: float
    colours: NDArray[np.uint8]  # [step, red or green or blue]

    @classmethod
    def through(
        cls, stops: Sequence[str], low: float, high: float, count: int = MOST_COLOURS
    ) -> "ColourScale":
        """Return a scale of `count` colours that passes evenly through the `stops`."""
        places, channels = np.linspace(0, len(stops) - 1, count), np.transpose([*map(getrgb, stops)])
        blended = [np.interp(places, np.arange(len(stops)), each) for each in channels]
        return cls(float(low), float(high), np.rint(blended).astype(np.uint8).T)

    @property
    def names(self) -> list[str]:
        """The colours as CSS writes them, such as "#ff0000"."""
        return [f"#{each.tobytes().hex()}" for each in self.colours]

    @property
    def palette(self) -> NDArray[np.uint8]:
        """The RGBA colour of each of the 256 codes that a bitmap may hold."""
        palette = np.zeros((CLEAR + 1, 4), np.uint8)
        palette[: len(self.colours), :3], palette[:CLEAR, 3] = self.colours, 255
        return palette

    def codes(self, values: np.ndarray) -> NDArray[np.uint8]:
        """Return the index of each value's colour, or CLEAR for NaN."""
        count = len(self.colours)
        steps = (np.asarray(values, float) - self.low) / (self.high - self.low or 1.0) * count
        return np.where(np.isnan(steps), CLEAR, steps.clip(0, count - 1)).astype(np.uint8)
