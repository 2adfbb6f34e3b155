"""The keys of a job file, with their types, limits and defaults."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    PrivateAttr,
    Tag,
    ValidationInfo,
    model_validator,
)

from hpcsim.errors import InputError
from hpcsim.geometry.crs import units_of
from hpcsim.geometry.grid import Grid
from hpcsim.io.destination import expand_home
from hpcsim.job.origin import Key, Origin
from hpcsim.methods import METHODS
from hpcsim.methods.method import Feature, Method
from hpcsim.methods.problem import Ensemble
from hpcsim.mining.slopes import SLOPE_FORMS, Slopes


def _beside_job(value: Any, info: ValidationInfo) -> Path:
    """Return a file's path, taking a relative one to start at the job's folder."""
    if not isinstance(value, str | Path) or not str(value) or "\0" in str(value):
        raise ValueError("should be the name of a file, in quotes")
    return (info.context or {}).get("folder", Path.cwd()) / expand_home(value)


def _column(value: Any) -> Any:
    if (isinstance(value, str) and value.strip()) or (type(value) is int and value >= 1):
        return value
    raise ValueError("should be a column's name in quotes, or its number counted from 1")


def _mark(value: Any) -> Any:
    """Accept a finite number or a text, as a mark for no value or a label may be."""
    if type(value) is str or (type(value) in (int, float) and abs(value) < 1e308):
        return value
    raise ValueError("should be a finite number or a text in quotes")


def _squarable(size: float) -> float:
    """Refuse a length so small that its square would be lost to rounding."""
    if size < 1e-30:
        raise ValueError("should be at least 1e-30")
    return size


def _window(value: Any) -> Any:
    def is_corner(corner: Any) -> bool:
        return isinstance(corner, list) and all(type(v) in (int, float) and abs(v) < 1e30 for v in corner)

    if value in ("dense", "all") or (
        isinstance(value, list) and len(value) == 2 and all(map(is_corner, value))
    ):
        return value
    raise ValueError('should be "dense", "all", or the lowest and the highest corner, as two lists')


def _increasing(pair: list[float]) -> list[float]:
    if pair[0] >= pair[1]:
        raise ValueError("should be a lower limit and then a higher one")
    return pair


def _density(value: Any) -> Any:
    numbers = list(value.values()) if isinstance(value, dict) else [value]
    is_positive = numbers and all(type(n) in (int, float) and 0 < n < 1e30 for n in numbers)
    if isinstance(value, str) or is_positive or _kind_of_density(value) == "<file>":
        return value
    raise ValueError("should be a positive number, a table with one per domain, a variable's name, or a file")


def _kind_of_density(value: Any) -> str:
    """Return the tag that tells pydantic whether `report.density` names a file or gives values."""
    is_file = isinstance(value, dict) and isinstance(value.get("file"), str | Path)
    return "<file>" if is_file or isinstance(value, BaseModel) else "<given>"


def file_table(value: Any) -> Any:
    """Expand the short forms of a key that names a file: a path to its table, and false to None."""
    if value is False:  # TOML has no other way to take back a file that a result remembers.
        return None
    return {"file": value} if isinstance(value, str | Path) else value


File = Annotated[Path, BeforeValidator(_beside_job)]
Column = Annotated[str | int, BeforeValidator(_column)]
Mark = Annotated[float | str, BeforeValidator(_mark)]
Number = Annotated[float, Field(ge=-1e30, le=1e30)]
Length = Annotated[float, Field(gt=0, le=1e30), AfterValidator(_squarable)]
Count = Annotated[int, Field(ge=1, le=2**31 - 1)]
Neighbours = Annotated[int, Field(ge=0, le=1024)]
Lengths = Annotated[list[Length], Field(min_length=2, max_length=3)]
Counts = Annotated[list[Count], Field(min_length=2, max_length=3)]
Limits = Annotated[list[Number], Field(min_length=2, max_length=2), AfterValidator(_increasing)]
Angles = Annotated[list[Annotated[float, Field(ge=-360, le=360)]], Field(min_length=1, max_length=3)]
TableWindow = Annotated[str | list[list[float]], BeforeValidator(_window)]
Name = Annotated[str, BeforeValidator(lambda value: str(_mark(value))), Field(min_length=1)]


class Section(BaseModel):
    """A frozen table of a job's keys, which refuses unknown keys and values of the wrong type."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    def overridden_by(self, other: "Section") -> Any:
        """Return a copy in which the keys that were given in `other` replace this section's."""
        return self.model_copy(update={key: getattr(other, key) for key in other.model_fields_set})


class Dialect(Section):
    """The keys that say how a table's file is read. Each is detected if it is not given."""

    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: Column | None = None

    @property
    def dialect(self) -> dict[str, Any]:
        """These keys, as the keyword arguments of `read_table`."""
        return {key: getattr(self, key) for key in Dialect.model_fields}


class TableFile(Dialect):
    """A table's file, with the keys that say how it is read."""

    file: File


class Samples(TableFile):
    """The table `[samples]`: the file of samples, its columns, and which of its rows are used."""

    x: Column = "x"
    y: Column = "y"
    z: Column | None = None
    hole: Column | None = None
    domain: Column | None = None
    length: Column | Literal[False] | None = None
    missing: list[Mark] = []
    where: str | None = None
    source: Column | None = None
    trusted: list[Name] = []
    move_to_nodes: bool = False
    fixed: dict[Literal["x", "y", "z"], Number] = {}


class GridSection(Section):
    """The table `[grid]`: the position, size and number of the blocks, and their nodes."""

    origin: Annotated[list[Number], Field(min_length=2, max_length=3)]
    spacing: Lengths
    shape: Counts
    discretization: Counts | None = None
    azimuth: Annotated[float, Field(ge=-360, le=360)] = 0.0
    crs: Name | None = None
    units: Literal["m", "ft"] | None = None


class BlockColumns(Dialect):
    """The columns of a block model that is a table with a row per block or sub-block."""

    column: Column | None = None
    x: Column | None = None
    y: Column | None = None
    z: Column | None = None
    dx: Column | None = None
    dy: Column | None = None
    dz: Column | None = None
    missing: list[Mark] = []

    @property
    def reading(self) -> dict[str, Any]:
        """All these keys but `column`, as keyword arguments for the readers in `hpcsim.io.domains`."""
        return {key: getattr(self, key) for key in BlockColumns.model_fields if key != "column"}


class BlockFile(BlockColumns):
    """A block model's file, with its columns."""

    file: File


class DomainsFile(BlockFile):
    """A block model of labels, such as a schedule's periods, of which some may be skipped."""

    skip: list[Mark] = []


class Wireframe(Section):
    """A closed mesh that marks out a domain or guides a rock type."""

    file: File
    name: Name | None = None
    element: Name | None = None

    @property
    def domain(self) -> str:
        """The name of the ground inside: as given, or else that of the element or of the file."""
        return self.name or self.element or self.file.stem


class SoftBoundary(Section):
    """A contact across which two domains use each other's samples, up to a distance."""

    between: Annotated[list[Name], Field(min_length=2, max_length=2)]
    distance: Length
    variables: Annotated[list[str], Field(min_length=1)] | None = None

    def holds_for(self, variable: str) -> bool:
        """Say whether the boundary is soft for this variable."""
        return not self.variables or variable in self.variables


class DomainsSection(BlockColumns):
    """The table `[domains]`: fixed domains from a block model or from wireframes."""

    file: File | None = None
    wireframes: Annotated[list[Wireframe], Field(max_length=1000)] = []
    rest: Name | None = None
    skip: list[Mark] = []
    flag_samples: bool = False
    soft: list[SoftBoundary] = []


class SurfaceFile(TableFile):
    """A surface, given as a mesh or as a table of points."""

    x: Column = "x"
    y: Column = "y"
    z: Column = "z"
    missing: list[Mark] = []
    element: Name | None = None


class Mask(Section):
    """The table `[mask]`, which leaves out blocks in the air or far from the samples."""

    topography: SurfaceFile | None = None
    max_distance: Length | None = None
    max_gap: Length | None = None


class StratigraphySection(Section):
    """The table `[stratigraphy]`: the roof and floor of a seam that is simulated flat."""

    top: SurfaceFile
    bottom: SurfaceFile


class SecondaryFile(TableFile):
    """A secondary variable that is known in every block, for a local mean, a drift or cokriging."""

    column: Column
    missing: list[Mark] = []
    grid_order: bool = False
    sample_column: Column | None = None
    correlation: Annotated[float, Field(ge=-1, le=1)] | None = None
    variance_reduction: Annotated[float, Field(gt=0, le=1)] = 1.0
    score_factor: Annotated[float, Field(ge=0, le=10)] = 1.0


def _registered(name: Any) -> str:
    """Refuse a name that is not that of a simulation method."""
    if not (isinstance(name, str) and name in METHODS):
        *others, last = map(repr, METHODS)
        raise ValueError(f"should be {', '.join(others)} or {last}")
    return name


class Simulation(Section):
    """The table `[simulation]`: the method, the realizations, the support and the kind of kriging."""

    method: Annotated[str, BeforeValidator(_registered)] = "sgs"
    realizations: Annotated[int, Field(ge=1, le=1_000_000)] = 100
    seed: int = 1
    sampling: Literal["random", "lhs"] = "random"
    support: Literal["blocks", "nodes", "direct-block"] = "blocks"
    kriging: Literal["simple", "ordinary", "local-mean", "external-drift", "collocated"] = "simple"
    histogram: Literal["uncertain", "fixed"] = "uncertain"
    joint: bool = True
    paths: Count = 1
    checkpoint_minutes: Annotated[float, Field(gt=0, le=1e9)] = 10.0
    lines: Annotated[int, Field(ge=1, le=100_000)] = 1000


class RandomWalkSection(Section):
    """The table `[random_walk]`: the options of simulation by random walks."""

    auxiliary: bool = True
    auxiliary_radii: Lengths | None = None
    calibration: Literal["local", "global"] = "local"
    step: Length | None = None
    lag: Length | None = None
    cross_validation: bool = False


class SearchSection(Section):
    """The neighbourhood in which kriging looks for samples and simulated nodes."""

    radii: Lengths | None = None
    angles: Angles | None = None
    max_samples: Neighbours | None = None
    min_samples: Neighbours = 0
    max_nodes: Neighbours | None = None
    per_octant: Neighbours = 0
    per_hole: Neighbours = 0
    spread: bool = True


class StructureSection(Dialect):
    """One nested structure of a variogram: a formula with a sill and ranges, or a covariance table."""

    type: Literal["spherical", "exponential", "gaussian", "cubic", "table"]
    sill: Length | None = None
    ranges: Lengths | None = None
    angles: Angles | None = None
    base: Literal["nearest", "inverse-distance", "ensemble", "grid"] | None = None
    window: TableWindow | None = None
    cells: Annotated[int, Field(ge=100, le=4_000_000)] | None = None
    file: File | None = None
    column: Column | None = None
    missing: list[Mark] | None = None
    shape: Counts | None = None
    spacing: Lengths | None = None


class Variogram(Section):
    """A variogram model, made of a nugget and nested structures."""

    nugget: Annotated[float, Field(ge=0, le=1e30)] | None = None
    structures: list[StructureSection] = []


class GradeVariogram(Variogram):
    """A grade's variogram, which may be marked as that of the residuals from its trend."""

    of_residuals: Literal[True] | None = None


class Weighting(Section):
    """The keys that give samples their weights in the histogram, by declustering or from a column."""

    declustering: Literal["auto", "none", "cell", "nearest", "kriging"] = "auto"
    cell_size: Lengths | None = None
    weights: Column | None = None


class Reference(TableFile):
    """A reference distribution, which gives the histogram in place of the samples."""

    column: Column
    weights: Column | None = None
    missing: list[Mark] = []


class TailSection(Section):
    """The extrapolation of a histogram below its lowest value, or above its highest."""

    type: Literal["linear", "power", "hyperbolic"]
    exponent: Annotated[float, Field(ge=1e-3, le=1e3)] | None = None


class BlockTable(Dialect):
    """An optional block model of numbers, with the keys that say how it is read."""

    file: File | None = None
    missing: list[Mark] = []


class TrendSection(BlockTable):
    """A grade's trend, either smoothed from the samples with `radii` or read from a block model."""

    radii: Lengths | None = None
    column: Column | None = None


def _trend(value: Any) -> Any:
    if value in ("auto", "none") or isinstance(value, dict | BaseModel):
        return value
    raise ValueError('should be "auto", "none", or a table with radii or with a file and a column')


TrendKey = Literal["auto", "none"] | TrendSection
_Trend = Annotated[
    Annotated[Literal["auto", "none"], Tag("<word>")] | Annotated[TrendSection, Tag("<table>")],
    Discriminator(lambda value: "<word>" if isinstance(value, str) else "<table>"),
    BeforeValidator(_trend),
]


class OrientationSection(BlockTable):
    """The local directions of continuity, from a block model of angles or from surfaces."""

    azimuth: Column | None = None
    dip: Column | None = None
    roll: Column | None = None
    surfaces: Annotated[list[SurfaceFile], Field(max_length=100)] = []
    axis: Annotated[Angles, Field(max_length=2)] | None = None


class Treatment(Weighting):
    """The keys that say how one variable is simulated, everywhere or in one domain."""

    column: Column | None = None
    transform: Literal["normal-score", "none"] = "normal-score"
    limits: Limits | None = None
    clip: bool = False
    lower_tail: TailSection | None = None
    upper_tail: TailSection | None = None
    reference: Reference | None = None
    trim: Limits | None = None
    cap: Number | None = None
    variogram: GradeVariogram | None = None
    search: SearchSection | None = None
    trend: _Trend | None = None  # Without it, "auto" wherever nothing else says how the mean varies.
    orientation: OrientationSection | None = None


class SourceKeys(Section):
    """The bias and the relative error of one source's assays. They are fitted if they are not given."""

    bias: Annotated[float, Field(ge=0.01, le=100)] | None = None
    error: Annotated[float, Field(ge=0, le=1000)] | None = None


class Variable(Treatment):
    """The table `[variables.NAME]`: a variable's keys, with those that differ in some domains."""

    units: str | None = None
    secondary: SecondaryFile | None = None
    sources: dict[str, SourceKeys] = {}
    domains: dict[str, Treatment] = {}


class Factors(Section):
    """The variograms of a multivariate set's factors: one for all, or one for each."""

    variogram: GradeVariogram | None = None
    variograms: list[GradeVariogram] | None = None


class FractionSection(Section):
    """The columns of one size fraction's mass and grades."""

    mass: Column
    grades: dict[Name, Column] = {}

    def columns(self, name: str) -> dict[str, str | int]:
        """Return the column of each variable of the fraction with this `name`. Its mass comes first."""
        return {f"mass_{name}": self.mass} | {f"{grade}_{name}": each for grade, each in self.grades.items()}


class Multivariate(Factors, Weighting):
    """The table `[multivariate]`: the grades that are simulated together, and their transforms."""

    variables: Annotated[list[str], Field(max_length=64)] = []
    fractions: dict[Name, FractionSection] = {}
    logratio: Literal["none", "ilr"] = "ilr"
    total: Length = 100.0
    closure: Literal["filler", "rescale"] = "filler"
    keep_sum: bool | None = None
    tolerance: Annotated[float, Field(ge=0, le=1)] = 0.05
    partition: list[list[Literal[-1, 0, 1]]] | None = None
    factors: Literal["ppmt", "maf", "pca", "none"] = "ppmt"
    lag: Length | None = None
    steps: Annotated[int, Field(ge=1, le=1000)] = 30
    recovery: str | None = None
    oxide_factors: dict[str, Annotated[float, Field(gt=0, le=1e6)]] = {}
    imputation: Literal["single", "multiple"] | None = None
    domains: dict[str, Factors] = {}

    @property
    def parts(self) -> tuple[str, ...]:
        """The listed variables other than the recovery, which are the parts of a composition."""
        return tuple(name for name in self.variables if name != self.recovery)

    @property
    def members(self) -> tuple[str, ...]:
        """All the joint variables. A recovery comes last, and fractions' grades follow their masses."""
        if self.fractions:
            own = [[*each.columns(name)] for name, each in self.fractions.items()]
            return (*self.heads, *(each[0] for each in own), *(name for each in own for name in each[1:]))
        return (*self.parts, self.recovery) if self.recovery else self.parts

    @property
    def heads(self) -> tuple[str, ...]:
        """The grades of the whole rock, which are derived where two or more fractions all have them."""
        grades = [each.grades for each in self.fractions.values()]
        if len(grades) < 2:
            return ()
        return tuple(name for name in grades[0] if all(name in each for each in grades))

    @property
    def mass_names(self) -> tuple[str, ...]:
        """The variables that are a product's share of the rock."""
        return (self.recovery,) if self.recovery else tuple(f"mass_{name}" for name in self.fractions)

    @property
    def masses(self) -> dict[str, str]:
        """For each grade of a product, the variable that gives that product's mass."""
        if self.recovery:
            return dict.fromkeys(self.parts, self.recovery)
        own = (each.columns(name) for name, each in self.fractions.items())
        return {grade: mass for mass, *grades in own for grade in grades}

    @property
    def is_plain(self) -> bool:
        """Whether each Gaussian field is one variable's normal score."""
        return self.logratio == self.factors == "none"


class RockType(Section):
    """The keys that one simulated rock type can have for itself."""

    variogram: Variogram | None = None


class GradeShell(Section):
    """The rule that tells ore from waste by a cutoff on the assays, where there are no logs."""

    column: Column
    grade: Number
    max_waste: Annotated[float, Field(ge=0, le=1e30)] = 0.0
    min_end: Annotated[float, Field(ge=0, lt=1)] = 0.0


class Geology(RockType):
    """The table `[geology]`: the rock types that are simulated, and their model."""

    column: Column | None = None
    grade_shell: GradeShell | None = None
    model: Literal["truncated-gaussian", "signed-distance"] = "truncated-gaussian"
    order: list[Mark] = []
    interpretation: Annotated[list[Wireframe], Field(max_length=1000)] = []
    groups: dict[str, Annotated[list[Mark], Field(min_length=1)]] = {}
    skip: list[Mark] = []
    unlogged: Name | None = None
    barren: list[Mark] = []
    ranges: Lengths | None = None
    angles: Angles | None = None
    types: dict[str, RockType] = {}
    max_samples: Annotated[int, Field(ge=4, le=1024)] = 40
    gamma: Length | None = None
    proportions: dict[str, Annotated[float, Field(ge=0, le=1)]] = {}
    zone_cutoff: Annotated[float, Field(ge=0, le=1)] | None = None
    method: Literal["turning-bands", "sgs"] | None = None
    filter: bool = False

    @model_validator(mode="before")
    @classmethod
    def _choose_model(cls, keys: Any) -> Any:
        """Default to signed distances if the job has a key that only they use."""
        if isinstance(keys, dict) and any(keys.get(key) is not None for key in ("gamma", "zone_cutoff")):
            return {"model": "signed-distance", **keys}
        return keys


class Bounds(Section):
    """The lowest and highest grade that a product's specification allows."""

    min: Number | None = None
    max: Number | None = None


Density = Annotated[
    Annotated[float | str | dict[str, float], Tag("<given>")] | Annotated[BlockFile, Tag("<file>")],
    Discriminator(_kind_of_density),
    BeforeValidator(_density),
]


class Zone(BlockFile):
    """Ground that a report marks out: by a mesh, a surface's points, or a `column` of a block model."""

    element: Name | None = None
    values: list[Mark] = []


_PRICE_FACTORS = [0.5, 0.75, 0.9, 1.0, 1.1, 1.25, 1.5]


def _slope_pairs(given: Any) -> Any:
    """Return a pit's slope as one angle, or as pairs of azimuth and angle.

    The pairs may be given as a table, as in { 0 = 45, 180 = 38 }.
    """
    try:
        slopes = Slopes.of(given)
    except ValueError as error:
        raise ValueError(f"should be {SLOPE_FORMS}, but {error}") from None
    return (
        given
        if isinstance(given, int | float)
        else [*map(list, zip(slopes.azimuths, slopes.angles, strict=True))]
    )


class Value(Section):
    """The key `report.value`: the variable that gives a tonne's revenue, with costs and discounting."""

    variable: str
    cost: Annotated[float, Field(ge=0, le=1e30)]
    mining_cost: Annotated[float, Field(ge=0, le=1e30)] = 0.0
    discount_rate: Annotated[float, Field(ge=0, lt=1)] = 0.0
    periods_per_year: Annotated[float, Field(ge=0.01, le=366)] = 1.0


class ShellSection(Section):
    """The key `report.shell`: the slopes and price factors of an optimal pit."""

    slope: Annotated[float | list[list[float]], BeforeValidator(_slope_pairs)]
    benches: Count | None = None
    price_factors: Annotated[list[Annotated[float, Field(ge=0.01, le=100)]], Field(max_length=50)] = (
        _PRICE_FACTORS
    )
    topography: Annotated[SurfaceFile | None, BeforeValidator(file_table)] = None


class StopesSection(Section):
    """The key `report.stopes`: the size, attitude, pillars and cost of optimal stopes."""

    length: Length
    height: Length
    min_width: Length
    max_width: Length
    overbreak: Annotated[float, Field(ge=0, le=1e30)] = 0.0
    pillar: Annotated[float, Field(ge=0, le=1e30)] | None = None
    rib_pillar: Annotated[float, Field(ge=0, le=1e6)] = 0.0
    sill_pillar: Annotated[float, Field(ge=0, le=1e6)] = 0.0
    dip: Annotated[float, Field(ge=0, le=90)] | None = None
    dip_direction: Annotated[float, Field(ge=0, le=360)] | None = None
    isolated: bool = False
    mining_cost: Annotated[float, Field(ge=0, le=1e30)] | None = None
    topography: Annotated[SurfaceFile | None, BeforeValidator(file_table)] = None

    @property
    def least_pillar(self) -> float:
        """The true width of the rock between stopes that lie side by side."""
        return self.min_width if self.pillar is None else self.pillar


class GradeControlSection(Section):
    """The key `report.grade_control`: the spacing and error of the samples that select ore."""

    spacing: Lengths
    error: Annotated[float, Field(ge=0, le=2)] = 0.0


class ClassSpacing(Section):
    """The widest drill spacing of each resource class."""

    measured: Length | None = None
    indicated: Length | None = None
    inferred: Length | None = None


# A production volume is the lengths of a box, or its tonnes of ore.
_Production = Annotated[
    Annotated[Lengths, Tag("<table>")] | Annotated[float, Field(gt=0, le=1e30), Tag("<given>")],
    Discriminator(lambda value: "<given>" if type(value) in (int, float) else "<table>"),
]


class Classification(Section):
    """The key `report.classification`: the classes' spacings, and production volumes to test them."""

    spacing: ClassSpacing
    volumes: dict[str, _Production] = {}


def _none_if_false(value: Any) -> Any:
    return None if value is False else value


def _zone_tables(zones: Any) -> Any:
    """Expand the zones that are given as a bare path, and drop those that are set to false."""
    if not isinstance(zones, dict):
        return zones
    return {name: file_table(each) for name, each in zones.items() if each is not False}


class Report(Section):
    """The table `[report]`: the cutoffs, density, zones and economics by which tonnes are counted."""

    title: Name | None = None
    derived: dict[str, str] = {}
    units: dict[str, str] = {}
    primary: str | None = None
    cutoffs: dict[str, Annotated[list[Number], Field(min_length=1, max_length=200)]] = {}
    density: Density | None = None
    waste_density: Annotated[float, Field(gt=0, le=1e30)] | None = None
    recovery_unit: Literal["percent", "fraction"] | None = None
    schedule: Annotated[DomainsFile | None, BeforeValidator(file_table)] = None
    specification: dict[str, Bounds] = {}
    panel: Lengths | None = None
    block: Lengths | None = None
    zones: Annotated[dict[str, Zone], BeforeValidator(_zone_tables), Field(max_length=100)] = {}
    constraint: Annotated[str | None, BeforeValidator(_none_if_false)] = None
    grade_control: Annotated[GradeControlSection | None, BeforeValidator(_none_if_false)] = None
    shell: Annotated[ShellSection | None, BeforeValidator(_none_if_false)] = None
    stopes: Annotated[StopesSection | None, BeforeValidator(_none_if_false)] = None
    depleted: Annotated[Zone | None, BeforeValidator(file_table)] = None
    metal_units: dict[str, str] = {}
    value: Annotated[Value | None, BeforeValidator(_none_if_false)] = None
    classification: Annotated[Classification | None, BeforeValidator(_none_if_false)] = None

    @property
    def has_statement(self) -> bool:
        """Whether any key is given that asks for a resource statement."""
        keys = ("derived", "primary", "block", "zones", "depleted", "metal_units", "value", "classification")
        return any(getattr(self, key) for key in (*keys, "grade_control", *self.designs))

    @property
    def has_mining_units(self) -> bool:
        """Whether ore is mined with the wall rock beside it, as with `block` or grade control."""
        return bool(self.block or self.grade_control)

    @property
    def designs(self) -> list[str]:
        """The names of the zones that the report designs by itself: "shell", "stopes", both or neither."""
        return [name for name in ("shell", "stopes") if getattr(self, name)]

    @property
    def resource_zones(self) -> list[str]:
        """The zones whose ground is the resource: the `constraint`, or else all the `designs`."""
        if "constraint" not in self.model_fields_set:
            return self.designs
        return [] if self.constraint is None else [self.constraint]

    @property
    def files(self) -> list[Path]:
        """The files that these keys name."""
        sections = (self.schedule, self.density, self.depleted, *self.zones.values())
        surfaces = [each.topography.file for each in (self.shell, self.stopes) if each and each.topography]
        return [*(each.file for each in sections if isinstance(each, BlockFile)), *surfaces]


class OutputSection(Section):
    """The table `[output]`: the result's file, and what else a run writes."""

    file: File | None = None
    preview: bool = False
    kriged_map: bool = False
    kriged_search: Literal["node", "shared"] | None = None
    gslib: File | None = None
    gslib_missing: Number | None = None
    writers: Literal["all", "one"] | None = None


def _with_fractions(fractions: Any, declared: dict[str, Any]) -> dict[str, Any]:
    """Return the `declared` variables with those of the fractions, whose grades take their head's units."""
    try:
        section = Multivariate.model_validate({"fractions": fractions})
    except ValueError:  # The job's own validation says what is wrong, and where.
        return declared
    if not all(isinstance(each, dict) for each in declared.values()):
        return declared
    tables: dict[str, dict[str, Any]] = {name: {} for name in section.members}
    head_units = {name: declared[name].get("units") for name in section.heads if name in declared}
    for name, fraction in section.fractions.items():
        units = {f"{head}_{name}": each for head, each in head_units.items()} | {f"mass_{name}": "%"}
        for variable, column in fraction.columns(name).items():
            tables[variable] = {"column": column} | ({"units": own} if (own := units.get(variable)) else {})
    return tables | {name: tables.get(name, {}) | each for name, each in declared.items()}


class Job(Section):
    """A validated job: every key of a study, with its defaults.

    `load_job` makes one. It is frozen, and reads no data. Its properties give what follows from several keys
    together, and `refuse` makes an error that points at a key.
    """

    samples: Samples | None = None
    grid: GridSection
    domains: DomainsSection | None = None
    mask: Mask = Field(default_factory=Mask)
    stratigraphy: StratigraphySection | None = None
    simulation: Simulation = Field(default_factory=Simulation)
    search: SearchSection = Field(default_factory=SearchSection)
    random_walk: RandomWalkSection = Field(default_factory=RandomWalkSection)
    variables: dict[str, Variable] = {}
    multivariate: Multivariate | None = None
    geology: Geology | None = None
    report: Report = Field(default_factory=Report)
    output: OutputSection = Field(default_factory=OutputSection)

    _origin: Origin = PrivateAttr(default_factory=Origin)

    @model_validator(mode="before")
    @classmethod
    def _declare_members(cls, tables: Any) -> Any:
        """Add an empty table for each variable that `[multivariate]` names and the job lacks."""
        section, declared = tables.get("multivariate"), tables.get("variables", {})
        if isinstance(section, dict) and section.get("fractions") and isinstance(declared, dict):
            return {**tables, "variables": _with_fractions(section["fractions"], declared)}
        if (
            isinstance(section, dict)
            and isinstance(section.get("variables"), list)
            and isinstance(declared, dict)
        ):
            names = [
                name for name in (*section["variables"], section.get("recovery")) if isinstance(name, str)
            ]
            return {**tables, "variables": {name: {} for name in names} | declared}
        return tables

    @property
    def support(self) -> Literal["blocks", "nodes", "direct-block"]:
        """The support of the result's values. By default it is "nodes" if no variable is transformed."""
        if "support" in self.simulation.model_fields_set or not self.variables:
            return self.simulation.support
        layers = [(own, each) for own in self.variables.values() for each in (own, *own.domains.values())]
        return "nodes" if all(self.is_gaussian(own.overridden_by(each)) for own, each in layers) else "blocks"

    def is_gaussian(self, rules: Treatment) -> bool:
        """Say whether values under these `rules` are simulated as they are, with no transform."""
        is_default = "transform" not in rules.model_fields_set and not rules.reference
        return rules.transform == "none" or (is_default and not self.samples)

    @property
    def leaves_nodes_open(self) -> bool:
        """Whether the program chooses how many nodes a block has."""
        return self.support == "blocks" and not self.grid.discretization

    @property
    def has_cells(self) -> bool:
        """Whether each node is simulated as the mean of its cell, and not as a point."""
        needs_points = self.simulation.kriging == "collocated" or (
            self.samples and self.samples.move_to_nodes
        )
        return self.support == "blocks" and self.method.supports(Feature.CELLS) and not needs_points

    @property
    def has_uncertain_histogram(self) -> bool:
        """Whether each realization draws its own histogram.

        By default it does so only where the method can, so that no job is refused for this default.
        """
        is_given = "histogram" in self.simulation.model_fields_set
        return self.simulation.histogram == "uncertain" and (
            is_given or self.method.supports(Feature.VARIATION)
        )

    def with_nodes(self, nodes: Sequence[int]) -> "Job":
        """Return the job with this discretization of its blocks."""
        grid = self.grid.model_copy(update={"discretization": [*nodes[: self.dimension]]})
        return self.model_copy(update={"grid": grid})

    @property
    def block_grid(self) -> Grid:
        """The grid, with the discretization over which a block's value is averaged."""
        keys, crs = self.grid.model_dump(exclude={"crs", "units"}), self.grid.crs or ""
        if self.simulation.support == "direct-block":
            keys["discretization"] = self.grid.discretization or [4] * self.dimension
        return replace(Grid.of(**keys), crs=crs, units=self.grid.units or (crs and units_of(crs)))

    @property
    def node_grid(self) -> Grid:
        """The grid, with the nodes that are simulated. Direct block simulation has one per block."""
        is_direct = self.simulation.support == "direct-block"
        return replace(self.block_grid, discretization=(1, 1, 1)) if is_direct else self.block_grid

    @property
    def whole_blocks(self) -> str | None:
        """The name of the feature, if any, that makes each block go whole to one fixed domain."""
        is_direct = self.simulation.support == "direct-block"
        features = {
            "direct blocks": is_direct,
            "[geology]": self.geology,
            "[stratigraphy]": self.stratigraphy,
        }
        return next((name for name, is_used in features.items() if is_used), None)

    @property
    def flagged_grid(self) -> Grid:
        """The grid, with the nodes that wireframes and sub-blocks give a domain."""
        return replace(self.node_grid, discretization=(1, 1, 1)) if self.whole_blocks else self.node_grid

    @property
    def flags_samples(self) -> bool:
        """Whether the samples take the domains that they lie in."""
        if not (self.domains and self.samples) or self.samples.domain is not None or self.geology:
            return False
        return self.domains.flag_samples or bool(self.domains.wireframes)

    @property
    def soft(self) -> list[SoftBoundary]:
        """The soft boundaries between domains."""
        return self.domains.soft if self.domains else []

    @property
    def origin(self) -> Origin:
        """The record of where the job and its keys were given."""
        return self._origin

    @property
    def result_file(self) -> Path:
        """The path of the result, unless the caller names another."""
        return self.output.file or self._origin.folder / "result.nc"

    @property
    def dimension(self) -> int:
        return len(self.grid.shape)

    @property
    def ensemble(self) -> Ensemble:
        """The number of realizations, with their seed and kind of sampling."""
        return Ensemble(self.simulation.realizations, self.simulation.seed, self.simulation.sampling == "lhs")

    @property
    def imputes_anew(self) -> bool:
        """Whether each realization imputes its own values for the assays that joint samples lack."""
        usual = "multiple" if self.has_uncertain_histogram else "single"
        return self.multivariate is not None and (self.multivariate.imputation or usual) == "multiple"

    @property
    def method(self) -> Method:
        """The grades' method, with its options."""
        kind = METHODS[self.simulation.method]
        return kind.of(dict(getattr(self, kind.table)))

    @property
    def geology_method(self) -> Literal["turning-bands", "sgs"]:
        """The name of the method that simulates the Gaussian fields of the rock types."""
        if self.geology and self.geology.method:
            return self.geology.method
        given = "method" in self.simulation.model_fields_set and not self.variables
        return "sgs" if given and self.simulation.method == "sgs" else "turning-bands"

    @property
    def has_named_domains(self) -> bool:
        """Whether grades are simulated in separate domains or rock types, and not as one."""
        are_labelled = not self.samples or self.samples.domain is not None or self.flags_samples
        return bool(self.geology or (self.domains and are_labelled))

    def refuse(self, key: Key, cause: str, remedy: str) -> InputError:
        """Return, for the caller to raise, an error that points at where `key` was given."""
        return InputError(cause, remedy, self._origin.path, self._origin.place(key))
