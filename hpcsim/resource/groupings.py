"""Labels for ground, by which an inventory is divided."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hpcsim.geometry.fields import BlockField
from hpcsim.resource.ground import Division
from hpcsim.resource.rock import Rock
from hpcsim.resource.sums import Pieces, matches

ALL, OUTSIDE, DILUTION = "all", "outside", "dilution"
ZONE, DOMAIN, CLASS, PERIOD = "zone", "domain", "class", "period"


class Grouping(ABC):
    """A label for ground, such as its zone, class or mining period. It is the same in all realizations.

    A subclass has a `name`, which becomes an axis of the inventory, its `labels`, and `pieces`.
    """

    name: str
    labels: Sequence[str]

    @abstractmethod
    def pieces(self, rock: Rock) -> Pieces:
        """Divide the parts of this `rock` among the labels, which are given by their positions.

        Ground that gets no label is left out of the inventory. `Pieces.whole` labels whole parts.
        """


class Domains(Grouping):
    """The domains or rock types that have grades, whose `names` are by code, and then any wall rock."""

    name = DOMAIN

    def __init__(self, names: Mapping[int, str], has_dilution: bool = False):
        self.codes, self.labels = [*names], [*names.values(), DILUTION] if has_dilution else [*names.values()]
        if len(self.labels) > 1:  # The statement has its own use for two names.
            own = [f"{each} (domain)" if each in (ALL, DILUTION) else each for each in names.values()]
            self.labels = [*own, *self.labels[len(own) :]]

    def pieces(self, rock: Rock) -> Pieces:
        labels = np.full(rock.parts.unsimulated + 1, len(self.labels) - 1)
        labels[self.codes] = np.arange(len(self.codes))
        return Pieces.whole(labels[rock.parts.codes])


@dataclass(frozen=True, eq=False)
class WholeBlocks(Grouping):
    """Labels that cut no block, such as classes and production volumes."""

    name: str
    labels: Sequence[str]
    codes: BlockField  # A position in `labels`, or -1.

    def pieces(self, rock: Rock) -> Pieces:
        return Pieces.whole(self.codes.read(rock.parts.window).ravel()[rock.parts.places])


@dataclass(frozen=True, eq=False)
class CutBlocks(Grouping):
    """Labels that may cut blocks, such as zones, and periods that are planned on sub-blocks."""

    name: str
    labels: Sequence[str]
    division: Division

    def pieces(self, rock: Rock) -> Pieces:
        parts, portions = rock.parts, self.division.read(rock.parts.window)
        kinds = max(parts.kinds.max(initial=0), portions.kinds.max(initial=0)) + 1
        own, rows = matches(portions.places * kinds + portions.kinds, parts.places * kinds + parts.kinds)
        return Pieces(own, portions.labels[rows], portions.shares[rows] / parts.left[own])


@dataclass(frozen=True, eq=False)
class Within(Grouping):
    """The ground that has one label of another grouping, and then all the rest."""

    grouping: Grouping
    label: str
    name: str = "within"
    labels: Sequence[str] = ("inside", OUTSIDE)

    def pieces(self, rock: Rock) -> Pieces:
        parts, labels, shares = self.grouping.pieces(rock)
        return Pieces(parts, (labels != self.grouping.labels.index(self.label)).astype(np.int64), shares)
