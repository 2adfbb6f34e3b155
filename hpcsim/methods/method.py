"""What a simulation method is: its options, what it supports, what it costs, and how it plans."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Set
from dataclasses import dataclass, fields
from enum import Enum
from math import inf
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.journal import Note
from hpcsim.methods.problem import CHUNK, PlanRecord, Problem
from hpcsim.methods.scattered import drawn_in_turn
from hpcsim.parallel.halo import Share


class Feature(Enum):
    """A feature that only some methods support. Its value is its name in messages and in the manual."""

    HYPERCUBE = "a Latin hypercube"
    DIRECT_BLOCKS = "direct blocks"
    CELLS = "nodes that stand for their cells"  # Without it, a block is the mean of many points.
    TABLE = "a covariance table"
    LOCAL_MEAN = "a local mean or a drift"
    COLLOCATED = "collocated cokriging"
    VARIATION = "an uncertain histogram or multiple imputation"
    ORIENTATION = "local orientation"
    UPDATE = "a local update"  # Without it, an update simulates every block again.
    SPANS = "a grid of any size in a fixed memory"  # A node's plan and value need no other node.
    PARTS = "ranks that share one grid"  # Without it, each rank does the whole grid's work.


NOT_SEQUENTIAL = "to condition a whole field, the secondary would have to be simulated too"
ONE_ORIENTATION = "its unconditional field has one orientation everywhere"
UNRETURNED = 35e6  # Of the memory that a step frees, the allocator keeps up to about this much.


class Load(NamedTuple):
    """The size of a plan that is yet to be made: its problem, its blocks, and the ranks that share it."""

    problem: Problem
    mask: BlockField
    parts: float  # All the nodes, over those that one rank has at a time. Spans make it more than the ranks.

    @property
    def nodes(self) -> int:
        """The number of nodes on all ranks together."""
        return self.mask.count * self.mask.grid.nodes_per_block

    @property
    def own(self) -> float:
        """The number of nodes that one rank has at a time."""
        return self.nodes / self.parts

    @property
    def is_solid(self) -> bool:
        """Whether the grid has more than one node along each of the three axes."""
        return bool((self.mask.grid.node_shape > 1).all())

    def searching(self, samples: int) -> float:
        """Return the bytes that a search takes, where `samples` is the number of samples for each node."""
        problem = self.problem
        return 150 * len(problem.points) + 20 * min(self.own, CHUNK) * (samples + problem.most_nodes)


class Cost(NamedTuple):
    """The cost of one plan, in bytes on the fullest rank and in the seconds of all ranks together."""

    held: float = 0  # Bytes that are held throughout.
    planning: float = 0  # Further bytes while it is planned.
    drawing: float = 0  # Further bytes while a batch of any size is drawn.
    each: float = 0  # Further bytes for each realization of a batch, without the fields' values.
    rows: float = 0  # The values that each field has in one realization.
    plan_seconds: float = 0
    draw_seconds: float = 0  # Per realization, for all fields.
    widest: float = inf  # A batch of more realizations than this is no faster.


class Plan(ABC):
    """The neighbours and kriging weights from which one rank draws its share of a domain."""

    rows: int  # The part's nodes, and then any rows that `draw` needs besides.
    left_out: np.ndarray  # [node]: those with too few samples in the search ellipsoid

    def record(self) -> PlanRecord:
        """Return what the result must keep for an update to go on from this plan. All ranks agree on it."""
        return {}

    def notes(self) -> list[Note]:
        """Return what the user should be told about this plan."""
        return []

    @abstractmethod
    def draw(self, field: int, realizations: np.ndarray, values: np.ndarray) -> None:
        """Fill `values` [row, realization] with one Gaussian `field`, simulated at this rank's nodes.

        `values` is float32, and the numbers of the `realizations` are padded to whole lanes. Collective.
        """


@dataclass(frozen=True)
class Method(ABC):
    """A way to draw conditional Gaussian fields, and all that the rest of the program may know of it.

    A subclass is a frozen dataclass whose fields are its options, named as the keys of its `table` in a job.
    It must give a `name`, `plan` and `cost`. A job that asks for a feature outside `features` is refused.
    """

    name: ClassVar[str]
    table: ClassVar[str] = "simulation"
    features: ClassVar[Set[Feature]] = frozenset({Feature.PARTS})
    reasons: ClassVar[Mapping[Feature, str]] = {}  # Why it lacks each other feature.
    caveats: ClassVar[Mapping[str, str]] = {}  # What every report must warn of, with the advice.
    makes_points: ClassVar[bool] = False  # Whether it kriges from points of its own, as from samples.

    # Options of some methods, which the engine must ask of all.
    paths = 1  # Realization r is drawn from plan r % paths.
    cross_validation = False

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> Self:
        """Return the method with the options that `keys`, its table in the job, gives."""
        return cls(**{each.name: keys[each.name] for each in fields(cls) if keys.get(each.name) is not None})

    @property
    def title(self) -> str:
        """The method's name in a report, as in "the spectral method"."""
        return f"the {self.name} method"

    @property
    def is_sequential(self) -> bool:
        """Whether any node is drawn from earlier ones."""
        return False

    def supports(self, feature: Feature) -> bool:
        return feature in self.features

    def usual_groups(self, ranks: int) -> int:
        """Return the default number of groups of ranks: one, unless its ranks cannot share a grid."""
        return 1 if self.supports(Feature.PARTS) else ranks

    @abstractmethod
    def plan(self, problem: Problem, share: Share, path: int) -> Plan:
        """Search and krige, once for all the realizations that follow path number `path`. Collective."""

    @abstractmethod
    def cost(self, load: Load) -> Cost:
        """Return the memory and time of a plan, which decide a run's estimates and its batches' size."""

    def revise(self, old: Problem, new: Problem, share: Share) -> tuple[np.ndarray, PlanRecord]:
        """Return the numbers of the blocks that an update changes, and the plan's new record. Collective."""
        raise NotImplementedError

    def draw_at(self, problem: Problem, grid: Grid, points: np.ndarray, lanes: np.ndarray) -> np.ndarray:
        """Return the values [field, point, lane] of padded realizations at distinct points.

        They have the law of the nodes' values. A spacing study needs more, that they be of the very
        realizations which a plan draws, and only turning bands give that.
        """
        return drawn_in_turn(problem, grid, points, lanes)

    def cross_validate(self, problem: Problem, grid: Grid) -> np.ndarray:
        """Return values [field, sample, padded realization], each simulated from the other holes.

        Only a method with `cross_validation` is asked for them.
        """
        raise NotImplementedError
