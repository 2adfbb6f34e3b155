"""What validation finds: checks, and the numbers behind their pictures."""

from dataclasses import dataclass, field, replace

import numpy as np

from hpcsim.analysis.category_scores import Reliability
from hpcsim.analysis.rock_statistics import Contacts, Indicators, Proportions
from hpcsim.journal import Note

LEAST_SAMPLES = 20  # Effective ones. With fewer, chance would excuse almost anything.
WIDEST = 0.26  # No error in a mean grade or in metal passes beyond this, however skewed the samples are.


@dataclass(frozen=True)
class Check:
    """It passes when `value` is at most `limit`. `reason` gives the finding and, on failure, advice.

    A report keeps the reason, so it is the same for every caller, and spells out no option.
    """

    name: str
    variable: str
    domain: str
    value: float
    limit: float
    passed: bool
    reason: str

    @classmethod
    def of(
        cls,
        name: str,
        subject: tuple[str, str],
        value: float,
        limit: float,
        finding: str,
        advice: str,
        widest: float = np.inf,
    ) -> "Check":
        """A `limit` that allows for chance stops at `widest`."""
        if widest < value <= limit:
            advice = f"There are too few samples to judge whether so large a gap is chance. {advice}"
        limit = min(limit, widest)
        passed = bool(value <= limit)
        reason = f"{finding}." if passed else f"{finding}. {advice}"
        return cls(name, *subject, float(f"{value:.4g}"), float(f"{limit:.4g}"), passed, reason)

    def as_note(self) -> Note:
        """Return the warning of a check that has failed."""
        subject = ", ".join(filter(None, [self.name, self.variable, self.domain]))
        return Note(f"{subject}: {self.reason}", "warning", subject=self.variable)

    def resting_on(self, count: float, least: float = LEAST_SAMPLES, noun: str = "samples") -> "Check":
        """With too little evidence a check has no limit, and does not pass."""
        if count >= least - 1e-6:
            return self
        reason = f"Too few {noun} to judge: they count as {count:,.0f}, and it takes {np.ceil(least):,.0f}."
        return replace(self, limit=np.nan, passed=False, reason=f"{reason} {self.reason}")


@dataclass(frozen=True, eq=False)
class Histogram:
    """Points against points. Checks: histogram, mean, declustering."""

    edges: np.ndarray  # [bin + 1]
    sample_shares: np.ndarray  # [bin], declustered
    shares: np.ndarray  # [realization, bin]
    sample_quantiles: np.ndarray  # [quantile]
    quantiles: np.ndarray  # [realization, quantile]


@dataclass(frozen=True, eq=False)
class Swath:
    """Means in slices across one axis of the grid, NaN where there is nothing. Check: swath."""

    axis: str
    centres: np.ndarray  # [slice]
    samples: np.ndarray
    nearest: np.ndarray
    kriged: np.ndarray
    simulated: np.ndarray  # [realization, slice]
    counts: np.ndarray  # [slice]: of samples


@dataclass(frozen=True, eq=False)
class Accuracy:
    """The share of held-back samples within each central probability interval. Check: accuracy."""

    source: str  # Such as "left-out holes".
    count: int
    intervals: np.ndarray
    shares: np.ndarray


@dataclass(frozen=True, eq=False)
class Direction:
    """Along one direction. Checks: variogram, variogram_fit, variogram_reproduction, grade_variogram."""

    title: str
    model_lags: np.ndarray
    model: np.ndarray
    lags: np.ndarray  # It may be empty.
    simulated: np.ndarray  # [realization, lag]
    sample_lags: np.ndarray  # It may be empty.
    samples: np.ndarray


@dataclass(frozen=True, eq=False)
class Prediction:
    """At the samples of a validation file. Checks: bias, conditional_bias, hole_means."""

    predicted: np.ndarray  # [sample]: the mean of the draws
    actual: np.ndarray
    hole_means: np.ndarray  # [hole], of those with several samples
    hole_bands: np.ndarray  # [3, hole]: P10, P50 and P90


@dataclass(frozen=True, eq=False)
class VariableEvidence:
    """Without samples there is none."""

    name: str
    histogram: Histogram
    swaths: list[Swath]
    accuracy: Accuracy | None
    variograms: list[Direction]  # In the grade's own units.
    prediction: Prediction | None
    mass: str | None = None  # The variable that weights the histogram and the swaths.


@dataclass(frozen=True, eq=False)
class CrossVariogram:
    """The cross-variogram of two grades' normal scores, over all directions. Check: cross_variogram."""

    names: tuple[str, str]
    lags: np.ndarray
    simulated: np.ndarray  # [realization, lag]
    sample_lags: np.ndarray
    samples: np.ndarray


@dataclass(frozen=True, eq=False)
class VariationMatrix:
    """The variance of the log-ratio of each two parts of a composition. Check: variation_matrix."""

    parts: tuple[str, ...]
    variable: str  # That of its check.
    samples: np.ndarray  # [part, part], declustered. It is NaN where two parts were not measured together.
    simulated: np.ndarray


@dataclass(frozen=True, eq=False)
class Relations:
    """Between joint variables. Checks: correlation, sum."""

    names: tuple[str, ...]
    samples: np.ndarray  # [sample, variable]: at most a few thousand, NaN where not measured
    simulated: np.ndarray  # [node, variable]
    sample_correlations: np.ndarray  # [variable, variable], by rank
    correlations: np.ndarray
    factors: np.ndarray  # The first variables times these are parts of `total`. Empty without log-ratios.
    total: float
    cross_variograms: list[CrossVariogram]
    variations: list[VariationMatrix]


@dataclass(frozen=True, eq=False)
class Chapter:
    """One set of variables in one domain, with its own checks."""

    title: str
    variables: list[VariableEvidence]
    variograms: dict[str, list[Direction]]  # By Gaussian field, which is the `variable` of its checks.
    relations: Relations | None
    checks: list[Check]


@dataclass(frozen=True, eq=False)
class RockScores:
    """Of the probabilities stated at held-back samples, and then of plain proportions. Check: reliability."""

    source: str
    count: int
    accuracy: tuple[float, float]
    brier: tuple[float, float]
    reliability: Reliability


@dataclass(frozen=True, eq=False)
class Geology:
    """The simulated rock types, with their own checks."""

    proportions: Proportions
    contacts: Contacts
    variograms: list[Indicators]
    scores: RockScores | None
    checks: list[Check]


@dataclass(frozen=True, eq=False)
class Convergence:
    """Running statistics of the realizations' mean grades. Check: convergence."""

    variable: str
    counts: np.ndarray
    mean: np.ndarray
    low: np.ndarray  # P10
    high: np.ndarray  # P90
    hypercube: np.ndarray | None = None  # A Latin hypercube's means, sorted. Its one count is the whole.


@dataclass(frozen=True, eq=False)
class Tonnage:
    """The share of the tonnes at or above each cutoff, and that times their grade. Check: grade_tonnage."""

    variable: str
    cutoffs: np.ndarray
    samples: np.ndarray  # [2, cutoff], declustered and at block support
    simulated: np.ndarray  # [2, cutoff, realization]
    mass: str | None = None  # For a grade of a product, the variable whose tonnes these are.


@dataclass(frozen=True, eq=False)
class Validation:
    chapters: list[Chapter]
    convergence: list[Convergence]
    tonnages: list[Tonnage]
    geology: Geology | None
    general: list[Check]  # Those of no chapter: convergence, grade_tonnage, method_bias.
    notes: list[Note] = field(default_factory=list)
    # Those of correlated grades that each have their own model, by domain. Their checks are `general`.
    cross_variograms: dict[str, list[CrossVariogram]] = field(default_factory=dict)

    @property
    def checks(self) -> list[Check]:
        own = [check for each in (*self.chapters, self.geology) if each for check in each.checks]
        return [*own, *self.general]
