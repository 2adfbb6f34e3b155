"""One axis of a panel: its limits, and the ticks that fit along it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from hpcsim.errors import rounded
from hpcsim.report.drawing.shapes import text_width

Ticks = dict[float, str]
_SETS_FOR_A_PAIR = 8  # The last of these has a step of about a fiftieth of the axis.
_MARGIN = 0.05  # The share of the data's range that is added at each end.
_SPACING_ACROSS, _SPACING_UP, _MOST_TICKS = 0.42, 0.27, 9  # The least gaps between ticks, in inches.


@dataclass
class Axis:
    """An axis, whose limits and ticks follow from what is drawn unless they are given."""

    label: str = ""
    low: float | None = None
    high: float | None = None
    ticks: Mapping[float, str] | None = None
    is_log: bool = False
    is_whole: bool = False  # Only whole numbers get ticks.
    is_signed: bool = True  # Otherwise the ticks show distances from 0.
    has_numbers: bool = True  # Otherwise the ticks have no text.
    overhang: float = math.inf  # How many inches a level axis's numbers may reach past its ends.
    # The least, the least positive and the greatest of the finite values that are drawn.
    least: float = math.inf
    least_positive: float = math.inf
    most: float = -math.inf

    def span(self, low: float, high: float) -> None:
        """Fix the values at the two ends of the axis."""
        self.low, self.high = float(low), float(high)

    def include(self, values: ArrayLike) -> None:
        """Widen the automatic limits so that they hold these values."""
        values = np.asarray(values, float)
        values = values[np.isfinite(values)]
        self.least, self.most = values.min(initial=self.least), values.max(initial=self.most)
        self.least_positive = values.min(initial=self.least_positive, where=values > 0)

    @property
    def limits(self) -> tuple[float, float]:
        """The values at the two ends of the axis."""
        low, high = self._scaled_limits()
        return (10**low, 10**high) if self.is_log else (low, high)

    def _scaled_limits(self) -> tuple[float, float]:
        """Return the limits, or their logarithms if the axis is logarithmic."""
        scaled = math.log10 if self.is_log else float
        least = self.least_positive if self.is_log else self.least
        low, high = (scaled(least), scaled(self.most)) if least <= self.most else (0.0, 1.0)
        low, high = (
            low if self.low is None else scaled(self.low),
            high if self.high is None else scaled(self.high),
        )
        size = max(abs(low), abs(high))
        # Values that differ by rounding alone are not worth an axis.
        margin = _MARGIN * (high - low if high - low > 1e-6 * size else size or 1.0)
        low, high = low - margin if self.low is None else low, high + margin if self.high is None else high
        return (low, high) if high > low else (low, low + margin)

    def shares(self, values: ArrayLike) -> np.ndarray:
        """Return how far along the axis the values lie, from 0 to 1. Infinities stand for its ends."""
        values, (low, high) = np.asarray(values, float), self._scaled_limits()
        scaled = np.log10(np.where(values > 0, values, np.nan)) if self.is_log else values
        return np.where(np.isinf(values), values > 0, ((scaled - low) / (high - low)).clip(-1e3, 1e3))

    def ticks_along(self, length: float, is_across: bool) -> Ticks:
        """Return the positions and texts of as many round numbers as fit along an axis `length` inches long.

        `is_across` means that the axis is horizontal, so that the widths of its numbers count.
        """
        if self.ticks is not None:
            return self._within(self.ticks)
        spacing, chosen = _SPACING_ACROSS if is_across else _SPACING_UP, Ticks()
        for ticks in self._placed(length, is_across):
            gap, needed = self._gap(ticks, length), _room_for(ticks, is_across)
            if gap < needed or (len(chosen) > 1 and (gap < spacing or len(ticks) > _MOST_TICKS)):
                break
            chosen = ticks if len(ticks) >= len(chosen) else chosen
        if len(chosen) > 1:
            return chosen
        # One tick gives no scale, so the outermost two of a finer set will do.
        for ticks in islice(self._placed(length, is_across), _SETS_FOR_A_PAIR):
            pair = {place: ticks[place] for place in (*[*ticks][:1], *[*ticks][-1:])}
            if len(pair) > 1 and self._gap(pair, length) >= _room_for(pair, is_across):
                return pair
        fewest = next(filter(None, map(self._within, self._candidates())), Ticks())
        return chosen or dict([*fewest.items()][:1])

    def _gap(self, ticks: Ticks, length: float) -> float:
        """Return the inches between the two closest ticks, on an axis of this `length`."""
        return length * np.diff(self.shares([*ticks])).min(initial=np.inf)

    def _placed(self, length: float, is_across: bool) -> Iterator[Ticks]:
        """Yield the candidate ticks, without any whose number would reach too far past the axis's ends."""
        for ticks in map(self._within, self._candidates()):
            to_end = length * (0.5 - abs(self.shares([*ticks]) - 0.5))
            yield {
                place: text
                for (place, text), room in zip(ticks.items(), to_end, strict=True)
                if not is_across or text_width(text) / 2 <= room + self.overhang
            }

    def _within(self, ticks: Mapping[float, str]) -> Ticks:
        """Return the ticks that lie within the axis's limits."""
        is_within = abs(self.shares([*ticks]) - 0.5) <= 0.5 + 1e-9
        return {place: text for (place, text), kept in zip(ticks.items(), is_within, strict=True) if kept}

    def _candidates(self) -> Iterator[Ticks]:
        """Yield sets of ticks, from the fewest to the most."""
        (low, high), (first, last) = self.limits, self._scaled_limits()
        if self.is_log and last - first > 0.7:
            for stride in (100, 50, 20, 10, 5, 3, 2, 1):
                powers = range(math.floor(first / stride) * stride, math.ceil(last) + 1, stride)
                yield {10.0**power: _marked(rounded(10.0**power)) for power in powers}
            for multiples in ((1, 3), (1, 2, 5)):
                places = [multiple * 10.0**power for power in powers for multiple in multiples]
                yield {place: _marked(rounded(place)) for place in places}
            return
        top = math.floor(math.log10(high - low))
        for power in range(top, top - 3, -1):
            for multiple, more_digits in ((10, -1), (5, 0), (2.5, 1), (2, 0)):
                step, decimals = multiple * 10.0**power, max(more_digits - power, 0)
                if not (self.is_whole and decimals):
                    places = [
                        step * each for each in range(math.floor(low / step), math.ceil(high / step) + 1)
                    ]
                    yield {place: self._written(place, decimals) for place in places}

    def _written(self, value: float, decimals: int) -> str:
        """Return the text of a tick, with thousands marked and a true minus sign."""
        value = value if self.is_signed else abs(value)
        text = f"{value:,.{decimals}f}" if decimals < 10 and abs(value) < 1e15 else f"{value:.6g}"
        return f"\N{MINUS SIGN}{text[1:]}" if value < 0 else text


def _room_for(ticks: Ticks, is_across: bool) -> float:
    """Return how many inches must lie between ticks, so that their numbers stand apart."""
    return max(map(text_width, ticks.values()), default=0) + 0.1 if is_across else 0.15


def _marked(number: str) -> str:
    """Return a number's text with its thousands marked."""
    return f"{int(number):,}" if number.isdigit() else number
