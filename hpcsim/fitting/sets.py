"""A set of grades in one domain: its samples, and the keys that hold for all of its members."""

from dataclasses import replace

import numpy as np

from hpcsim.errors import InputError
from hpcsim.fitting.composition import Composer
from hpcsim.fitting.fractions import FractionComposer
from hpcsim.fitting.grades import Modeller
from hpcsim.fitting.local_keys import layers
from hpcsim.geometry.orientation import Orientation
from hpcsim.inputs.reading import Inputs
from hpcsim.inputs.samples import merged
from hpcsim.job.origin import Key
from hpcsim.job.schema import GradeVariogram, Multivariate, TrendKey, TrendSection
from hpcsim.model.grades import SampleSet

_WEIGHTING = ("declustering", "weights", "cell_size")


class GradeSet:
    """The grades that go through one transform: those of `[multivariate]`, or else one grade alone.

    The job's rules keep some keys to a grade that is alone: a reference, trimming, clipping, a secondary
    variable, and values that are Gaussian already. The `first` member answers for those.
    """

    def __init__(self, inputs: Inputs, code: int, grades: Multivariate | str):
        self.inputs, self.code, self.domain = inputs, code, inputs.domains.names[code]
        self.section = None if isinstance(grades, str) else grades
        self.names = (grades,) if isinstance(grades, str) else grades.members
        self.members = [Modeller(inputs, name, code) for name in self.names]
        self.first, self.title = self.members[0], inputs.domains.title(", ".join(self.names), code)
        self.has_recovery = bool(self.section and self.section.recovery)
        self.masses = self.section.masses if self.section else {}
        # Head grades come first. They are derived, and have no column.
        self.assayed = slice(len(self.section.heads) if self.section else 0, None)
        self.composer: Composer | FractionComposer | None = None
        if self.section and self.section.fractions:
            self.composer = FractionComposer(inputs, self.section, self.title)
        elif self.section and self.section.logratio == "ilr":
            self.composer = Composer(inputs, self.section, self.title)

    @classmethod
    def holding(cls, inputs: Inputs, name: str, code: int) -> "GradeSet":
        """Return the grade `name` with any others that are transformed jointly with it."""
        section = inputs.job.multivariate
        return cls(inputs, code, section if section and name in section.members else name)

    @property
    def is_plain(self) -> bool:
        """Whether each Gaussian field is one grade's own, and not a mixture of several."""
        return self.section is None or self.section.is_plain

    def read(self) -> SampleSet:
        """Return the samples that have any of the grades: capped, clipped, and with one at each position."""
        return self.first.clipped(self.read_unclipped())

    def read_unclipped(self, weights: str | int | None = None) -> SampleSet:
        """Return the samples as the histogram takes them. `weights` names a column of their weights."""
        if (table := self.inputs.table) is None:
            return SampleSet(
                np.zeros((0, 3)), np.zeros(0, object), np.zeros((0, 1)), np.zeros(0), np.zeros(0)
            )
        members = self.members[self.assayed]
        rows = table.select(
            [member.column for member in members],
            "signed" if self.first.is_gaussian else "grade",
            weights,
            self.first.sample_domain,
            self.first.rules.trim,
        )
        values = [member.bounded(rows.values[:, n], rows.lines) for n, member in enumerate(members)]
        rows = replace(rows, values=np.column_stack(values))
        if self.has_recovery and len(lines := rows.lines[rows.values[:, -1] < 0]):
            remedy = "Correct it, or list it in samples.missing."
            raise InputError("the recovery is negative", remedy, table.file, self.inputs.some_lines(lines))
        if isinstance(self.composer, FractionComposer):
            return self.composer.samples(rows)
        if self.composer:
            self.composer.check_sums(rows)
        return merged(rows, self.title, self.inputs.journal)

    def check_count(self, samples: SampleSet) -> None:
        """Refuse too few samples for a member's histogram, or for the members' correlations."""
        for member, column in zip(self.members, samples.values.T, strict=True):
            member.check_count(samples.take(np.isfinite(column)))
        if self.section and len(samples) < (least := 3 * len(self.names)):
            raise self.leader().too_few(self.title, len(samples), least)

    @property
    def orientation(self) -> Orientation | None:
        """The local orientation that holds for all members, or None if none gives one."""
        (giver := self.agreed("orientation")).check_local_search(self.agreed("search"))
        return giver.orientation

    def variograms(self, count: int) -> list[tuple[Key, GradeVariogram | None]]:
        """Return the variogram that is given for each of `count` fields, if any, and its key in the job."""
        for key, layer in layers(("multivariate",), self.section, self.domain)[::-1] if self.section else ():
            if layer.variograms and len(layer.variograms) != count:
                cause = f"there are {len(layer.variograms)} variograms, but {self.title} have {count} factors"
                raise self.inputs.job.refuse((*key, "variograms"), cause, "Give one for each factor.")
            if layer.variograms:
                return [((*key, "variograms", n), each) for n, each in enumerate(layer.variograms)]
            if layer.variogram:
                return [((*key, "variogram"), layer.variogram)] * count
        if self.is_plain:
            return [(member.place("variogram"), member.rules.variogram) for member in self.members]
        return [(("multivariate", "variogram"), None)] * count

    def trends(self, count: int) -> list[tuple[str, TrendKey | None]]:
        """Return a name and the `trend` key for each of the transform's `count` columns.

        One key stands for all log-ratios.
        """
        variograms = [variogram for _, variogram in self.variograms(count)]
        if self.is_plain:
            return [
                (each.name, each.trend([own])) for each, own in zip(self.members, variograms, strict=True)
            ]
        if not self.composer:
            return [(member.name, member.trend(variograms)) for member in self.members]
        key = (giver := self.agreed("trend")).trend(variograms)
        if isinstance(key, TrendSection) and key.file:
            raise giver.refuse(
                "trend",
                "log-ratios mix the parts, so a file cannot give their trends",
                'Give radii, or "auto".',
            )
        names = [f"log-ratio {number + 1} of {', '.join(self.names)}" for number in range(count)]
        return [(name, key) for name in ([*names[:-1], self.names[-1]] if self.has_recovery else names)]

    def lost_trends(self, count: int) -> list[bool]:
        """Return for each column whether a given variogram is all that stops the search for a trend."""
        givers = [self.agreed("trend")] * count if self.composer else self.members
        pairs = zip(self.trends(count), givers, strict=True)
        return [key == "none" and giver.trend([]) is None for (_, key), giver in pairs]

    def given_reach(self, count: int, column: int) -> float:
        """Return the longest range of the given variograms that bear on a column. A table's is infinite."""
        given = [variogram for _, variogram in self.variograms(count)]
        own = [given[column]] if self.is_plain else given
        structures = [structure for each in own if each for structure in each.structures]
        return max((max(each.ranges or [np.inf]) for each in structures), default=0.0)

    def leader(self) -> Modeller:
        """Return the member whose keys for weights and declustering hold for the whole group of grades.

        If `[multivariate]` gives such keys, they are copied into the first member's rules.
        """
        if self.section and (own := self.section.model_fields_set & {*_WEIGHTING}):
            given = {key: getattr(self.section, key) for key in own}
            self.first.rules = self.first.rules.model_copy(update=given)
            return self.first
        return self.agreed(*_WEIGHTING)

    def agreed(self, *keys: str) -> Modeller:
        """Return a member that gives these `keys`, or else the first. Refuse members that differ in them."""
        givers = [member for member in self.members if any(member.gives(key) for key in keys)]
        for member in givers[1:]:
            for key in keys:
                mine, first = (
                    each.search if key == "search" else getattr(each.rules, key)
                    for each in (member, givers[0])
                )
                if mine != first:
                    cause = f"{member.name} and {givers[0].name} are simulated together, but differ in this"
                    raise member.refuse(key, cause, "Give it for one of them, which then stands for all.")
        return (givers or self.members)[0]
