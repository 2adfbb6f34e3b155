"""The plain data types that hold all that an exploration finds. Its page is drawn from them alone."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hpcsim.analysis.declustering import CellScan
from hpcsim.analysis.rock_statistics import Contacts, Indicators, Proportions
from hpcsim.analysis.variograms.curves import VariogramCurve
from hpcsim.analysis.variograms.experimental import Experimental
from hpcsim.covariance.model import Covariance

BIGAUSSIAN = np.pi**-0.5  # In a Gaussian field, this is the madogram over the root of the variogram.
FEW_PAIRS = 30  # A point of a variogram with fewer pairs is not trusted.

Table = dict[str, dict[str, float]]  # The numbers are keyed by row, and then by column.


class SampleHistogram(NamedTuple):
    """The percentage of a variable's samples in each bar, both raw and after capping and weighting."""

    edges: np.ndarray
    raw: np.ndarray
    weighted: np.ndarray
    tail: float | None  # If this is set, the last bar also holds all values above it.


class ProbabilityCurve(NamedTuple):
    """The points of a probability plot: the positive raw values, in order, and their declustered scores."""

    values: np.ndarray
    scores: np.ndarray


class CapTrials(NamedTuple):
    """The metal that top caps would cut, as a table of the usual caps and as a curve."""

    table: Table
    caps: np.ndarray  # The caps of the curve, which rise to the highest value.
    metal_cut: np.ndarray  # The share of the metal above each of `caps`.


@dataclass(frozen=True, eq=False)
class SourcePairs:
    """One variable's trusted samples that have close partners of an inexact source."""

    variable: str
    source: str
    samples: int  # The number of the source's samples, paired or not.
    trusted: np.ndarray  # [pair]
    partners: np.ndarray  # [pair]: the mean of the source's close samples, with their bias
    ratio: float  # The source's mean over the trusted samples' mean, among the pairs.
    doubt: float  # The ratio's relative standard error.
    bias: float  # The source's bias as the job uses it, fitted or given.
    error: float

    @property
    def title(self) -> str:
        return f"{self.variable} from {self.source}"


@dataclass(frozen=True, eq=False)
class VariableSummary:
    """The statistics, histogram and declustering of one variable's samples in one domain.

    It has a probability curve and trials of caps only if the values vary and none is negative.
    """

    name: str
    units: str | None
    dimension: int
    points: np.ndarray
    raw: np.ndarray
    holes: int
    zeros: int
    cap: float | None
    declustering: str  # The job's method, or "weights" for a column of them.
    effective: float  # The weights are worth this many samples of equal weight.
    scan: CellScan
    cell: list[float]
    is_cell_given: bool
    is_cell_used: bool
    far: int  # The number of samples that automatic declustering leaves out for being far from the domain.
    equal_mean: float  # Both means are those of the capped values.
    weighted_mean: float
    weighting: str  # The name of the row of `statistics` that has the cap and the weights.
    statistics: Table
    histogram: SampleHistogram
    probability: ProbabilityCurve | None
    trials: CapTrials | None


class LagMap(NamedTuple):
    """A variogram map: the experimental variogram at every lag of one plane."""

    title: str
    labels: tuple[str, str]
    axes: np.ndarray  # [2, 3]: across and up the picture
    half_extent: np.ndarray  # [2]: the lags at its edges
    stretch: float  # the vertical exaggeration
    values: np.ndarray  # [up, across]: NaN where there are too few pairs


class OfferedFormula(NamedTuple):
    """A variogram model that approximates a field's covariance table, for the methods that refuse tables."""

    covariance: Covariance
    model: str  # The covariance in words.
    toml: str
    gap: float  # Its RMS difference from the table, as a share of the sill.
    dimension: int


@dataclass(frozen=True, eq=False)
class FieldContinuity:
    """One Gaussian field's variogram model, and the experimental variograms and maps to set beside it.

    The maps, curves and ratios leave out whatever has too few pairs of samples.
    """

    name: str
    covariance: Covariance
    model: str  # The covariance in words.
    toml: str  # The covariance as a table to paste into the job.
    fitted: bool
    is_local: bool
    formula: OfferedFormula | None = None
    maps: list[LagMap] = field(default_factory=list)
    curves: list[VariogramCurve] = field(default_factory=list)
    bigaussian: dict[str, Experimental] = field(default_factory=dict)


class Loadings(NamedTuple):
    """The correlations of each variable's normal scores with each factor."""

    variables: tuple[str, ...]
    factors: tuple[str, ...]
    values: np.ndarray  # [variable, factor]


class TrendSwath(NamedTuple):
    """The weighted means of normal scores, their trend and their residuals, in slices along one grid axis."""

    name: str
    axis: int
    middles: np.ndarray
    samples: np.ndarray
    trend: np.ndarray
    residuals: np.ndarray


@dataclass(frozen=True, eq=False)
class Exploration:
    """All that is found about one population: the variables that are simulated together in one domain."""

    title: str
    samples: int
    variables: list[VariableSummary]
    loadings: Loadings | None
    fields: list[FieldContinuity]
    swaths: list[TrendSwath]  # There are none without a trend.


@dataclass(frozen=True, eq=False)
class LoggedRocks:
    """The counts, proportions, contacts and indicator variograms of the logged rock types.

    Each array has one value for each type.
    """

    samples: np.ndarray
    holes: np.ndarray
    contact_counts: np.ndarray
    sample_shares: np.ndarray
    proportions: Proportions
    contacts: Contacts
    variograms: list[Indicators]


class DomainDistribution(NamedTuple):
    """The declustered distribution of one variable's raw values in one domain."""

    raw: np.ndarray
    extremes: tuple[float, float]
    mean: float
    percentiles: np.ndarray  # P1 to P99.

    def at(self, *percents: int) -> np.ndarray:
        """Return the percentiles with these numbers, such as `at(10, 50, 90)`."""
        return self.percentiles[np.array(percents) - 1]


class ContactProfile(NamedTuple):
    """A variable's mean in classes of distance on both sides of a contact between two domains."""

    names: tuple[str, str]
    counts: np.ndarray  # [side, class]
    distances: np.ndarray  # [side, class]: the mean distance of the samples in the class
    means: np.ndarray  # [side, class]
    span: float
    soft: float | None  # The distance of the job's soft boundary, if it gives one.


@dataclass(frozen=True, eq=False)
class BetweenDomains:
    """One variable's distributions in the domains that have it, and its profiles across their contacts."""

    name: str
    spreads: dict[str, DomainDistribution]
    pairs: list[tuple[str, str]]  # The domains that are worth comparing percentile by percentile.
    profiles: list[ContactProfile]


@dataclass(frozen=True, eq=False)
class BetweenVariables:
    """The raw values of all the variables in one domain, and their rank correlations."""

    domain: str
    raw: np.ndarray  # [place, variable], with NaN where it is not measured
    rank_correlations: np.ndarray  # [variable, variable]


@dataclass(frozen=True, eq=False)
class DomainComparison:
    """The comparisons of each variable between domains, and of the variables within each domain."""

    units: dict[str, str | None]  # Every variable's units, in the order of the arrays.
    between_domains: list[BetweenDomains]
    left_off: int  # The number of contacts, those with the fewest samples, that get no profile.
    between_variables: list[BetweenVariables]
