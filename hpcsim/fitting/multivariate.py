"""From the samples of several variables in one domain to their transforms and independent factors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from hpcsim.analysis.declustering import despiked_scores, for_variogram
from hpcsim.analysis.imputation import Imputer
from hpcsim.analysis.spacing import nearest_gaps
from hpcsim.errors import InputError, counted
from hpcsim.fitting.grades import Modeller, check_proximity
from hpcsim.fitting.histogram import with_uncertain_histogram
from hpcsim.fitting.local_keys import layers
from hpcsim.fitting.spikes import in_typical_order, with_own_orders
from hpcsim.fitting.trends import detrending
from hpcsim.fitting.variography import Variographer
from hpcsim.fitting.weights import in_histogram, weighted
from hpcsim.inputs.reading import Inputs
from hpcsim.inputs.samples import merged
from hpcsim.job.origin import Key
from hpcsim.job.schema import Factors, GradeVariogram, Multivariate, TrendKey, TrendSection
from hpcsim.journal import some_lines
from hpcsim.methods.problem import Variation
from hpcsim.model.grades import GradeModel, SampleSet
from hpcsim.transforms.chain import Chain, Scores, Step
from hpcsim.transforms.logratio import LogRatio, balances, default_partition
from hpcsim.transforms.mixing import Mixing, Pursuit, pairs_at
from hpcsim.transforms.trend import Detrending

_SHARED_KEYS = ("declustering", "weights", "cell_size")
_LEAST_TOGETHER = 10  # Samples with both of two variables, for a correlation.


class JointModeller:
    def __init__(self, inputs: Inputs, code: int):
        assert inputs.job.multivariate is not None
        self.inputs, self.code, self.section = inputs, code, inputs.job.multivariate
        self.names, self.domain = self.section.members, inputs.domains.names[code]
        self.members = [Modeller(inputs, name, code) for name in self.names]
        self.title = inputs.domains.title(", ".join(self.names), code)
        self._imputer: Imputer | None = None
        self.composer = Composer(inputs, self.section, self.title)
        self._layers: list[tuple[Key, Factors]] = layers(("multivariate",), self.section, self.domain)

    def fit(self) -> GradeModel:
        leader = self.leader()
        samples = self.read(leader.rules.weights)
        for member, column in zip(self.members, samples.values.T, strict=True):
            member.check_rules()
            member.check_count(samples.take(np.isfinite(column)))
        if len(samples) < (least := 3 * len(self.names)):
            raise leader.too_few(self.title, len(samples), least)
        steps: list[Step | Detrending] = (
            [self.composer.log_ratio(samples.values)] if self.section.logratio == "ilr" else []
        )
        values = self.completed(samples, Chain(tuple(steps)))
        guide = partial(leader.guide, replace(samples, values=values[:, [self.members.index(leader)]]))
        samples = weighted(self.inputs, self.title, self.code, leader.rules, samples, guide)
        for member, column in zip(self.members, samples.values.T, strict=True):
            member.describe(replace(samples, values=column[:, None]).take(np.isfinite(column)))
        own = in_histogram(leader.rules, samples)
        chain, scores = self._fit(samples.take(own), steps, values[own])
        if not own.all():
            scores, weighed = chain.apply(values, chain.levels(samples.points)), scores
            scores[own] = weighed
        unseen = scores
        if chain.trend:  # From the scores, since the values have no order within a spike.
            rest, trended = chain.with_trend(scores, chain.levels(samples.points))
            unseen = rest.apply(trended, chain.levels(samples.points, samples.folds(chain.origin)))
        self._agreed("orientation").check_local_search(self._agreed("search"))
        own, orientation = for_variogram(own), self._agreed("orientation").orientation
        fields = self.names if not chain.mixes else tuple(f"factor {n + 1}" for n in range(scores.shape[1]))
        given, covariances = self._variograms(len(fields)), []
        for (key, variogram), field, column in zip(given, fields, unseen.T, strict=True):
            title = self.inputs.domains.title(field, self.code)
            covariances.append(
                Variographer(
                    self.inputs, title, key, samples.take(own), column[own], True, orientation
                ).covariance(variogram)
            )
        grades = GradeModel(
            self.names,
            self.domain,
            self.code,
            samples,
            scores,
            tuple(covariances),
            chain,
            self._agreed("search").neighbours,
            leader.mean,
            fitted=any(variogram is None for _, variogram in given),
            has_recovery=bool(self.section.recovery),
            orientation=orientation,
        )
        check_proximity(self.inputs, grades, self.title)
        if self.inputs.job.imputes_anew and self._imputer:
            grades = self._imputed_anew(grades, self._imputer, values)
        return with_uncertain_histogram(self.inputs, with_own_orders(self.inputs, grades))

    def _imputed_anew(self, grades: GradeModel, imputer: Imputer, single: np.ndarray) -> GradeModel:
        """With each realization's own scores for the samples that lack a variable.

        `single` has the values that the transform was fitted to.
        """
        measured, chain, ensemble = grades.samples.values, grades.transform, self.inputs.job.ensemble
        is_partial, count = np.isnan(measured).any(axis=1), ensemble.realizations
        keys = [ensemble.key("imputation", name, self.domain.casefold()) for name in self.names]
        values = imputer.draws(keys, count, ensemble.hypercube).reshape(-1, len(self.names))
        if isinstance(closure := chain.steps[0], LogRatio):
            # The samples themselves come too, since they show what sums and least values are usual.
            both = (
                np.vstack([measured, measured[is_partial].repeat(count, axis=0)]),
                np.vstack([imputer.single(), values]),
            )
            values = self.composer.cleaned(closure, *both, lambda text: None, len(measured))[len(measured) :]
        # A draw beyond the tables could not be back-transformed, and neither could its measured values.
        fitted = single[is_partial].repeat(count, axis=0)
        levels = chain.levels(grades.samples.points[is_partial])
        can_return = ~chain.reaching(single[is_partial], levels)[1].repeat(count)
        levels = levels.repeat(count, axis=1)
        for share in (0.75, 0.5, 0.5, 0):
            rows = np.flatnonzero(chain.reaching(values, levels)[1] & can_return)
            values[rows] = fitted[rows] + share * (values[rows] - fitted[rows])
        imputed = np.moveaxis(chain.apply(values, levels).reshape(-1, count, len(grades.covariances)), 2, 0)
        tables = np.zeros((len(imputed), count, 0), np.float32)
        slots = np.where(is_partial, np.cumsum(is_partial) - 1, -1)
        variation = Variation(tables, np.ascontiguousarray(imputed, np.float32), slots)
        return replace(grades, variation=variation)

    def read(self, weights: str | int | None = None) -> SampleSet:
        """The samples that have any of the variables."""
        table, first = self.inputs.table, self.members[0]
        assert table is not None
        rows = table.select([member.column for member in self.members], "grade", weights, first.sample_domain)
        values = [member.bounded(rows.values[:, n], rows.lines) for n, member in enumerate(self.members)]
        rows = replace(rows, values=np.column_stack(values))
        if self.section.recovery and len(lines := rows.lines[rows.values[:, -1] < 0]):
            raise InputError(
                "the recovery is negative",
                "Correct it, or list it in samples.missing.",
                table.file,
                some_lines(lines),
            )
        if self.section.logratio == "ilr":
            self.composer.check_sums(rows)
        return merged(rows, self.title, self.inputs.journal)

    def completed(self, samples: SampleSet, chain: Chain) -> np.ndarray:
        """Values that the `chain` can take: with none missing and, for log-ratios, none 0."""
        values, lacking = samples.values, np.isnan(samples.values).sum(axis=0)
        if lacking.any():
            self._imputer = Imputer(samples.points, values, samples.named_holes, self.inputs.grid.dimension)
            values, pairs = self._imputer.single(), zip(self.names, lacking, strict=True)
            counts = ", ".join(f"{name} {n:,} ({n / len(samples):.0%})" for name, n in pairs if n)
            self.inputs.journal.note(
                f"{self.title}: of {len(samples):,} samples, values are imputed for {counts}"
            )
            self._warn_of_strangers(np.isfinite(samples.values))
        if chain.steps and isinstance(chain.steps[0], LogRatio):
            return self.composer.cleaned(chain.steps[0], samples.values, values, self.inputs.journal.note)
        return values

    def _warn_of_strangers(self, known: np.ndarray) -> None:
        for first, second in combinations(range(len(self.names)), 2):
            if (count := np.count_nonzero(known[:, first] & known[:, second])) < _LEAST_TOGETHER:
                self.inputs.journal.warn(
                    f"{self.title}: {self.names[first]} and {self.names[second]} are both measured in only "
                    f"{counted(count, 'sample')}, so their simulated correlation cannot be trusted."
                )

    def _fit(
        self, samples: SampleSet, steps: list[Step | Detrending], values: np.ndarray
    ) -> tuple[Chain, np.ndarray]:
        factors, weights = self.section.factors, samples.weights

        def then(step: Step, values: np.ndarray) -> np.ndarray:
            steps.append(step)
            return step.apply(values)

        def scored(values: np.ndarray, limits: list[Any]) -> np.ndarray:
            fits = [
                despiked_scores(samples.points, column, weights, ends)
                for column, ends in zip(values.T, limits, strict=False)
            ]
            steps.append(Scores(tuple(table for table, _ in fits)))
            where = self.inputs.grid.dimension, self._agreed("orientation").orientation
            columns = zip(values.T, fits, strict=True)
            return np.column_stack([in_typical_order(samples, own, *fit, *where) for own, fit in columns])

        values = Chain(tuple(steps)).apply(values)
        free: list[Any] = [None] * values.shape[1]
        limits = [member.rules.limits for member in self.members]
        # Under log-ratios only the recovery, which comes last, is still itself.
        values = scored(
            values, [*free[1:], limits[-1] if self.section.recovery else None] if steps else limits
        )
        if step := detrending(self.inputs, self.code, self._trends(values.shape[1]), samples, values):
            steps.append(step)
            values = step.apply(values, step.levels(samples.points))
        if factors != "none":
            values = then(Mixing.sphering(values, weights), values)
            if factors == "ppmt":
                values = then(Pursuit.fit(values, weights, self.section.steps), values)
                values = then(Mixing.sphering(values, weights), values)
            if factors != "pca":
                values = then(Mixing.autocorrelation(values, self._pairs(samples.points)), values)
            values = scored(values, free)
        return Chain(tuple(steps)), values

    def _trends(self, count: int) -> list[tuple[str, TrendKey | None]]:
        """A name and a `trend` per coordinate. Log-ratios mix the parts, so one key stands for them all."""
        variograms = [variogram for _, variogram in self._variograms(count)]
        if self.section.is_plain:
            return [
                (each.name, each.trend([own])) for each, own in zip(self.members, variograms, strict=True)
            ]
        if self.section.logratio == "none":
            return [(member.name, member.trend(variograms)) for member in self.members]
        key = (giver := self._agreed("trend")).trend(variograms)
        if isinstance(key, TrendSection) and key.file:
            raise giver.refuse(
                "trend",
                "log-ratios mix the parts, so a file cannot give their trends",
                'Give radii, or "auto".',
            )
        names = [f"log-ratio {number + 1}" for number in range(count)]
        return [(name, key) for name in ([*names[:-1], self.names[-1]] if self.section.recovery else names)]

    def _pairs(self, points: np.ndarray) -> np.ndarray:
        gaps = nearest_gaps(points)
        lag = self.section.lag or float(f"{2 * np.median(gaps):.3g}")
        pairs = pairs_at(points, lag)
        if len(pairs) < 2 * len(self.names):
            cause = f"{len(pairs) // 2} pairs of samples of {self.title} are about {lag:g} apart"
            raise self.inputs.job.refuse(
                ("multivariate", "lag"), cause, "Give a lag near the spacing of the samples."
            )
        self.inputs.journal.note(f"{self.title}: the factors are decorrelated at a lag of {lag:g}")
        return pairs

    def _variograms(self, count: int) -> list[tuple[Key, GradeVariogram | None]]:
        for key, layer in reversed(self._layers):
            if layer.variograms and len(layer.variograms) != count:
                cause = f"there are {len(layer.variograms)} variograms, but {self.title} have {count} factors"
                raise self.inputs.job.refuse((*key, "variograms"), cause, "Give one for each factor.")
            if layer.variograms:
                return [((*key, "variograms", n), each) for n, each in enumerate(layer.variograms)]
            if layer.variogram:
                return [((*key, "variogram"), layer.variogram)] * count
        if self.section.is_plain:
            return [(member.place("variogram"), member.rules.variogram) for member in self.members]
        return [(("multivariate", "variogram"), None)] * count

    def leader(self) -> Modeller:
        """A member whose weighting stands for all."""
        if own := self.section.model_fields_set & {*_SHARED_KEYS}:
            first = self.members[0]
            first.rules = first.rules.model_copy(update={key: getattr(self.section, key) for key in own})
            return first
        return self._agreed(*_SHARED_KEYS)

    def _agreed(self, *keys: str) -> Modeller:
        """A member that gives these keys. Any others that do must give the same."""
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


_ZERO_SHARE = 0.65  # A zero becomes this share of the part's smallest positive value.
_NEARLY_CLOSED = 0.05


@dataclass(frozen=True)
class Composer:
    inputs: Inputs
    section: Multivariate
    title: str

    @property
    def factors(self) -> list[float]:
        return [self.section.oxide_factors.get(name, 1.0) for name in self.section.parts]

    def check_sums(self, rows: SampleSet) -> None:
        total, factors = self.section.total, self.factors
        sums = np.nansum(rows.values[:, : len(factors)].clip(0) * factors, axis=1)
        if len(over := np.flatnonzero(sums > total * (1 + self.section.tolerance))):
            first = over[rows.lines[over].argmin()]
            noun = "oxides" if self.section.oxide_factors else "parts"
            cause = f"the {noun} of {counted(len(over), 'sample')} exceed the total of {total:g}"
            cause += f", the first with {sums[first]:.6g}"
            remedy = "Correct them, or check multivariate.total and multivariate.tolerance."
            assert self.inputs.table is not None
            raise InputError(cause, remedy, self.inputs.table.file, some_lines(rows.lines[over]))
        if len(sums) and total > 1.5 and sums.max() <= 1.05:
            self.inputs.journal.warn(
                f"{self.title}: no sum passes {sums.max():.3g}. For fractions, set multivariate.total = 1."
            )

    def log_ratio(self, measured: np.ndarray) -> LogRatio:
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
                f"{self.title}: the parts sum to {sums.mean():.4g} on average, "
                f"and are rescaled to {section.total:g}"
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
        """`filled` has imputed values where `measured` has NaN. Those give way first.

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
