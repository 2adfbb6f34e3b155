"""The true values of a validation: the assays, rock types and lengths of the samples."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from hpcsim.analysis.oddities import spikes
from hpcsim.errors import InputError, counted
from hpcsim.fitting.local_keys import LocalVariable
from hpcsim.inputs.reading import Inputs
from hpcsim.inputs.rock_types import code_of, logged_types, skipped_rows
from hpcsim.inputs.samples import LENGTH, SampleTable, trimmed
from hpcsim.io.tables import label_key
from hpcsim.job.reported import primary_of
from hpcsim.kriging.search import nearest
from hpcsim.resource.cutoffs import Cutoffs
from hpcsim.resource.variables import Values, Variables
from hpcsim.terms.weights import variables_of

_NOTABLE_SHARE = 0.05  # Above this share of the samples or of the metal, a note becomes a warning.
_MANY_REPEATS = 0.25  # Above this share of the samples, repeated values earn a warning.


@dataclass(frozen=True, eq=False)
class TrueSamples:
    """The samples that predictions are compared with. Each array has an item for every row of the table."""

    points: np.ndarray  # [row, 3], in the simulated coordinates
    holes: np.ndarray  # Names, empty where unknown.
    lengths: np.ndarray
    codes: np.ndarray  # The fixed domain or the logged rock type, or -1.
    is_barren: np.ndarray  # Whether it was logged as a barren type.
    is_tested: np.ndarray  # Whether it has a hole and a value, and lies in the simulated ground.
    variables: Variables
    assays: dict[str, np.ndarray]  # As the job trims and caps them. A barren row without one has 0.
    is_skipped: np.ndarray  # Whether the job leaves its rock type out.
    cutoffs: dict[str, list[float]]  # Increasing. A by-product has none unless the job gives it some.

    @classmethod
    def read(cls, inputs: Inputs) -> "TrueSamples":
        """Read the samples as a fit would, and say which of them cannot be tested."""
        job, barren = inputs.job, list[int]()
        assert inputs.table is not None
        table = copy(inputs.table)
        is_skipped = np.zeros(len(table.points), bool)
        if job.geology:
            is_skipped = skipped_rows(job.geology, table)
            names = logged_types(job, job.geology, table, inputs.grid)[0]
            inputs = replace(inputs, domains=replace(inputs.domains, names=names, is_named=True), table=table)
            barren = [code_of(job, names, ("geology", "barren"), name) for name in job.geology.barren]
        codes = _codes(inputs, table)
        is_barren, variables = np.isin(codes, barren), variables_of(job, inputs.journal)
        values = Values(variables, lambda name: _assays(inputs, table, codes, name))
        assays = {name: np.where(is_barren & np.isnan(values[name]), 0, values[name]) for name in variables}
        has_value = np.logical_or.reduce([*map(np.isfinite, assays.values())])
        is_tested = _tested(inputs, table, codes, is_skipped, has_value)
        cutoffs = {name: sorted(set(job.report.cutoffs.get(name, ()))) for name in assays}
        if not cutoffs[primary_of(job)]:
            is_graded = is_tested & ~is_barren
            cutoffs = {name: own or [_usual_cutoff(assays[name][is_graded])] for name, own in cutoffs.items()}
        lengths = _lengths(inputs, table)
        core = cls(
            table.points,
            table.holes,
            lengths,
            codes,
            is_barren,
            is_tested,
            variables,
            assays,
            is_skipped,
            cutoffs,
        )
        core._warn_of_barren_ore(inputs)
        core._warn_of_repeats(inputs)
        return core

    def grades(self, name: str) -> np.ndarray:
        """Return a variable as the model means it, with 0 in the barren types whatever their assays."""
        return np.where(self.is_barren, 0, self.assays[name])

    def _warn_of_barren_ore(self, inputs: Inputs) -> None:
        """Warn if the rock types that count as barren hold much of the metal above the cutoff."""
        for name, values in self.assays.items():
            if not self.cutoffs[name]:
                continue
            metal = np.where(self.is_tested & (values >= self.cutoffs[name][0]), values, 0) * self.lengths
            if (lost := metal[self.is_barren].sum()) > _NOTABLE_SHARE * metal.sum() > 0:
                inputs.journal.warn(
                    f"{name}: the barren types hold {lost / metal.sum():.0%} of the accumulation at the "
                    "cutoff, which is metal that the model leaves out.",
                    subject=name,
                    affects=("tonnage", "metal"),
                    remedy="Take the types that hold ore out of geology.barren, or correct their logs.",
                    topic="Rock types that count as barren hold ore",
                    effect=lost / metal.sum(),
                    answer="geology.barren",
                )

    def _warn_of_repeats(self, inputs: Inputs) -> None:
        """Warn of long assays that were cut into many samples. Spikes, as of waste, repeat by right."""
        rows = np.flatnonzero(self.is_tested & ~self.is_barren)
        if len(rows) < 2:
            return
        others = rows[nearest(self.points[rows], self.points[rows], 2)[:, 1]]
        for name in inputs.job.variables:
            values = self.assays[name][rows]
            is_known = np.isfinite(values)
            is_own = is_known & ~np.isin(values, [value for value, _ in spikes(values[is_known])])
            repeats = (
                is_own & (values == self.assays[name][others]) & (self.holes[rows] == self.holes[others])
            )
            if repeats.sum() > _MANY_REPEATS * is_known.sum():
                inputs.journal.warn(
                    f"{name}: {repeats.sum() / is_known.sum():.0%} of the samples repeat the value of the "
                    "next in their hole, as where one long assay is cut into many. No model varies like "
                    "that, so the ranges of whole holes will be too narrow.",
                    effect=repeats.sum() / is_known.sum(),
                    remedy="Check the longest intervals in the assays.",
                    topic="Long assays are cut into many samples",
                    subject=name,
                    affects=("range",),
                )


def _codes(inputs: Inputs, table: SampleTable) -> np.ndarray:
    """Return the code of each row's domain or rock type, or -1 for none."""
    codes = np.full(len(table.points), -1, np.int16)
    for code, name in enumerate(inputs.domains.names):
        is_own = table.domain_keys == label_key(name) if inputs.domains.is_named else True
        codes[table.is_placed & is_own] = code
    return codes


def _assays(inputs: Inputs, table: SampleTable, codes: np.ndarray, name: str) -> np.ndarray:
    """Return a variable's assays, trimmed, capped and clipped by the keys of each row's domain."""
    job, values = inputs.job, np.full(len(codes), np.nan, np.float32)
    for code in np.unique(codes[table.is_placed]).tolist():
        if code < 0 and not job.geology:
            continue
        rules = LocalVariable(inputs, name, code).rules if code >= 0 else job.variables[name]
        missing, column = table.section.missing, rules.column or name
        own = trimmed(
            table.table, column, "signed" if job.is_gaussian(rules) else "grade", missing, rules.trim
        )
        if rules.cap is not None:
            own = np.minimum(own, rules.cap)
        if rules.clip and rules.limits:
            own = own.clip(rules.limits[0], rules.limits[1])
        np.copyto(values, own, "same_kind", table.is_placed & (codes == code))
    return values


def _tested(
    inputs: Inputs, table: SampleTable, codes: np.ndarray, is_skipped: np.ndarray, has_value: np.ndarray
) -> np.ndarray:
    """Return which rows can be tested, and say how many rows cannot be for each reason."""
    job, blocks = inputs.job, inputs.grid.block_of(table.points)
    is_inside = inputs.categories.active.at_blocks(blocks)
    if not job.geology:
        is_inside &= codes >= 0
        if any(each.secondary for each in job.variables.values()):  # A domain has it in its own blocks alone.
            for code in range(len(inputs.domains.names)):
                is_inside &= (codes != code) | inputs.categories.possible(code).at_blocks(blocks)
    left = table.is_placed
    for is_kept, reason, may_mislead in (
        (~is_skipped, "of a rock type in geology.skip", False),
        (is_inside, "outside the simulated ground", False),
        (table.sources.is_trusted, "of a source that is not trusted", False),
        (table.holes != "", "with no hole", False),
        (has_value, "with no assay", True),
    ):
        if count := int((left & ~is_kept).sum()):
            text = f"Not tested: {counted(count, 'sample')} {reason} ({count / left.sum():.0%})."
            if may_mislead and count > _NOTABLE_SHARE * left.sum():
                doubt = "If that core is waste, the model fills it with grades, and this test cannot tell."
                inputs.journal.warn(
                    f"{text} {doubt}",
                    subject=table.file.name,
                    affects=("grade", "metal"),
                    effect=count / left.sum(),
                    remedy="If it is waste, give it a grade of 0.",
                )
            else:
                inputs.journal.note(text)
        left = left & is_kept
    if not left.any():
        cause = "no sample with a hole and a grade lies in the simulated ground"
        raise InputError(cause, "Check the grid's position, and samples.hole.", table.file)
    return left


def _usual_cutoff(values: np.ndarray) -> float:
    """Return a round number near the median, leaving out the lowest value, which often marks waste."""
    values = values[np.isfinite(values)].astype(float)
    cutoffs = Cutoffs.of(None, values[values > values.min(initial=np.inf)])
    return float(cutoffs.values[cutoffs.main])


def _lengths(inputs: Inputs, table: SampleTable) -> np.ndarray:
    """Return each row's length from its column, or else the usual step between the samples of a hole."""
    column, lengths = table.section.length, np.full(len(table.points), np.nan)
    if column or (column is None and table.table.has(LENGTH)):
        try:
            lengths = table.table.numbers(column or LENGTH, kind="signed", missing=table.section.missing)
        except InputError:
            if column:
                raise
    if (is_known := table.is_placed & (lengths > 0)).any():
        return np.where(is_known, lengths, np.median(lengths[is_known]))
    points, holes = (
        inputs.coordinates.real_points(table.points[table.is_placed]),
        table.holes[table.is_placed],
    )
    others = nearest(points, points, min(2, len(points)))[:, -1]
    steps = np.linalg.norm(points - points[others], axis=1)[(holes == holes[others]) & (holes != "")]
    step = float(np.median(steps[steps > 0])) if steps.any() else 1.0
    inputs.journal.note(f"The samples have no lengths, so each counts for {step:.3g} in a hole's thickness")
    return np.full(len(lengths), step)
