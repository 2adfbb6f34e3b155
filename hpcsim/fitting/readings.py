"""The Gaussian value, and the variance of its error, that an inexact sample stands for.

A source reads the true grade times a lognormal factor. In normal scores that error is neither additive nor of
one size, so it is simulated through the transform. Each sample then becomes the Gaussian value and the error
variance that, kriged alone, give the true score its right mean and variance.
"""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from hpcsim.fitting.composition import Composer
from hpcsim.fitting.sets import GradeSet
from hpcsim.model.grades import GradeModel, SampleSet
from hpcsim.transforms.logratio import LogRatio

DRAWS = 40_000
_EDGES = [
    NormalDist().cdf(score) for score in np.arange(-3, 3.1, 0.25)
]  # The edges of the classes of readings.
_LEAST_LEFT, _MOST_LEFT = 1e-4, 0.99  # The bounds on a score's variance, once the sample is known.


def grades_of(grades: GradeModel, fields: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the grades [draw, variable] that Gaussian `fields` [draw, field] stand for at `points`."""
    chain, rows = grades.transform, list(np.array(fields.T, np.float32, order="C"))
    return np.array(chain.back_transform_fields(rows, chain.levels(points)), float).T


def with_error(values: np.ndarray, error: np.ndarray | float, deviates: np.ndarray) -> np.ndarray:
    """Multiply by lognormal factors that have a mean of 1 and the standard deviation `error`."""
    deviation = np.sqrt(np.log1p(np.square(error)))
    return values * np.exp(deviation * (deviates - deviation / 2))


def scores_and_noise(
    grade_set: GradeSet, grades: GradeModel, samples: SampleSet, error: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the Gaussian values [sample, field] of unbiased `samples`, and the variances of their errors."""
    if grade_set.first.is_gaussian:
        return samples.values, np.broadcast_to(error**2, samples.values.shape)
    rng, count = np.random.default_rng(0), len(grades.covariances)
    places = grades.samples.points[rng.integers(len(grades.samples), size=DRAWS)]
    truths = rng.standard_normal((DRAWS, count))
    exact = grades_of(grades, truths, places)
    read = with_error(exact, error, rng.standard_normal(exact.shape))
    usual, (scores, noise) = np.median(exact, axis=0), np.empty((2, len(samples), count))
    # A grade that is missing takes its usual value in the draws too, which then show what that loses.
    patterns, which = np.unique(np.isnan(samples.values), axis=0, return_inverse=True)
    for number, is_missing in enumerate(patterns):
        own = samples.take(rows := which.ravel() == number)
        drawn, found = (
            _fields(grade_set, grades, np.where(is_missing, usual, values), points)
            for values, points in ((read, places), (own.values, own.points))
        )
        for field in range(count):
            mean, left = _given_readings(truths[:, field], drawn[:, field], found[:, field])
            scores[rows, field], noise[rows, field] = mean / (1 - left), left / (1 - left)
    return scores, noise


def corrected(grade_set: GradeSet, samples: SampleSet, bias: np.ndarray) -> SampleSet:
    """Return the samples without their bias, and then cut to any caps."""
    return replace(samples, values=np.minimum(samples.values / bias, caps_of(grade_set)))


def caps_of(grade_set: GradeSet) -> np.ndarray:
    """Return each variable's cap, which is infinite where it has none."""
    return np.array([np.inf if each.rules.cap is None else each.rules.cap for each in grade_set.members])


def _fields(grade_set: GradeSet, grades: GradeModel, values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the fields [sample, field] that these values would have if they were exact."""
    chain, values = grades.transform, np.minimum(values, caps_of(grade_set))
    if isinstance(grade_set.composer, Composer) and isinstance(closure := chain.steps[0], LogRatio):
        # The trusted samples come first, since they show what sums and least values are usual.
        trusted = grades.samples.values[np.isfinite(grades.samples.values).all(axis=1)]
        both = np.vstack([trusted, values])
        values = grade_set.composer.cleaned(closure, both, both.copy(), lambda text: None, len(trusted))
        values = values[len(trusted) :]
    return chain.apply(values, chain.levels(points))


def _given_readings(
    truths: np.ndarray, drawn: np.ndarray, found: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the variance of the true value behind each inexact reading in `found`.

    They are learnt from simulated pairs of true values, `truths`, and their readings, `drawn`.
    """
    classes = np.unique(np.searchsorted(np.quantile(drawn, _EDGES), drawn), return_inverse=True)[1]
    counts = np.bincount(classes)
    centres, means = (np.bincount(classes, each) / counts for each in (drawn, truths))
    left = np.bincount(classes, (truths - np.interp(drawn, centres, means)) ** 2) / counts
    return np.interp(found, centres, means), np.interp(found, centres, left).clip(_LEAST_LEFT, _MOST_LEFT)
