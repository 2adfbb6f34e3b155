"""These plain data types hold all that an exploration finds. Its page is drawn from them alone."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hpcsim.analysis.declustering import CellScan
from hpcsim.analysis.rock_statistics import Contacts, Indicators, Proportions
from hpcsim.analysis.variograms.curves import Curve
from hpcsim.analysis.variograms.experimental import Experimental
from hpcsim.covariance.model import Covariance

BIGAUSSIAN = np.pi**-0.5  # In a Gaussian field, this is the madogram over the root of the variogram.
FEW_PAIRS = 30  # A point of a variogram with fewer pairs is not trusted.

Table = dict[str, dict[str, float]]  # The numbers are keyed by row, and then by column.


class Histogram(NamedTuple):
    """A histogram gives the percentage of the samples in each bar, before and after the cap and weights."""

    edges: np.ndarray
    raw: np.ndarray
    weighted: np.ndarray
    tail: float | None  # If this is set, the last bar also holds all values above it.


class ProbabilityCurve(NamedTuple):
    """A probability curve pairs the positive raw values, in order, with their declustered normal scores."""

    values: np.ndarray
    scores: np.ndarray


class CapTrials(NamedTuple):
    """The trials say how much metal each cap would cut, as a table of usual caps and as a curve."""

    table: Table
    caps: np.ndarray  # These grow up to the highest value.
    metal_cut: np.ndarray  # This is the share of the metal above each of `caps`.


@dataclass(frozen=True, eq=False)
class SourcePairs:
    """One variable's trusted samples that have close partners of an inexact source."""

    variable: str
    source: str
    samples: int  # All that the source has.
    trusted: np.ndarray  # [pair]
    partners: np.ndarray  # [pair]: the mean of the source's close samples, with their bias
    ratio: float  # Of the pairs' means.
    doubt: float  # The ratio's relative standard error.
    bias: float  # As the job uses it, fitted or given.
    error: float

    @property
    def title(self) -> str:
        return f"{self.variable} from {self.source}"


@dataclass(frozen=True, eq=False)
class VariableSummary:
    """A summary describes one variable's samples in one domain.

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
    declustering: str  # This is the job's method, or "weights" for a column of them.
    effective: float  # The weights are worth this many samples of equal weight.
    scan: CellScan
    cell: list[float]
    is_cell_given: bool
    is_cell_used: bool
    far: int  # Automatic cells leave out this many samples.
    equal_mean: float  # Both means are those of the capped values.
    weighted_mean: float
    weighting: str  # This names the row of `statistics` that has the cap and the weights.
    statistics: Table
    histogram: Histogram
    probability: ProbabilityCurve | None
    trials: CapTrials | None


class LagMap(NamedTuple):
    """A lag map holds the experimental variogram at every lag of one plane."""

    title: str
    labels: tuple[str, str]
    axes: np.ndarray  # [2, 3]: across and up the picture
    half_extent: np.ndarray  # [2]: the lags at its edges
    stretch: float  # the vertical exaggeration
    values: np.ndarray  # [up, across]: NaN where there are too few pairs


class OfferedFormula(NamedTuple):
    """A formula that follows a field's covariance table, for the methods that refuse tables."""

    covariance: Covariance
    model: str  # This is the covariance in words.
    toml: str
    gap: float  # This is its RMS difference from the table, as a share of the sill.
    dimension: int


@dataclass(frozen=True, eq=False)
class FieldContinuity:
    """This holds one Gaussian field's variogram model, and what the samples show beside it.

    The maps, curves and ratios leave out whatever has too few pairs of samples.
    """

    name: str
    covariance: Covariance
    model: str  # This is the covariance in words.
    toml: str  # This is the covariance as a table to paste into the job.
    fitted: bool
    is_local: bool
    formula: OfferedFormula | None = None
    maps: list[LagMap] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)
    bigaussian: dict[str, Experimental] = field(default_factory=dict)


class Loadings(NamedTuple):
    """The loadings are the correlations of each variable's normal scores with each factor."""

    variables: tuple[str, ...]
    factors: tuple[str, ...]
    values: np.ndarray  # [variable, factor]


class TrendSwath(NamedTuple):
    """A swath gives weighted means of normal scores in slices along one axis of the grid."""

    name: str
    axis: int
    middles: np.ndarray
    samples: np.ndarray
    trend: np.ndarray
    residuals: np.ndarray


@dataclass(frozen=True, eq=False)
class Exploration:
    """An exploration describes one population: the variables that are simulated together in one domain."""

    title: str
    samples: int
    variables: list[VariableSummary]
    loadings: Loadings | None
    fields: list[FieldContinuity]
    swaths: list[TrendSwath]  # There are none without a trend.


@dataclass(frozen=True, eq=False)
class LoggedRocks:
    """This describes the rock types as they are logged. Each array has one value for each type."""

    samples: np.ndarray
    holes: np.ndarray
    contact_counts: np.ndarray
    sample_shares: np.ndarray
    proportions: Proportions
    contacts: Contacts
    variograms: list[Indicators]


class Spread(NamedTuple):
    """A spread is the declustered distribution of one variable's raw values in one domain."""

    raw: np.ndarray
    extremes: tuple[float, float]
    mean: float
    percentiles: np.ndarray  # These run from P1 to P99.

    def at(self, *percents: int) -> np.ndarray:
        """Return the percentiles with these numbers."""
        return self.percentiles[np.array(percents) - 1]


class ContactProfile(NamedTuple):
    """A profile gives a variable's mean in classes of distance on both sides of a contact."""

    names: tuple[str, str]
    counts: np.ndarray  # [side, class]
    distances: np.ndarray  # [side, class]: the mean distance of the samples in the class
    means: np.ndarray  # [side, class]
    span: float
    soft: float | None  # This is the job's soft distance, if it gives one.


@dataclass(frozen=True, eq=False)
class BetweenDomains:
    """This compares one variable between the domains that have it."""

    name: str
    spreads: dict[str, Spread]
    pairs: list[tuple[str, str]]  # These domains are worth comparing percentile by percentile.
    profiles: list[ContactProfile]


@dataclass(frozen=True, eq=False)
class BetweenVariables:
    """This compares all variables within one domain."""

    domain: str
    raw: np.ndarray  # [place, variable], with NaN where it is not measured
    rank_correlations: np.ndarray  # [variable, variable]


@dataclass(frozen=True, eq=False)
class Comparison:
    """A comparison sets the domains beside each other, and the variables within each."""

    units: dict[str, str | None]  # This lists every variable, in the order of the arrays.
    between_domains: list[BetweenDomains]
    left_off: int  # This many contacts, which have the fewest samples, get no profile.
    between_variables: list[BetweenVariables]
