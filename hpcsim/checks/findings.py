"""What validation finds: checks, and the numbers behind their pictures."""

from dataclasses import dataclass, field, replace

import numpy as np

from hpcsim.analysis.category_scores import Reliability
from hpcsim.analysis.rock_statistics import Contacts, Indicators, Proportions
from hpcsim.journal import Note

COLUMNS = ("name", "variable", "domain", "value", "limit", "passed", "reason")  # Those of checks.json.
LEAST_SAMPLES = 20  # Effective ones. With fewer, chance would excuse almost anything.
WIDEST = 0.26  # No error in a mean grade or in metal passes beyond this, however skewed the samples are.


@dataclass(frozen=True)
class Check:
    """One test of a result against its samples or its model. It passes if `value` is at most `limit`.

    A report keeps the `reason`, so that is the same for every caller, and spells out no option.
    """

    name: str
    variable: str
    domain: str
    value: float
    limit: float
    passed: bool
    reason: str  # What was found, and after a failure the advice.
    effect: float | None  # About the share by which the gap moves the figures, if that is known.
    advice: str  # What to do about a failure. It is empty for a pass.
    grades: tuple[str, ...] = ()  # If the `variable` is a factor, the grades that it mixes.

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
        *,
        effect: float | None,
    ) -> "Check":
        """Judge the `value` of a variable in a domain. A `limit` that allows for chance stops at `widest`."""
        if widest < value <= limit:
            advice = (
                f"The values vary so widely that this may be chance, but it is too much to pass. {advice}"
            )
        limit = min(limit, widest)
        passed = bool(value <= limit)
        reason = f"{finding}." if passed else f"{finding}. {advice}"
        value, limit = (float(f"{each:.4g}") for each in (value, limit))
        effect = None if effect is None else float(f"{effect:.3g}")
        return cls(name, *subject, value, limit, passed, reason, effect, "" if passed else advice)

    @property
    def row(self) -> dict[str, str | float | bool]:
        """The check as a row of checks.json."""
        return {name: getattr(self, name) for name in COLUMNS}

    @property
    def is_judged(self) -> bool:
        """Whether there was enough evidence to set the check a limit."""
        return not np.isnan(self.limit)

    def resting_on(self, count: float, least: float = LEAST_SAMPLES, noun: str = "samples") -> "Check":
        """Return the check, or one that fails with no limit if its `count` of evidence is too small."""
        if count >= least - 1e-6:
            return self
        reason = f"Too few {noun} to judge: they count as {count:,.0f}, and it takes {np.ceil(least):,.0f}."
        return replace(self, limit=np.nan, passed=False, reason=f"{reason} {self.reason}")


@dataclass(frozen=True, eq=False)
class Histogram:
    """The histograms of the samples and of simulated points. Checks: histogram, mean, declustering."""

    edges: np.ndarray  # [bin + 1]
    sample_shares: np.ndarray  # [bin], declustered
    shares: np.ndarray  # [realization, bin]
    sample_quantiles: np.ndarray  # [quantile]
    quantiles: np.ndarray  # [realization, quantile]


@dataclass(frozen=True, eq=False)
class Swath:
    """Mean grades in slices across one axis of the grid, NaN where there is nothing. Check: swath."""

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
class DirectionFindings:
    """The variograms of the model, the realizations and the samples, along one direction.

    Checks: variogram, variogram_fit, variogram_reproduction, grade_variogram.
    """

    title: str
    model_lags: np.ndarray
    model: np.ndarray
    lags: np.ndarray  # It may be empty.
    simulated: np.ndarray  # [realization, lag]
    sample_lags: np.ndarray  # It may be empty.
    samples: np.ndarray


@dataclass(frozen=True, eq=False)
class Prediction:
    """Predicted and actual grades at held-back samples. Checks: bias, conditional_bias, hole_means."""

    predicted: np.ndarray  # [sample]: the mean of the draws
    actual: np.ndarray
    hole_means: np.ndarray  # [hole], of those with several samples
    hole_bands: np.ndarray  # [3, hole]: P10, P50 and P90


@dataclass(frozen=True, eq=False)
class VariableEvidence:
    """The numbers behind the pictures of one grade's checks. A grade with no samples has none."""

    name: str
    histogram: Histogram
    swaths: list[Swath]
    accuracy: Accuracy | None
    variograms: list[DirectionFindings]  # In the grade's own units.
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
    """How jointly simulated grades go together, in samples and nodes. Checks: correlation, sum."""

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
    """The checks of one grade, or of grades that are transformed jointly, in one domain."""

    title: str
    variables: list[VariableEvidence]
    variograms: dict[
        str, list[DirectionFindings]
    ]  # By Gaussian field, which is the `variable` of its checks.
    relations: Relations | None
    checks: list[Check]


@dataclass(frozen=True, eq=False)
class RockScores:
    """How well the rock types of held-back samples are predicted. Check: reliability.

    Each pair has the score of the model's probabilities, and then that of plain proportions.
    """

    source: str
    count: int
    accuracy: tuple[float, float]
    brier: tuple[float, float]
    reliability: Reliability


@dataclass(frozen=True, eq=False)
class GeologyFindings:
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
    """All the checks of a result, with the numbers behind their pictures."""

    chapters: list[Chapter]
    convergence: list[Convergence]
    tonnages: list[Tonnage]
    geology: GeologyFindings | None
    general: list[Check]  # Those of no chapter: convergence, grade_tonnage, method_bias.
    notes: list[Note] = field(default_factory=list)
    # Those of correlated grades that each have their own model, by domain. Their checks are `general`.
    cross_variograms: dict[str, list[CrossVariogram]] = field(default_factory=dict)

    @property
    def checks(self) -> list[Check]:
        """Every check: those of the grades, of the geology and of the whole result."""
        own = [check for each in (*self.chapters, self.geology) if each for check in each.checks]
        return [*own, *self.general]
