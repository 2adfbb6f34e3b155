"""A resource statement, and the evidence for its classes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hpcsim.resource.classes import CLASSES, COUNTED, ProductionVolumes
from hpcsim.resource.figures import Amounts
from hpcsim.resource.groupings import ALL, CLASS, DOMAIN, INSIDE, WITHIN, ZONE, ByDomain, Grouping, total_name
from hpcsim.resource.inventory import Count, Inventory
from hpcsim.resource.selections import InSitu, Selection, WithinShapes
from hpcsim.resource.terms import Terms

MEASURED_AND_INDICATED = "measured+indicated"


class Line(NamedTuple):
    """One line of a statement: the ore that has one label, or the total, of each grouping."""

    labels: Mapping[str, str]
    figures: np.ndarray  # [tonnes or grade or metal, FIGURES, cutoff, variable], with metal in tonnes x grade

    @property
    def zone(self) -> str:
        return self.labels[ZONE]

    @property
    def domain(self) -> str:
        return self.labels[DOMAIN]

    @property
    def category(self) -> str:
        """The line's resource class."""
        return self.labels[CLASS]


@dataclass(frozen=True, eq=False)
class Statement:
    """A resource statement: the statistics of every line, cutoff and variable. The last line is the total."""

    cutoffs: np.ndarray
    variables: Sequence[str]
    lines: Sequence[Line]

    @classmethod
    def of(cls, inventory: Inventory, resource: Sequence[str] = (), with_waste: bool = False) -> "Statement":
        """Return the statement of an inventory of `statement_count`.

        If `resource` names zones, the ore outside them is unclassified. `with_waste` keeps the first cutoff,
        minus infinity.
        """
        cutoffs = slice(None) if with_waste else slice(1, None)
        axes = {name: [*inventory.by.get(name, [ALL])] for name in (ZONE, DOMAIN, CLASS, *inventory.by)}
        amounts = inventory.amounts[
            *(slice(None) if name in inventory.by else None for name in axes), cutoffs
        ]
        if resource and CLASS in inventory.by:
            amounts = _unclassified(amounts, ~np.isin(axes[ZONE], resource))
        totals = {CLASS: (MEASURED_AND_INDICATED, COUNTED)}
        if len(resource) > 1:  # These are the first zones.
            totals[ZONE] = total_name(resource), len(resource)
        return cls(
            inventory.cutoffs[cutoffs],
            [each.name for each in inventory.variables],
            [*_lines(amounts, axes, totals, {})],
        )

    def share_of(self, labels: Mapping[str, str], whole: Line, cutoff: int, variable: str) -> float:
        """Return the mean tonnes of the line with these `labels` over those of a `whole` one, or NaN."""
        part, at = next(each for each in self.lines if each.labels == labels), self.variables.index(variable)
        with np.errstate(invalid="ignore"):
            return float(part.figures[0, 0, cutoff, at] / whole.figures[0, 0, cutoff, at])


def statement_count(terms: Terms, by: Sequence[Grouping] = (), select: Selection | None = None) -> Count:
    """Return what the statement counts. It may be divided `by` more groupings, and take another selection."""
    select = select or terms.ore
    domains = ByDomain(
        terms.domains, has_dilution=isinstance(select, WithinShapes) or (select.takes_wall and terms.has_wall)
    )
    groupings = [terms.zones, domains, terms.classes and terms.classes.grouping, *by]
    return Count([*terms.variables], [each for each in groupings if each], select)


def in_situ_count(terms: Terms) -> Count:
    """Return what the statement would count with no dilution, and perfect selection on single blocks."""
    return statement_count(terms, select=InSitu(terms.primary, terms.ore.cutoffs))


def _unclassified(amounts: Amounts, is_outside: np.ndarray) -> Amounts:
    """Move the ore of those zones that are outside into the last class."""

    def moved(values: np.ndarray) -> np.ndarray:
        values = values.copy()
        values[is_outside, :, -1] = values[is_outside].sum(axis=2)
        values[is_outside, :, :-1] = 0
        return values

    return replace(
        amounts, tonnes=moved(amounts.tonnes), mass=moved(amounts.mass), metal=moved(amounts.metal)
    )


def _lines(
    amounts: Amounts,
    axes: dict[str, list[str]],
    totals: Mapping[str, tuple[str, int]],
    labels: dict[str, str],
) -> Iterator[Line]:
    """Yield the lines of each label of the first of the `axes`, and then of their total.

    `totals` have the name of a subtotal of an axis, and how many of its first labels that joins.
    """
    if not axes:
        yield Line(labels, amounts.figures)
        return
    (name, own), *rest = axes.items()
    spans = [(label, slice(at, at + 1)) for at, label in enumerate(own) if own != [ALL]]
    if name in totals and spans:
        title, count = totals[name]
        spans.insert(count, (title, slice(count)))
    for label, span in (*spans, (ALL, slice(None))):
        yield from _lines(amounts[span].sum(0), dict(rest), totals, labels | {name: label})


class ClassEvidence(NamedTuple):
    """The chances that a production volume's ore is within 15% of its mean, for each class and cutoff.

    They are means over the volumes of one size in that class, weighted by their ore.
    """

    name: str
    size: tuple[float, ...] | float  # The lengths of a box, or the tonnes of ore that were asked for.
    counts: np.ndarray  # [class]: how many volumes of that size it would fill
    tonnes: np.ndarray  # [class, cutoff]: a volume's ore
    chances: np.ndarray  # [class, cutoff, 3]: that its tonnes, grade and metal are within 15% of their means

    @classmethod
    def of(cls, volumes: ProductionVolumes, inventory: Inventory, primary: str) -> "ClassEvidence":
        """Return the evidence for some `volumes`, from an inventory of `evidence_count`."""
        ore = inventory.total(WITHIN, INSIDE).of(primary)[:, 1:]
        tonnes, found = ore.tonnes.mean(axis=-1), np.full((len(CLASSES), ore.tonnes.shape[1], 4), np.nan)
        facts = np.nan_to_num([tonnes, *ore.chances])
        for code, cutoff in np.ndindex(found.shape[:2]):
            if (weights := tonnes[:, cutoff] * (volumes.classes == code)).any():
                found[code, cutoff] = np.average(facts[..., cutoff], axis=1, weights=weights)
        return cls(volumes.name, volumes.size, volumes.counts, found[..., 0], found[..., 1:])


def evidence_count(terms: Terms, volumes: ProductionVolumes) -> Count:
    """Return what to count for the statement's ore in each production volume."""
    return Count([terms.primary], [*terms.within, volumes.grouping], terms.ore)
