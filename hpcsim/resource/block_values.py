"""What each block gains if it is mined: its ore's revenue, less the costs of processing and of mining."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from hpcsim.geometry.windows import Window, block_numbers
from hpcsim.parallel.layout import in_turn
from hpcsim.parallel.team import Team
from hpcsim.resource.boxes import windows_of_boxes
from hpcsim.resource.classes import CLASSES
from hpcsim.resource.inventory import Count, weighed
from hpcsim.resource.rock import Rock
from hpcsim.resource.selections import Selection
from hpcsim.resource.sums import METAL, TONNES, Pieces, add_up
from hpcsim.resource.terms import Prices, Terms
from hpcsim.results.realizations import Realizations


class Mined(NamedTuple):
    """The profit and the tonnes [realization, block] of mining a window's blocks, at the full price."""

    rows: range  # The realizations.
    blocks: np.ndarray  # The blocks' numbers in the grid.
    values: np.ndarray
    ore: np.ndarray
    rock: np.ndarray  # The tonnes of both ore and waste.


class ValueRange(NamedTuple):
    """The mean, least and greatest profit over the realizations of every block with rock left to mine."""

    blocks: np.ndarray
    means: np.ndarray  # [price factor, block]
    least: np.ndarray  # [block]: the lowest value in any realization, at the full price
    most: np.ndarray  # [block]: the highest value in any realization, at the full price


@dataclass(frozen=True, eq=False)
class BlockValues:
    """The values of blocks to a pit, at several factors of the price.

    A mining unit goes to the plant in the realizations where it pays, unless it is unclassified.
    """

    terms: Terms
    prices: Prices
    factors: Sequence[float]  # Factors of the price, from the highest down. One of them is 1.

    @cached_property
    def selection(self) -> Selection:
        """The choice of the ore that covers the plant's cost, with one cutoff for each price factor."""
        return self.terms.paying([self.prices.cost / each for each in self.factors])

    def ranges(self, realizations: Realizations, team: Team, memory: float) -> ValueRange | None:
        """Return each block's mean, least and greatest value to rank 0, and None to others. Collective."""

        def of_window(window: Window) -> list[ValueRange]:
            rocks = weighed(realizations, self.terms.weights, window, self.terms.weights.unit, memory / 2)
            return [self._range(own) for _, own in groupby(rocks, lambda rock: rock.parts.window)]

        found = [each for _, some in in_turn(team, self._windows(realizations), of_window) for each in some]
        return ValueRange(*(np.hstack(each) for each in zip(*found, strict=True))) if found else None

    def mined(self, realizations: Realizations, rows: range, memory: float) -> Iterator[Mined]:
        """Yield the profit and the tonnes of mining each block, for one window of blocks after another.

        Only blocks that have rock left to mine are given. `rows` are the indices of the realizations, which
        come in as many runs as it takes to stay within `memory` bytes.
        """
        weights = self.terms.weights
        for window in self._windows(realizations):
            for rock in weighed(realizations, weights, window, weights.unit, memory / 2, rows):
                yield self._mined(rock, self._earning(rock), self.selection.levels(rock))

    def _windows(self, realizations: Realizations) -> Iterator[Window]:
        return windows_of_boxes(realizations.model.domains.active, self.terms.weights.unit)

    def _range(self, rocks: Iterator[Rock]) -> ValueRange:
        """Return the range of profits in one window, whose `rocks` come in the realizations' order."""
        name, cost = self.prices.variable, self.prices.cost
        for rock in rocks:
            pieces, levels = self._earning(rock), np.asarray(self.selection.levels(rock), np.int16)
            mined = self._mined(rock, pieces, levels)
            if not mined.rows.start:
                sums = np.zeros((1, len(mined.blocks), len(self.factors) + 1, 3))
                tonnes, least, most = np.zeros(len(mined.blocks)), mined.values[0], mined.values[0]
            add_up(sums, pieces, rock.tonnes, rock.mass(name), self.selection.grade(rock, name), levels)
            for own in mined.rock:  # One by one, so that the memory cannot change the bits.
                tonnes += own
            least, most = (
                np.minimum(least, mined.values.min(axis=0)),
                np.maximum(most, mined.values.max(axis=0)),
            )
        ore = sums[0, :, :0:-1].cumsum(axis=1)[:, ::-1]  # What pays at one price pays at all above it.
        totals = (
            ore[..., METAL] * self.factors - cost * ore[..., TONNES]
        ).T - self.prices.mining_cost * tonnes
        return ValueRange(mined.blocks, totals / mined.rows.stop, least, most)

    def _earning(self, rock: Rock) -> Pieces:
        """Return the pieces of rock that can earn, each labelled with its block's index in `_places`."""
        classes = self.terms.classes
        pieces = Count([], [classes.grouping] if classes else [], self.selection).pieces(rock)
        pieces = pieces.take(pieces.labels < len(CLASSES) - 1)
        return pieces._replace(labels=self._places(rock).searchsorted(rock.parts.places[pieces.parts]))

    def _places(self, rock: Rock) -> np.ndarray:
        """Return the flat indices, in the rock's window, of the blocks that have any rock left to mine."""
        if "places with ground" not in rock.cache:
            rock.cache["places with ground"] = np.flatnonzero(
                self.terms.weights.ground.blocks.read(rock.parts.window)
            )
        return rock.cache["places with ground"]

    def _mined(self, rock: Rock, earning: Pieces, levels: np.ndarray) -> Mined:
        """Return the profit and the tonnes of mining each of a rock's blocks, at the full price."""
        name, places, parts = self.prices.variable, self._places(rock), rock.parts
        sums = np.zeros((len(rock.realizations), len(places), 2, 3))
        is_ore = (levels > self.factors.index(1)).astype(np.int16)
        add_up(sums, earning, rock.tonnes, rock.mass(name), self.selection.grade(rock, name), is_ore)
        whole = np.zeros((len(rock.tonnes), len(places), 1, 3))
        every = Pieces.whole(np.where(parts.left > 0, places.searchsorted(parts.places), -1))
        add_up(whole, every, rock.tonnes, rock.tonnes, np.zeros(rock.tonnes.shape, np.float32))
        ore, tonnes = sums[:, :, 1, TONNES], np.broadcast_to(whole[:, :, 0, TONNES], sums.shape[:2])
        values = sums[:, :, 1, METAL] - self.prices.cost * ore - self.prices.mining_cost * tonnes
        numbers = block_numbers(rock.grid, parts.window)
        return Mined(rock.realizations, numbers[places], values, ore, tonnes)
