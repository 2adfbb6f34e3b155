"""From the samples of one variable in one domain to their weights, transform and covariance."""

from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from hpcsim.analysis import declustering
from hpcsim.analysis.declustering import FEW_SAMPLES, despiked_scores
from hpcsim.analysis.oddities import spikes, unlike_gaussian
from hpcsim.analysis.spacing import distances_to_grid
from hpcsim.covariance.model import Covariance
from hpcsim.errors import InputError, counted
from hpcsim.fitting.local_keys import LocalVariable
from hpcsim.fitting.orientation import read_orientation
from hpcsim.fitting.secondary import read_secondary
from hpcsim.fitting.trends import detrending
from hpcsim.fitting.variography import Variographer
from hpcsim.geometry.grid import describe_extent
from hpcsim.geometry.nodes import moved_to_nodes
from hpcsim.geometry.orientation import Orientation
from hpcsim.inputs.reading import Inputs
from hpcsim.inputs.samples import merged, read_reference
from hpcsim.job.schema import Treatment
from hpcsim.journal import some_lines
from hpcsim.kriging.earlier import PointSimulator
from hpcsim.kriging.search import place_keys
from hpcsim.methods.problem import Variation
from hpcsim.model.grades import GradeModel, SampleSet
from hpcsim.transforms.chain import Chain, Scores
from hpcsim.transforms.normal_score import NormalScore, Tail
from hpcsim.transforms.rescoring import KNOTS, rescoring_tables

_TOGETHER = 128  # Realizations whose tables are drawn at a time.
_MOST_DRAWN = 50_000  # Samples for those tables. A random choice of so many adds next to no noise.
LEAST_SAMPLES = 4  # For a histogram.


class Modeller(LocalVariable):
    def fit(self) -> GradeModel:
        self.check_rules()
        samples = self._read(self.rules.weights)
        self.check_count(samples)
        transform, scores, covariance, histogram = Chain(), samples.values[:, 0], None, None
        if not self.is_gaussian:
            if self.rules.declustering == "kriging":
                covariance = self.guide(samples)
            if self._reference:
                samples = replace(samples, weights=np.ones(len(samples)) / max(len(samples), 1))
            else:
                samples = weighted(self.inputs, self.title, self.code, self.rules, samples, covariance)
            histogram, scores = self._scored(samples)
            transform = Chain((Scores((self._with_tails(histogram),)),))
        self.describe(samples)
        samples, unseen = self._clipped(samples), scores
        if step := detrending(
            self.inputs, self.code, [(self.name, self.rules.trend)], samples, scores[:, None]
        ):
            transform, covariance = Chain((*transform.steps, step)), None
            scores, unseen = (
                step.apply(scores[:, None], step.levels(samples.points, folds))[:, 0]
                for folds in (None, samples.folds)
            )
        covariance = covariance or self._covariance(samples, unseen)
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
        if section := self.job.variables[self.name].secondary:
            grades = replace(grades, mean=read_secondary(self.inputs, section, grades, histogram))
        if self.job.simulation.histogram == "uncertain" and (self.is_gaussian or self.rules.reference):
            source = (
                "its values are Gaussian already" if self.is_gaussian else "it has a reference distribution"
            )
            self.inputs.journal.warn(f"{self.title}: {source}, so its histogram is taken as certain.")
            return grades
        return with_uncertain_histogram(self.inputs, grades)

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
                journal.warn(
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
        effect = (
            "Gaussian values have none"
            if self.is_gaussian
            else "Their order in the normal scores is a guess, which the variogram and the grades inherit"
        )
        return (
            f", as at {guess}. {effect}. Give barren ground its own domain, "
            "or list a mark for no assay in samples.missing"
        )


def with_uncertain_histogram(inputs: Inputs, grades: GradeModel) -> GradeModel:
    """With a table for each field and realization, if the job asks for them."""
    if inputs.job.simulation.histogram == "fixed":
        return grades
    ensemble, samples = inputs.job.ensemble, grades.samples
    if len(samples) > _MOST_DRAWN:
        samples = samples.take(np.lexsort((place_keys(samples.points), samples.weights == 0))[:_MOST_DRAWN])
    count, simulator = (
        ensemble.realizations,
        cache(partial(PointSimulator, samples.points, orientation=grades.orientation)),
    )
    tables = np.empty((len(grades.covariances), count, len(KNOTS)), np.float32)
    for own, name, covariance in zip(tables, grades.fields, grades.covariances, strict=True):
        key = ensemble.key("histogram", name, grades.domain.casefold())
        for first in range(0, count, _TOGETHER):
            drawn = simulator(covariance).draw(
                key, range(first, min(first + _TOGETHER, count)), ensemble.hypercube
            )
            own[first : first + _TOGETHER] = rescoring_tables(drawn, samples.weights)
    alone = Variation(tables, np.zeros((len(tables), 0, count), np.float32), np.full(len(grades.samples), -1))
    return replace(grades, variation=replace(grades.variation or alone, tables=tables))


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


_NOTABLE_SHIFT = 0.05


def weighted(
    inputs: Inputs,
    title: str,
    code: int,
    rules: Treatment,
    samples: SampleSet,
    covariance: Covariance | None,
) -> SampleSet:
    """With weights that sum to 1. Only kriging weights need the `covariance`."""
    points, journal = samples.points, inputs.journal
    if rules.weights is not None:
        weights = samples.weights / samples.weights.sum()
    elif rules.declustering == "nearest":
        weights = declustering.nearest_weights(points, inputs.categories.possible(code))
    elif rules.declustering == "kriging":
        assert covariance is not None
        weights = declustering.kriging_weights(points, inputs.categories.possible(code), covariance)
    else:
        weights = _cell_or_equal_weights(inputs, title, code, rules, samples)
    if (effective := 1 / np.square(weights).sum()) < FEW_SAMPLES - 0.5:
        journal.warn(f"{title}: the histogram rests on the weight of {counted(round(effective), 'sample')}.")
    return replace(samples, weights=weights)


def in_histogram(rules: Treatment, samples: SampleSet) -> np.ndarray:
    """All but the samples that automatic cells leave out. The transform of the others scores those."""
    return (samples.weights > 0) | (rules.weights is not None)


def _cell_or_equal_weights(
    inputs: Inputs, title: str, code: int, rules: Treatment, samples: SampleSet
) -> np.ndarray:
    grid, points, values, journal = inputs.grid, samples.points, samples.values, inputs.journal
    is_near = declustering.near_ground(points, inputs.categories.possible(code))
    chosen = declustering.bearing(is_near, values)
    automatic, size = declustering.automatic_weights(points, grid.dimension, chosen)
    far = f"{counted(int((~is_near).sum()), 'sample')} away from the simulated ground"
    if rules.declustering == "none":
        weights = np.full(len(samples), 1 / len(samples))  # A place counts once, however many rows it has.
        if means := _shifted_means(values, weights, automatic):
            cause = "the samples are clustered" + ("" if chosen.all() else f", with {far}")
            journal.warn(
                f"{title}: {cause}, and declustering would move their mean "
                f'from {means[0]:.4g} to {means[1]:.4g}. Set declustering = "cell".'
            )
    else:
        sides = rules.cell_size or size[: grid.dimension].tolist()
        weights = declustering.cell_weights(points, grid.dimension, sides) if rules.cell_size else automatic
        left_out = "" if weights.all() else f", with no weight for {far}"
        journal.note(f"{title}: declustered in cells of {' x '.join(f'{s:.4g}' for s in sides)}{left_out}")
    is_unsaid = rules.cell_size or chosen.all()
    if is_unsaid and is_near.any() and (means := _shifted_by_far(values, weights, is_near)):
        remedy = "Remove cell_size, and automatic cells leave such samples out."
        if chosen.all():
            remedy = "Those are too few for a histogram: check the grid, or give weights or a reference."
        journal.warn(
            f"{title}: the histogram has {far}, and a mean of {means[0]:.4g}, "
            f"where the others have {means[1]:.4g}. {remedy}"
        )
    return weights


def _shifted_means(values: np.ndarray, weights: np.ndarray, others: np.ndarray) -> tuple[float, float] | None:
    """The means under both weights, of the first variable in which they differ notably."""
    for column in values.T:
        known = np.isfinite(column)
        if others[known].any():
            before, after = (np.average(column[known], weights=each[known]) for each in (weights, others))
            if abs(after - before) > _NOTABLE_SHIFT * np.abs(column[known]).mean():
                return before, after
    return None


def _shifted_by_far(
    values: np.ndarray, weights: np.ndarray, is_near: np.ndarray
) -> tuple[float, float] | None:
    """The means with and without the far samples, where chance among the near ones is no excuse."""
    for column in values.T:
        near = column[is_near & np.isfinite(column)]
        means = _shifted_means(column[:, None], weights, weights * is_near) if len(near) >= 5 else None
        if means and abs(means[1] - means[0]) > 2 * near.std() / np.sqrt(len(near)):
            return means
    return None
