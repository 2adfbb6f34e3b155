"""From the samples of one variable in one domain to their weights, transform and covariance."""

from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hpcsim.analysis import declustering
from hpcsim.analysis.declustering import despiked_scores
from hpcsim.analysis.oddities import spikes, unlike_gaussian
from hpcsim.analysis.spacing import distances_to_grid
from hpcsim.covariance.model import Covariance
from hpcsim.errors import InputError, counted
from hpcsim.fitting.histogram import with_uncertain_histogram
from hpcsim.fitting.local_keys import LocalVariable
from hpcsim.fitting.orientation import read_orientation
from hpcsim.fitting.secondary import read_secondary
from hpcsim.fitting.spikes import in_typical_order, with_own_orders
from hpcsim.fitting.trends import detrending
from hpcsim.fitting.variography import Variographer
from hpcsim.fitting.weights import in_histogram, weighted
from hpcsim.geometry.grid import describe_extent
from hpcsim.geometry.nodes import moved_to_nodes
from hpcsim.geometry.orientation import Orientation
from hpcsim.inputs.reading import Inputs
from hpcsim.inputs.samples import merged, read_reference
from hpcsim.journal import some_lines
from hpcsim.methods.problem import Variation
from hpcsim.model.grades import GradeModel, SampleSet
from hpcsim.transforms.chain import Chain, Scores
from hpcsim.transforms.normal_score import NormalScore, Tail

LEAST_SAMPLES = 4  # For a histogram.


class Company(NamedTuple):
    """What one grade takes from the correlated grades that it is drawn together with."""

    names: tuple[str, ...]  # Of them all.
    loadings: tuple[float, ...]  # The weight of each one's random numbers in its histogram.
    imputed: SampleSet | None = None  # The places where only the others were assayed, with one draw each.
    draws: np.ndarray | None = None  # [imputed sample, realization], if each realization has its own.


class Modeller(LocalVariable):
    def fit(self, company: Company | None = None) -> GradeModel:
        self.check_rules()
        samples = self._read(self.rules.weights)
        self.check_count(samples)
        is_assayed = np.ones(len(samples), bool)
        if company and company.imputed:
            samples = SampleSet.joined(samples, company.imputed)
            order = np.lexsort(samples.points.T)
            samples, is_assayed = samples.take(order), order < len(is_assayed)
        transform, scores, histogram = Chain(), samples.values[:, 0], None
        if not self.is_gaussian:
            if self._reference:
                samples = replace(samples, weights=np.ones(len(samples)) / max(len(samples), 1))
            else:
                guide = partial(self.guide, samples)
                samples = weighted(self.inputs, self.title, self.code, self.rules, samples, guide)
            histogram, scores = self._scored(samples)
            dimension = self.inputs.grid.dimension
            scores = in_typical_order(
                samples, samples.values[:, 0], histogram, scores, dimension, self.orientation
            )
            transform = Chain((Scores((self._with_tails(histogram),)),))
        self.describe(samples.take(is_assayed))
        samples, unseen = self._clipped(samples), scores
        if step := detrending(
            self.inputs,
            self.code,
            [(self.name, self.trend([self.rules.variogram]))],
            samples,
            scores[:, None],
        ):
            transform = Chain((*transform.steps, step))
            scores, unseen = (
                step.apply(scores[:, None], step.levels(samples.points, folds))[:, 0]
                for folds in (None, samples.folds(step.origin))
            )
        covariance = self._covariance(samples.take(is_assayed), unseen[is_assayed])
        if self.is_gaussian and (finding := self._unlike_gaussian(samples, covariance)):
            self.inputs.journal.warn(
                f'{self.title}: transform = "none" takes the values to be Gaussian with mean 0 and variance '
                f"{covariance.sill:.4g}, but {finding}. Unless they are normal scores, remove that key."
            )
        grades = GradeModel(
            (self.name,),
            self.domain,
            self.code,
            samples,
            scores[:, None],
            (covariance,),
            transform,
            self.neighbours,
            self.mean,
            fitted=self.rules.variogram is None,
            orientation=self.orientation,
        )
        check_proximity(self.inputs, grades, self.title)
        if company and company.imputed:
            grades = _with_imputed(grades, is_assayed, company.draws)
        if section := self.job.variables[self.name].secondary:
            grades = replace(grades, mean=read_secondary(self.inputs, section, grades, histogram))
        grades = with_own_orders(self.inputs, grades)
        if self.is_gaussian or self.rules.reference:
            if self.job.has_uncertain_histogram and "histogram" in self.job.simulation.model_fields_set:
                source = (
                    "its values are Gaussian already"
                    if self.is_gaussian
                    else "it has a reference distribution"
                )
                self.inputs.journal.warn(f"{self.title}: {source}, so its histogram is taken as certain.")
            return grades
        loadings = dict(zip(company.names, company.loadings, strict=True)) if company else None
        return with_uncertain_histogram(self.inputs, grades, loadings)

    @property
    def can_be_imputed(self) -> bool:
        """Whether its histogram is the samples' own, and needs nothing of them but their places."""
        has_secondary = self.job.variables[self.name].secondary
        return not (
            self.is_gaussian or self.rules.reference or self.rules.weights is not None or has_secondary
        )

    def _unlike_gaussian(self, samples: SampleSet, covariance: Covariance) -> str | None:
        has_free_mean = self.mean.ordinary or bool(self.job.variables[self.name].secondary)
        return unlike_gaussian(samples.points, samples.values[:, 0], covariance, has_free_mean)

    @cached_property
    def orientation(self) -> Orientation | None:
        section = self.rules.orientation
        self.check_local_search(self)
        return read_orientation(self.inputs, section, self.code, self.title) if section else None

    def check_local_search(self, searcher: "Modeller") -> None:
        """Among joint grades, the `searcher` whose search stands for all may be another one."""
        if self.rules.orientation and any(searcher.search.angles or ()):
            raise self.refuse(
                "orientation", "the search has angles too", "Remove them. Its radii follow the orientation."
            )

    @cached_property
    def _reference(self) -> NormalScore | None:
        section = self.rules.reference
        return read_reference(section, self.rules.trim, self.inputs.journal) if section else None

    def _scored(self, samples: SampleSet) -> tuple[NormalScore, np.ndarray]:
        values = samples.values[:, 0]
        if not (table := self._reference):
            own = in_histogram(self.rules, samples)
            table, weighed = despiked_scores(samples.points[own], values[own], samples.weights[own])
            scores = table.apply(values)
            scores[own] = weighed
            return table, scores
        if len(beyond := samples.lines[(values < table.values[0]) | (values > table.values[-1])]):
            self.inputs.journal.warn(
                f"{self.title}: the reference distribution does not reach {counted(len(beyond), 'sample')}, "
                f"for which its extremes stand ({some_lines(beyond)})."
            )
        return table, table.apply(values)

    def _with_tails(self, table: NormalScore) -> NormalScore:
        if not (limits := self.rules.limits):
            return table
        least, most = table.values[[0, -1]]
        lower, upper = (
            Tail(each.type, each.exponent or 1.0) if each else Tail()
            for each in (self.rules.lower_tail, self.rules.upper_tail)
        )
        if upper.type == "hyperbolic" and most <= 0:
            cause = f"a hyperbolic tail needs a positive highest value, and it is {most:g}"
            raise self.refuse("upper_tail", cause, "Use a linear or a power tail.")
        if least < limits[0] or most > limits[1]:
            span = f"the histogram of {self.title} runs from {least:g} to {most:g}"
            if not self.rules.clip or least >= limits[1] or most <= limits[0]:
                raise self.refuse("limits", f"{span}, outside the limits", "Widen the limits.")
            self.inputs.journal.warn(
                f"{span.replace('the', 'The', 1)}, and simulated values are cut to {limits[0]:g} to "
                f"{limits[1]:g} ({self.job.origin.place(self.place('limits'))})."
            )
        return table.with_tails(limits, lower, upper)

    def _clipped(self, samples: SampleSet) -> SampleSet:
        if not (self.rules.clip and self.rules.limits):
            return samples
        low, high = self.rules.limits
        return replace(samples, values=samples.values.clip(low, high))

    def read(self, weights: str | int | None = None) -> SampleSet:
        """The domain's samples, capped and with one per place."""
        return self._clipped(self._read(weights))

    def _read(self, weights: str | int | None) -> SampleSet:
        if (table := self.inputs.table) is None:
            return SampleSet(
                np.zeros((0, 3)), np.zeros(0, object), np.zeros((0, 1)), np.zeros(0), np.zeros(0)
            )
        rows = table.select(
            [self.column],
            "signed" if self.is_gaussian else "grade",
            weights,
            self.sample_domain,
            self.rules.trim,
        )
        return merged(
            replace(rows, values=self.bounded(rows.values, rows.lines)), self.title, self.inputs.journal
        )

    def completed(self, samples: SampleSet, chain: Chain) -> np.ndarray:
        return samples.values

    def bounded(self, values: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """Cut to the cap, and checked against the limits."""
        assert self.inputs.table is not None
        if (cap := self.rules.cap) is not None:
            self.inputs.journal.note(
                f"{self.title}: {counted(int((values > cap).sum()), 'sample')} cut to {cap:g}"
            )
            values = np.minimum(values, cap)
        low, high = self.rules.limits or (-np.inf, np.inf)
        if not self.rules.clip and len(beyond := np.flatnonzero((values < low) | (values > high))):
            raise self.refuse(
                "limits",
                f"{counted(len(beyond), 'sample')} of {self.title} {'lies' if len(beyond) == 1 else 'lie'} "
                "outside the limits, the first with "
                f"{values.flat[beyond[0]]:g} ({self.inputs.table.file.name}, "
                f"{some_lines(lines[beyond])})",
                "Widen the limits, set a cap or clip = true, or list the value in samples.missing.",
            )
        return values

    def check_count(self, samples: SampleSet) -> None:
        if (table := self.inputs.table) is None:
            return
        if table.section.move_to_nodes:
            lost = len(samples) - len(moved_to_nodes(self.inputs.grid, samples.points)[0])
            self.inputs.journal.note(
                f"{self.title}: samples are moved to nodes, and {lost:,} give way to a nearer one"
            )
        if len(samples) < (least := 1 if self.is_gaussian or self.rules.reference else LEAST_SAMPLES):
            raise self.too_few(self.title, len(samples), least)

    def too_few(self, title: str, count: int, least: int) -> InputError:
        assert self.inputs.table is not None
        remedy = (
            f"Check the column and its missing values{', and the trimming limits' * bool(self.rules.trim)}."
        )
        if self.job.geology:
            remedy = (
                f'Group it with another type in geology.groups, or list "{self.domain}" in geology.barren.'
            )
        elif self.inputs.domains.is_named:
            remedy = f'Merge the domain with another, or leave it out with domains.skip = ["{self.domain}"].'
        cause = f"too few samples of {title}: {count}, and at least {least} are needed"
        return InputError(cause, remedy, self.inputs.table.file)

    def guide(self, samples: SampleSet) -> Covariance:
        """The variogram of unweighted scores, which kriging weights need before there are any others."""
        return self._covariance(samples, despiked_scores(samples.points, samples.values[:, 0])[1])

    def _covariance(self, samples: SampleSet, scores: np.ndarray) -> Covariance:
        key, unit = self.place("variogram"), not self.is_gaussian
        own = declustering.for_variogram(in_histogram(self.rules, samples))
        return Variographer(
            self.inputs, self.title, key, samples.take(own), scores[own], unit, self.orientation
        ).covariance(self.rules.variogram)

    def describe(self, samples: SampleSet) -> None:
        journal, values = self.inputs.journal, samples.values[:, 0]
        if len(samples):
            text = f"{counted(len(samples), 'sample')} from {values.min():.6g} to {values.max():.6g}"
            text += f", mean {values.mean():.5g}"
            if np.ptp(samples.weights) > 0:
                text += f", weighted mean {np.average(values, weights=samples.weights):.5g}"
            journal.note(f"{self.title}: {text}")
            if not self.is_gaussian and np.ptp(values) == 0:
                journal.warn(f"{self.title}: all samples are {values[0]:g}. Check the column and any cap.")
            for value, count in spikes(values):
                (journal.warn if self.is_gaussian or value == self.rules.cap else journal.note)(
                    f"{self.title}: a spike of {counted(count, 'sample')} ({count / len(values):.0%}) "
                    f"has the one value {value:.6g}{self._cause_of_spike(value, values)}."
                )
        else:
            units = "Gaussian units" if self.is_gaussian else "the reference's units"
            journal.note(f"{self.title}: unconditional, in {units}")

    def _cause_of_spike(self, value: float, values: np.ndarray) -> str:
        if value == self.rules.cap:
            return ", which is the cap. Check that it is not too low"
        guess = "a detection limit" if value <= np.median(values) else "an upper limit or a default"
        effect = " Gaussian values have none." if self.is_gaussian else ""
        return f", as at {guess}.{effect} If it marks no assay, list it in samples.missing"


def _with_imputed(grades: GradeModel, is_assayed: np.ndarray, draws: np.ndarray | None) -> GradeModel:
    """Mark the imputed samples as having no assay, and give them each realization's own scores, if any."""
    samples, chain, variation = grades.samples, grades.transform, None
    if draws is not None:
        count = draws.shape[1]
        levels = chain.levels(samples.points[~is_assayed]).repeat(count, axis=1)
        scores = chain.apply(draws.reshape(-1, 1).astype(float), levels).reshape(1, -1, count)
        slots = np.where(is_assayed, -1, np.cumsum(~is_assayed) - 1)
        variation = Variation(np.zeros((1, count, 0), np.float32), scores.astype(np.float32), slots)
    values = np.where(is_assayed[:, None], samples.values, np.nan)
    return replace(grades, samples=replace(samples, values=values), variation=variation)


def check_proximity(inputs: Inputs, grades: GradeModel, title: str) -> None:
    """Refuse samples of which none can inform the grid: their coordinates are surely in another system."""
    grid, points = inputs.grid, grades.samples.points
    if inputs.table is None or (grid.block_of(points) >= 0).any():
        return
    extents = (
        f"the samples span {describe_extent(points, grid.dimension)}, "
        f"and the grid {describe_extent(grid.extent(), grid.dimension)}"
    )
    searches = [grades.search.ellipsoid(covariance).matrix for covariance in grades.covariances]
    if all(distances_to_grid(points, grid, matrix).min() > 1 for matrix in searches):
        is_swapped = (grid.block_of(points[:, [1, 0, 2]]) >= 0).any()
        remedy = (
            "x and y seem to be swapped." if is_swapped else "Check grid.origin, the units and the columns."
        )
        cause = f"no sample of {title} is within the search radius of the grid: {extents}"
        raise InputError(cause, remedy, inputs.table.file)
    inputs.journal.warn(f"{title}: all samples lie outside the grid: {extents}.")
