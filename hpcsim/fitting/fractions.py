"""Samples of size fractions: masses that add up, grades that close in each fraction, and head grades."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcsim.errors import InputError, counted, rounded
from hpcsim.fitting.composition import Composer
from hpcsim.inputs.reading import Inputs
from hpcsim.inputs.samples import merged
from hpcsim.job.schema import Multivariate
from hpcsim.model.grades import SampleSet
from hpcsim.transforms.fractions import WHOLE, FractionRatios, head_grades

_ROUNDING = 1e-6 * WHOLE
# A simulated mass is none if it is below this share of the least one that was measured, and below this
# share of an equal split. Both lie above what `Composer.cleaned` puts in the place of a zero.
_EMPTY_OF_LEAST, _EMPTY_OF_EQUAL = 0.8, 0.02


class FractionComposer:
    """The keys of `[multivariate.fractions]` in one domain, with a `Composer` for each group of parts.

    `assays` are always [sample, variable] without the head grades: the masses, and then the grades.
    """

    def __init__(self, inputs: Inputs, section: Multivariate, title: str):
        self.inputs, self.section, self.title = inputs, section, title
        self.count, names = len(section.fractions), section.members[len(section.heads) :]
        # One fraction alone is a recovery: the rest of the rock is discarded.
        keys = {"total": WHOLE, "closure": "filler" if self.count == 1 else "rescale", "keep_sum": False}
        self.composers = [self._composer(variables=list(names[: self.count]), oxide_factors={}, **keys)]
        for fraction, own in section.fractions.items():
            factors = {f"{grade}_{fraction}": each for grade, each in section.oxide_factors.items()}
            if grades := [f"{grade}_{fraction}" for grade in own.grades]:
                self.composers.append(self._composer(variables=grades, oxide_factors=factors))
        self.columns = [[*map(names.index, each.section.variables)] for each in self.composers]
        self.mass_columns = [names.index(section.masses[name]) for name in names[self.count :]]
        heads = [[names.index(f"{head}_{each}") for each in section.fractions] for head in section.heads]
        self.head_columns = np.array(heads, np.int64).reshape(-1, self.count)

    def samples(self, rows: SampleSet) -> SampleSet:
        """Return one sample for each position of these `rows` of assays, with its head grades.

        Its masses close, and an empty fraction has no grades.
        """
        masses = self._closed(rows.values[:, : self.count], rows.lines)
        grades, is_empty = rows.values[:, self.count :], masses[:, self.mass_columns] == 0
        if len(lines := rows.lines[(is_empty & (grades > 0)).any(axis=1)]):
            self.inputs.journal.warn(
                f"{self.title}: a fraction with no mass has grades in {counted(len(lines), 'sample')}, and "
                f"they are left out ({self.inputs.some_lines(lines)}).",
                subject=self.title,
                affects=("grade", "metal"),
                effect=len(lines) / len(rows),
                remedy="Correct the masses in those rows, or leave their grades blank.",
                topic="A fraction with no mass has grades",
            )
        assays = np.hstack([masses, np.where(is_empty, np.nan, grades)])
        for composer, columns in zip(self.composers[1:], self.columns[1:], strict=True):
            composer.check_sums(replace(rows, values=assays[:, columns]))
        samples = self._merged(replace(rows, values=assays))
        return replace(samples, values=self.with_heads(samples.values))

    def with_heads(self, assays: np.ndarray) -> np.ndarray:
        """Put the head grades before the `assays`. A sample has none if it lacks what they are made of."""
        return np.hstack([head_grades(assays.T, self.head_columns).T, assays])

    def log_ratio(self, measured: np.ndarray) -> FractionRatios:
        """Return the transform to log-ratios, for the `measured` assays."""
        pairs, masses = zip(self.composers, self.columns, strict=True), measured[:, : self.count]
        closures = tuple(composer.log_ratio(measured[:, columns]) for composer, columns in pairs)
        least = np.where(masses > 0, masses, np.inf).min(axis=0)
        limits = np.minimum(_EMPTY_OF_LEAST * least, _EMPTY_OF_EQUAL * WHOLE / self.count)
        return FractionRatios(closures, self.head_columns, np.where((masses == 0).any(axis=0), limits, 0.0))

    def cleaned(
        self,
        closure: FractionRatios,
        measured: np.ndarray,
        filled: np.ndarray,
        note: Callable[[str], None],
        samples: int | None = None,
    ) -> np.ndarray:
        """Clean each group of the `filled` assays as `Composer.cleaned` does, and add the head grades."""
        groups = zip(self.composers, closure.closures, self.columns, strict=True)
        cleaned = [
            composer.cleaned(own, measured[:, columns], filled[:, columns], note, samples)
            for composer, own, columns in groups
        ]
        return self.with_heads(np.hstack(cleaned))

    def _composer(self, **keys: object) -> Composer:
        return Composer(self.inputs, self.section.model_copy(update={"fractions": {}, **keys}), self.title)

    def _merged(self, rows: SampleSet) -> SampleSet:
        """Average the rows that share a position. Grades go by their masses, where those are known."""
        samples = merged(rows, self.title, self.inputs.journal)
        if len(samples) == len(rows):
            return samples
        grades = rows.values[:, self.count :]
        masses = np.where(np.isnan(grades), np.nan, rows.values[:, self.mass_columns])
        metal, mass = (replace(rows, values=each).merged().values for each in (grades * masses, masses))
        means, plain = metal / mass, samples.values[:, self.count :]
        np.copyto(plain, means, where=np.abs(means - plain) > 1e-9 * plain)  # Equal assays stay equal.
        return samples

    def _closed(self, masses: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """Return the `masses`, rescaled to add up to the whole. Refuse those that are far from it.

        If just one mass of a sample is missing, it takes what the others leave.
        """
        if (is_negative := (masses < 0).any(axis=1)).any():
            remedy = "Correct it, or list it in samples.missing."
            raise self._refusal("the mass of a fraction is negative", remedy, lines[is_negative])
        sums, gaps = np.nansum(masses, axis=1), np.isnan(masses).sum(axis=1)
        must_close = (gaps == 0) & (self.count > 1)
        misses = np.where(must_close, np.abs(sums - WHOLE), sums - WHOLE)
        if len(bad := np.flatnonzero(misses > WHOLE * self.section.tolerance + _ROUNDING)):
            cause = (
                f"the masses of the fractions do not add up to {rounded(WHOLE)} in "
                f"{counted(len(bad), 'sample')}, the first with {rounded(sums[bad[lines[bad].argmin()]])}"
            )
            remedy = (
                "Give them as percentages, with a fraction for all that was sieved, even if it has no "
                "grades. Correct the rows, or check multivariate.tolerance."
            )
            raise self._refusal(cause, remedy, lines[bad])
        if (is_off := misses > _ROUNDING).any():
            self.inputs.journal.note(
                f"{self.title}: the masses miss {rounded(WHOLE)} by up to {rounded(misses.max(), 3)} in "
                f"{counted(int(is_off.sum()), 'sample')}, and are rescaled"
            )
        masses = masses * np.divide(WHOLE, sums, out=np.ones(len(sums)), where=is_off & (sums > 0))[:, None]
        rest = np.where(WHOLE - sums > _ROUNDING, WHOLE - sums, 0.0)
        is_settled = ((gaps == 1) & (self.count > 1)) | (rest == 0)
        return np.where(np.isnan(masses) & is_settled[:, None], rest[:, None], masses)

    def _refusal(self, cause: str, remedy: str, lines: np.ndarray) -> InputError:
        assert self.inputs.table is not None
        return InputError(cause, remedy, self.inputs.table.file, self.inputs.some_lines(lines))
