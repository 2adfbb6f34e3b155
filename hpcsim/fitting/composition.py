"""Grades that are parts of a whole: their sums, their log-ratios, and the values that those can take."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcsim.errors import InputError, counted, rounded
from hpcsim.fitting.effects import relative_change
from hpcsim.inputs.reading import Inputs
from hpcsim.job.schema import Multivariate
from hpcsim.model.grades import SampleSet
from hpcsim.transforms.logratio import LogRatio, balances, default_partition

_ZERO_SHARE = 0.65  # A zero becomes this share of the part's smallest positive value.
_NEARLY_CLOSED = 0.05


@dataclass(frozen=True)
class Composer:
    """The keys of `[multivariate]` that make its grades parts of a whole, as they act in one domain."""

    inputs: Inputs
    section: Multivariate
    title: str

    @property
    def factors(self) -> list[float]:
        """The factor that takes each part to its oxide, or 1."""
        return [self.section.oxide_factors.get(name, 1.0) for name in self.section.parts]

    def check_sums(self, rows: SampleSet) -> None:
        """Refuse samples whose parts exceed the total by more than the tolerance."""
        total, factors = self.section.total, self.factors
        sums = np.nansum(rows.values[:, : len(factors)].clip(0) * factors, axis=1)
        if len(over := np.flatnonzero(sums > total * (1 + self.section.tolerance))):
            first = over[rows.lines[over].argmin()]
            noun = "oxides" if self.section.oxide_factors else "parts"
            cause = f"the {noun} of {counted(len(over), 'sample')} exceed the total of {rounded(total)}"
            cause += f", the first with {rounded(sums[first])}"
            remedy = "Correct them, or check multivariate.total and multivariate.tolerance."
            assert self.inputs.table is not None
            raise InputError(cause, remedy, self.inputs.table.file, self.inputs.some_lines(rows.lines[over]))
        if len(sums) and total > 1.5 and sums.max() <= 1.05:
            is_rescaled = self.section.closure != "filler" and self.section.keep_sum is False
            self.inputs.journal.warn(
                f"{self.title}: no sum passes {rounded(sums.max(), 3)}, but the total is {rounded(total)}, "
                f"so simulated sums {'are scaled up to that' if is_rescaled else 'may pass 1'}.",
                subject=self.title,
                affects=("grade", "metal") if is_rescaled else (),
                effect=relative_change(sums.mean(), total) if is_rescaled else None,
                answer="multivariate.total",
                remedy="For fractions, set multivariate.total = 1.",
                topic="The parts seem to be fractions of 1, and the total is larger",
            )

    def log_ratio(self, measured: np.ndarray) -> LogRatio:
        """Return the transform to log-ratios. The `measured` values show whether their sum is constant."""
        section, count = self.section, len(self.section.parts)
        filler, keeps_sum = section.closure == "filler", bool(section.keep_sum)
        sums = (measured[:, :count] * self.factors).sum(axis=1)
        sums = sums[np.isfinite(sums)]
        if not filler and section.keep_sum is None:
            keeps_sum = bool(not len(sums) or np.abs(sums / section.total - 1).mean() > _NEARLY_CLOSED)
            if keeps_sum:
                self.inputs.journal.note(
                    f"{self.title}: the parts do not sum to the total, so their sum is simulated too"
                )
        if not (filler or keeps_sum) and (np.abs(sums / section.total - 1) > 1e-6).any():
            self.inputs.journal.note(
                f"{self.title}: the parts sum to {rounded(sums.mean(), 4)} on average, "
                f"and are rescaled to {rounded(section.total)}"
            )
        signs = np.array(section.partition) if section.partition else default_partition(count + filler)
        return LogRatio(
            balances(signs), section.total, filler, keeps_sum, self.factors if section.oxide_factors else None
        )

    def cleaned(
        self,
        closure: LogRatio,
        measured: np.ndarray,
        filled: np.ndarray,
        note: Callable[[str], None],
        samples: int | None = None,
    ) -> np.ndarray:
        """Return the `filled` values with every part above 0, and no sum above the total.

        `filled` has imputed values where `measured` has NaN, and those give way first.
        Only the first `samples` rows say how small a part can be.
        """
        total, count = closure.total, closure.measured
        parts, known = filled[:, :count].clip(0) * closure.factors, np.isfinite(measured[:, :count])
        given, drawn = (np.where(which, parts, 0).sum(axis=1) for which in (known, ~known))
        room, complete = total - given, known.all(axis=1)
        least_room = room[complete & (room > 1e-6 * total)].min(initial=0.01 * total) * closure.filler
        allowed = np.maximum(room - least_room, room / 2).clip(0)
        wanted = np.minimum(drawn, allowed)
        if not (closure.filler or closure.keeps_sum):
            # Whole analyses show what a sum can be. What they leave out belongs to no imputed part.
            usual = given[complete] if complete.any() else np.array([total])
            wanted = drawn.clip(usual.min() - given, usual.max() - given).clip(0)
        parts = np.where(known, parts, parts * (wanted / np.maximum(drawn, 1e-300))[:, None])
        if excess := np.count_nonzero(given > total * (1 + 1e-6)):
            some = counted(excess, "sample")
            note(f"{self.title}: the parts slightly exceed the total in {some}, and are rescaled")
        parts *= total / np.maximum(parts.sum(axis=1, keepdims=True), total)
        names = list(self.section.parts)
        if closure.filler:
            rest = total - parts.sum(axis=1)
            parts, names = (
                np.column_stack([parts, np.where(rest > 1e-6 * total, rest, 0)]),
                [*names, "the filler"],
            )
        is_zero, sums = parts <= 0, parts.sum(axis=1, keepdims=True)
        for name, zeros in zip(names, is_zero.sum(axis=0), strict=True):
            if zeros == len(parts):
                remedy = 'Use closure = "rescale".' if name == "the filler" else "Leave it out of the parts."
                raise self.inputs.job.refuse(
                    ("multivariate",), f"{name} is 0 in every sample of {self.title}", remedy
                )
            if zeros:
                note(f"{self.title}: {name} is 0 or less in {counted(zeros, 'sample')}, and is replaced")
        small = is_zero * np.minimum(
            _ZERO_SHARE * np.where(is_zero, np.inf, parts)[:samples].min(axis=0), 0.01 * total / len(names)
        )
        # The other parts shrink alike, which keeps their ratios.
        shrink = (1 - small.sum(axis=1, keepdims=True) / np.maximum(sums, 1e-300)).clip(0.5)
        return np.hstack([(parts * shrink + small)[:, :count] / closure.factors, filled[:, count:]])
