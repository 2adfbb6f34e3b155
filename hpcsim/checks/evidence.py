"""The checks of one set of grades in one domain."""

from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from hpcsim.analysis import declustering
from hpcsim.analysis.correlation import rank_correlations
from hpcsim.analysis.probes import Probes
from hpcsim.analysis.variograms.classes import CannotFit
from hpcsim.analysis.variograms.local import curves_in
from hpcsim.checks import continuity, distributions, effects, geology, held_back, location
from hpcsim.checks.cross_variograms import MOST_REALIZATIONS, Scored, cross_variograms, scores_among
from hpcsim.checks.findings import (
    Chapter,
    Check,
    CrossVariogram,
    DirectionFindings,
    Relations,
    VariableEvidence,
    VariationMatrix,
)
from hpcsim.checks.grade_variograms import PairModel, grade_variogram
from hpcsim.checks.masses import all_masses, masses_at
from hpcsim.checks.variation import Weighted, compositions, variation_matrix
from hpcsim.errors import rounded
from hpcsim.fitting.weights import default_weights
from hpcsim.geometry.nodes import node_points
from hpcsim.kriging.local import averaged_over_frames
from hpcsim.model.grades import GradeModel, SampleSet
from hpcsim.model.model import Model
from hpcsim.transforms.logratio import LogRatio
from hpcsim.transforms.rescoring import KNOTS

_MOST_SAMPLES = 2000  # In an accuracy plot or a scatter plot.


def bearing(model: Model, grades: GradeModel) -> np.ndarray:
    """Return which samples lie near enough to the simulated ground for declustering to weigh them."""
    is_near = declustering.near_ground(grades.samples.points, model.categories.possible(grades.code))
    return declustering.samples_to_decluster(is_near, grades.samples.values)


def _back_transformed(
    grades: GradeModel, fields: np.ndarray, points: np.ndarray, folds: np.ndarray | None = None
) -> np.ndarray:
    """Return the grades [variable, ...] that the Gaussian `fields` stand for at these `points`."""
    chain = grades.transform
    return np.array(
        chain.back_transform_fields(
            list(np.array(fields, np.float32, order="C")), chain.levels(points, folds)
        )
    )


def pair_model(grades: GradeModel) -> PairModel:
    """Return a grade model in the form that gives its grades at pairs of points."""
    covariances = [averaged_over_frames(each, grades.orientation) for each in grades.covariances]
    return PairModel(covariances, partial(_back_transformed, grades), grades.samples.points)


class Examiner:
    """Runs the checks of one set of grades in one domain, on the nodes that the run kept as `probes`."""

    def __init__(self, model: Model, grades: GradeModel, probes: Probes):
        self.model, self.grades, self.probes, self.grid = model, grades, probes, model.coordinates.grid
        self.checks: list[Check] = []
        spread = self.probes.spread[np.isfinite(self.probes.values[0, 0, self.probes.spread])]
        self.nodes = node_points(self.grid, self.probes.nodes[spread])
        self.bearing = bearing(model, grades)
        self.modelled = self.bearing | (grades.samples.weights > 0)  # The model claims nothing of the others.
        self.rng = np.random.default_rng(0)
        self.simulated = self._points(
            probes.values[:, :, spread], self.nodes, self.rng
        )  # [variable, realization, node]
        everywhere = self._points(
            np.nan_to_num(probes.values), node_points(self.grid, probes.nodes), np.random.default_rng(1)
        )
        everywhere[:, :, np.isnan(probes.values[0, 0])] = np.nan
        self.graded = replace(probes, values=everywhere)

    def _points(self, fields: np.ndarray, places: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return point grades from the Gaussian values [field, realization, probe], which it overwrites."""
        grades = self.grades
        if grades.cells:  # A point within a cell is the cell's mean and its own departure from that.
            scales, deviations = np.array([[each.scale for each in grades.cells], grades.deviations])[
                ..., None, None
            ]
            fields = scales * fields + deviations * rng.standard_normal(fields.shape)
        for each, tables in zip(fields, grades.tables if grades.tables.size else (), strict=False):
            for values, table in zip(each, tables, strict=False):
                values[:] = np.interp(values, KNOTS, table)
        return _back_transformed(grades, fields, places)

    def chapter(self, held: SampleSet | None) -> Chapter:
        """Run every check, and return them with their pictures' numbers.

        Predictions are tested on any samples that were `held` back, and else on the run's own, left out in
        turn.
        """
        grades, variables, relations = self.grades, [], None
        title = ", ".join(grades.variables)
        if len(grades.samples) and len(self.nodes):
            self.checks.append(self._position((title, grades.domain)))
            tested = self._cross_validated(held)
            variables = [self._variable(index, bool(held), *tested) for index in range(len(grades.variables))]
            relations = self._relations() if len(variables) > 1 else None
        variograms = {name: self._field(index) for index, name in enumerate(grades.fields)}
        return Chapter(self.model.title(grades), variables, variograms, relations, self.checks)

    def _position(self, subject: tuple[str, str]) -> Check:
        """Check that the grid lies where the samples are."""
        if self.model.categories.is_drawn:
            return geology.position(self.model, subject)
        mask = self.model.categories.likely(self.grades.code)
        return location.position(subject, mask, self.grades.samples.points, self.nodes, self.bearing)

    def _cross_validated(self, held: SampleSet | None) -> tuple[str, SampleSet, np.ndarray]:
        """Return the name of the test samples' source, those samples, and draws [variable, sample, draw]."""
        grades = self.grades
        samples = held or grades.samples
        order, holes = self.rng.permutation(len(samples)), []
        if held:  # Whole holes, in a random order.
            numbers = np.unique(held.hole_numbers, return_inverse=True)[1]
            order = np.argsort(order[numbers], kind="stable")
        chosen = np.sort((order if held else order[self.modelled[order]])[:_MOST_SAMPLES])
        if held:
            holes = [
                np.flatnonzero(numbers[chosen] == n) for n in np.flatnonzero(np.bincount(numbers[chosen]) > 1)
            ]
        fields = self.rng.standard_normal((len(grades.covariances), len(chosen), distributions.DRAWS))
        for indices, problem in self.model.problems(grades, in_place=True):
            search = problem.sample_search()
            barred, k = None if held else search.holes[chosen], problem.most_samples
            fields[indices] = distributions.predicted(
                problem.covariance,
                search,
                problem.values,
                samples.points[chosen],
                max(k, 32),
                barred,
                problem.mean.ordinary,
                fields[indices],
                holes,
                problem.noise,
            )
        source = (
            "the validation file"
            if held
            else "left-out samples"
            if samples.named_holes is None
            else "left-out holes"
        )
        tested = samples.take(chosen)
        return (
            source,
            tested,
            _back_transformed(
                grades,
                fields,
                tested.points[:, None],
                None if held else tested.folds(grades.transform.origin),
            ),
        )

    def _variable(
        self, index: int, is_held: bool, source: str, tested: SampleSet, drawn: np.ndarray
    ) -> VariableEvidence:
        """Check one grade's histogram, swaths, variogram and predictions, and return their pictures."""
        grades, grid = self.grades, self.grid
        subject, simulated = (grades.variables[index], grades.domain), self.simulated[index]
        samples = grades.samples.take(is_measured := np.isfinite(grades.samples.values[:, index]))
        values, weights = samples.values[:, index], samples.weights
        mass = grades.mass_of(subject[0])
        masses, drawn_masses = np.ones(len(values)), None
        if mass:
            masses = masses_at(grades, subject[0], grades.samples.values.T)[is_measured]
            drawn_masses = masses_at(grades, subject[0], self.simulated)
        if not grades.transform.steps or np.ptp(weights[weights > 0]) == 0:
            chosen = self.bearing[np.isfinite(grades.samples.values[:, index])]
            automatic = default_weights(self.model.categories, grades.code, samples, chosen)
            if not grades.transform.steps:  # Gaussian values have no weights of their own.
                weights = automatic
            elif chosen.all() or weights[~chosen].any():  # Else they are automatic, and happen to be equal.
                self.checks.append(distributions.clustering(subject, values, automatic, masses))
        weights = weights * masses
        histogram, checks = distributions.histogram(subject, values, weights, simulated, drawn_masses)
        model = averaged_over_frames(
            grades.covariances[index if grades.fields == grades.variables else 0], grades.orientation
        )
        swaths, more = location.swaths(
            subject,
            grid,
            model,
            (samples.points, values, weights),
            self.nodes,
            simulated,
            None if drawn_masses is None else (masses, drawn_masses),
        )
        self.checks += [each.resting_on(distributions.effective_count(weights)) for each in (*checks, *more)]
        variograms: list[DirectionFindings] = []
        if grades.transform.steps:  # Gaussian values have theirs already.
            measured = samples.points, values, grades.scores[is_measured]
            variograms, check = grade_variogram(
                subject, pair_model(grades), index, measured, self.graded, grid
            )
            self.checks.append(check)
        plot, prediction, known = None, None, np.isfinite(tested.values[:, index])
        if known.any():
            holes = len(np.unique(tested.hole_numbers[known]))
            plot, check = distributions.accuracy(
                subject, source, tested.values[known, index], drawn[index][known], holes
            )
            self.checks.append(check)
        if known.any() and is_held:
            prediction, checks = held_back.predictions(
                subject, tested.values[known, index], drawn[index][known], tested.hole_numbers[known]
            )
            self.checks += checks
        return VariableEvidence(subject[0], histogram, swaths, plot, variograms, prediction, mass)

    def _field(self, index: int) -> list[DirectionFindings]:
        """Check the variograms of one Gaussian field, and return them by direction."""
        grades, grid = self.grades, self.grid
        subject, model = (grades.fields[index], grades.domain), grades.covariances[index]
        # A factor is measured where all the grades are.
        needed = [index] if grades.fields == grades.variables else slice(None)
        own = declustering.samples_for_variogram(self.modelled)
        own = own & np.isfinite(grades.samples.values[:, needed]).all(axis=1)
        samples = grades.samples.take(own)
        try:
            curves = curves_in(
                samples.points,
                grades.unseen_scores[own, index],
                samples.named_holes,
                grid.dimension,
                model,
                grades.orientation,
            )
        except CannotFit:
            curves = []
        # Probes lie along fixed directions, which see all the local frames.
        directions, checks = continuity.against_realizations(
            subject,
            averaged_over_frames(model, grades.orientation),
            self.probes,
            index,
            grid,
            grades.cells[index] if grades.cells else None,
            [] if grades.orientation else curves,
        )
        directions += [continuity.without_realizations(model, each) for each in curves if grades.orientation]
        checks = [*continuity.against_samples(subject, model, curves, len(samples)), *checks]
        if len(grades.samples):
            count = min(len(samples), 3 * len(np.unique(samples.hole_numbers)))
            checks.append(continuity.fit_to_points(subject, model, curves, count))
        mixed = grades.variables if grades.transform.mixes else ()
        self.checks += [replace(check, grades=mixed) for check in checks]
        return directions

    def _relations(self) -> Relations:
        """Check the correlations and sums of grades that were simulated jointly."""
        grades, closure = self.grades, self.grades.transform.steps[0]
        names, samples = grades.variables, grades.samples
        subject, nodes = (", ".join(names), grades.domain), self.simulated.reshape(len(names), -1).T
        nodes = nodes[self.rng.permutation(len(nodes))[: 10 * _MOST_SAMPLES]].astype(float)
        expected = self._correlations(samples.values, samples.weights)
        found = self._correlations(nodes, np.ones(len(nodes)))
        i, j = np.unravel_index(np.nan_to_num(np.abs(found - expected)).argmax(), found.shape)
        finding = (
            f"The rank correlation of {names[i]} and {names[j]} is {found[i, j]:.2f}, "
            f"and the samples' is {expected[i, j]:.2f}"
        )
        limit = 0.1 + np.sqrt(np.square(samples.weights).sum()) / samples.weights.sum()
        self.checks.append(
            Check.of(
                "correlation",
                subject,
                abs(found - expected)[i, j],
                limit,
                finding,
                'Use factors = "ppmt", with more steps.',
                effect=effects.of_correlation((found - expected)[i, j]),
            ).resting_on(np.isfinite(samples.values[:, [i, j]]).all(axis=1).sum())
        )
        factors, total = (
            (closure.factors, closure.total) if isinstance(closure, LogRatio) else (np.zeros(0), np.nan)
        )
        if parts := len(factors):
            top = (nodes[:, :parts] @ factors).max()
            finding = f"The largest sum of the parts is {rounded(top)}, of a total of {rounded(total)}"
            self.checks.append(
                Check.of(
                    "sum",
                    subject,
                    top / total,
                    1 + 1e-5,
                    finding,
                    "Check the total.",
                    effect=max(top / total - 1, 0),
                )
            )
        shown = samples.values[self.rng.permutation(len(samples))[:_MOST_SAMPLES]]
        further = self._cross_variograms(), self._variations(nodes)
        return Relations(names, shown, nodes[:_MOST_SAMPLES], expected, found, factors, total, *further)

    def _correlations(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the rank correlations of `values` [row, variable], with a product's grades by its mass."""
        grades, matrix = self.grades, np.eye(len(self.grades.variables))
        if not grades.masses:
            return rank_correlations(values, weights)
        masses = all_masses(grades, values.T)
        for i, j in combinations(range(len(matrix)), 2):
            own = weights * np.sqrt(masses[i] * masses[j])
            matrix[i, j] = matrix[j, i] = rank_correlations(values[:, [i, j]], own)[0, 1]
        return matrix

    def _cross_variograms(self) -> list[CrossVariogram]:
        """Check the cross-variogram of each two grades, and return their pictures."""
        grades = self.grades
        samples = grades.samples.take(declustering.samples_for_variogram(self.modelled))
        is_drawn = np.isfinite(self.probes.values[0, 0])
        measured, drawn = samples.values.T[:, None], self.graded.values[:, :MOST_REALIZATIONS, is_drawn]
        sides = (samples.points, measured), (node_points(self.grid, self.probes.nodes[is_drawn]), drawn)
        sampled, probed = (
            Scored(points, scores_among(samples.values.T, values), all_masses(grades, values))
            for points, values in sides
        )
        found = cross_variograms(
            (grades.variables, grades.domain),
            averaged_over_frames(grades.covariances[0], grades.orientation),
            sampled,
            probed,
            min(len(samples), 3 * len(np.unique(samples.hole_numbers))),
            'The grades go together otherwise at this distance. Try factors = "maf", or another `lag`.',
        )
        if not found:
            return []
        self.checks.append(found[1])
        return found[0]

    def _variations(self, nodes: np.ndarray) -> list[VariationMatrix]:
        """Check the variation matrix of each composition, against `nodes` [node, variable]."""
        grades, samples, matrices = self.grades, self.grades.samples, []
        for columns, closure in compositions(grades.transform.steps[0]):
            names = grades.variables[columns]
            sampled, drawn = (
                Weighted(values[:, columns], weights * masses_at(grades, names[0], values.T))
                for values, weights in ((samples.values, samples.weights), (nodes, np.ones(len(nodes))))
            )
            if found := variation_matrix(names, grades.domain, closure, sampled, drawn):
                matrices.append(found[0])
                self.checks.append(found[1])
        return matrices
