"""Labels for rock, such as its zone or class, by which an inventory is divided."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hpcsim.geometry.fields import BlockField
from hpcsim.resource.boxes import Size, box_numbers
from hpcsim.resource.ground import Division
from hpcsim.resource.parts import Parts
from hpcsim.resource.rock import Rock
from hpcsim.resource.sums import Pieces, matches

ALL, OUTSIDE, DILUTION = "all", "outside", "dilution"
ZONE, DOMAIN, CLASS, PERIOD, WITHIN = "zone", "domain", "class", "period", "within"
INSIDE = slice(1)  # Among the labels of `within`.


class Grouping(ABC):
    """A label for ground, such as its zone, class or mining period. It is the same in all realizations.

    A subclass has a `name`, which becomes an axis of the inventory, its `labels`, and `pieces`.
    """

    name: str
    labels: Sequence[str]

    @abstractmethod
    def pieces(self, rock: Rock) -> Pieces:
        """Divide the blocks' parts in this `rock` among the labels, which are given by their indices.

        Ground that gets no label is left out of the inventory. `Pieces.whole` labels whole parts.
        """

    def merging(self, finer: "Grouping") -> np.ndarray | None:
        """Return this grouping's label for each label of a `finer` one, or None if it does not join them."""
        return np.arange(len(self.labels)) if finer is self else None


class ByDomain(Grouping):
    """The grouping by domain or rock type. With `has_dilution`, wall rock is one more domain, the last.

    `names` has the name of each domain that has grades, by its code.
    """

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
    """A grouping whose labels cut no block, such as classes and production volumes."""

    name: str
    labels: Sequence[str]
    codes: BlockField  # A position in `labels`, or -1.

    def pieces(self, rock: Rock) -> Pieces:
        return Pieces.whole(self.codes.read(rock.parts.window).ravel()[rock.parts.places])


@dataclass(frozen=True, eq=False)
class CutBlocks(Grouping):
    """A grouping whose labels may cut blocks, such as zones, and periods that are planned on sub-blocks."""

    name: str
    labels: Sequence[str]
    division: Division

    def pieces(self, rock: Rock) -> Pieces:
        parts, portions = rock.parts, self.division.read(rock.parts.window)
        kinds = max(parts.kinds.max(initial=0), portions.kinds.max(initial=0)) + 1
        own, rows = matches(portions.places * kinds + portions.kinds, parts.places * kinds + parts.kinds)
        return Pieces(own, portions.labels[rows], portions.shares[rows] / parts.left[own])


@dataclass(frozen=True, eq=False)
class Merged(Grouping):
    """A grouping that joins some of the labels of a `finer` one."""

    name: str
    labels: Sequence[str]
    finer: Grouping
    codes: np.ndarray  # For each label of the finer one, a position in `labels`.

    def pieces(self, rock: Rock) -> Pieces:
        pieces = self.finer.pieces(rock)
        return pieces._replace(labels=self.codes[pieces.labels])

    def merging(self, finer: Grouping) -> np.ndarray | None:
        between = self.finer.merging(finer)
        return super().merging(finer) if between is None else self.codes[between]


def total_name(labels: Sequence[str]) -> str:
    """Return the name of the total of several labels, as in "shell+stopes"."""
    return "+".join(labels)


def within(grouping: Grouping, labels: Sequence[str]) -> Grouping:
    """Return a grouping of two: the ground that has one of these `labels` of a `grouping`, and the rest."""
    codes = np.array([each not in labels for each in grouping.labels], np.int64)
    return Merged(WITHIN, ("inside", OUTSIDE), grouping, codes)


def with_wall_labelled(pieces: Pieces, parts: Parts, unit: Size) -> Pieces:
    """Add pieces for the unsimulated wall rock that a grouping has left without a label.

    A mining unit takes all its rock, but only simulated blocks have a class, and a schedule may list no other
    ground. So such wall rock is divided as the simulated ground of its own block is, or if there is none, as
    that of its whole unit.
    """
    unlabelled = (1 - np.bincount(pieces.parts, pieces.shares, len(parts))) * parts.is_unsimulated
    if not len(walls := np.flatnonzero(unlabelled > 1e-9)):
        return pieces
    # The rock types of a block are all labelled alike, so one of them stands for its ground.
    simulated, volumes = np.flatnonzero(~parts.is_unsimulated), np.zeros(len(parts))
    _, first = np.unique((parts.kinds * parts.blocks + parts.places)[simulated], return_index=True)
    volumes[simulated[first]] = parts.left[simulated[first]]
    # A host is a block or, numbered after those, a unit.
    hosts = np.array([parts.places, parts.blocks + box_numbers(parts.window, unit)[parts.places]])
    totals = np.bincount(hosts.ravel(), np.tile(volumes, 2), 2 * parts.blocks)
    own, width = pieces.take(volumes[pieces.parts] > 0), pieces.labels.max(initial=0) + 1
    keys, which = np.unique((hosts[:, own.parts] * width + own.labels).ravel(), return_inverse=True)
    shares = (
        np.bincount(which, np.tile(own.shares * volumes[own.parts], 2), len(keys)) / totals[keys // width]
    )
    block, whole_unit = hosts[:, walls]
    rows, found = matches(keys // width, np.where(totals[block] > 0, block, whole_unit))
    added = walls[rows], keys[found] % width, shares[found] * unlabelled[walls[rows]]
    pieces = Pieces._make(map(np.concatenate, zip(pieces, added, strict=True)))
    return pieces.take(np.argsort(pieces.parts, kind="stable"))
