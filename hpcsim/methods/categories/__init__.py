"""Categories: the domains or rock types that grades are simulated within."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Literal, Protocol

import numpy as np

from hpcsim.geometry.coordinates import Coordinates
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.nodes import Part
from hpcsim.journal import Note
from hpcsim.methods.method import Cost
from hpcsim.methods.problem import Ensemble
from hpcsim.parallel.halo import Share
from hpcsim.parallel.team import Team

# The maps that a model of categories may give: nearness to a contact, and each category's probability.
CategoryMap = Literal["contact", "probability"]


class CategoryPlan(Protocol):
    """One rank's plan for the zone, which is the blocks whose nodes' categories are drawn."""

    part: Part

    def draw(self, realizations: np.ndarray, scratch: Callable[..., np.ndarray]) -> np.ndarray:
        """Return the integer categories [node, lane] of these `realizations`. Collective.

        `scratch(purpose, *shape)` lends float32 memory.
        """


@dataclass(frozen=True, eq=False)
class Categories(ABC):
    """The domains or rock types as they are simulated: where each can be, and how nodes get theirs.

    Its fields lie over the simulated grid, and a category is known by its code, an index into the names of
    the model's `Domains`. Each category's grades are simulated wherever it is `possible`.
    """

    codes: BlockField  # int16: each block's likeliest category, or -1 where nothing is simulated
    barren: tuple[int, ...]  # The categories that have no grades.
    # Whether `maps` gives all of each map, of which rank 0's copy counts, and not each rank's own share.
    has_whole_maps: bool = field(default=False, kw_only=True)

    # Whether a block's nodes can differ in category. If so, the subclass must give a `plan`.
    mixes_blocks: ClassVar[bool] = False
    # Whether they also differ between realizations, which the result then has.
    is_drawn: ClassVar[bool] = False
    # What `maps` gives. A report weighs a block that is mostly barren by its "probability".
    map_roles: ClassVar[tuple[CategoryMap, ...]] = ()
    caveats: ClassVar[tuple[Note, ...]] = ()  # What every report must warn of.

    @cached_property
    def active(self) -> BlockField:
        """The mask of the blocks that are simulated."""
        return self.codes.map(np.greater_equal, 0)

    @property
    def is_local(self) -> bool:
        """Whether a node's category can be drawn without any other node's."""
        return True

    @abstractmethod
    def possible(self, code: int) -> BlockField:
        """Return the mask of the blocks that may have a node of this category."""

    def likely(self, code: int) -> BlockField:
        """Return the mask of the blocks where this category is likeliest, on which its grades are checked."""
        return self.codes.map(np.equal, code)

    def plan(self, share: Share, ensemble: Ensemble) -> CategoryPlan:
        """Return the plan that draws the categories in this rank's `share` of the active blocks.

        Blocks outside the plan's part keep their `codes`.
        """
        raise NotImplementedError

    def field_counts(self) -> BlockField:
        """Return how many Gaussian fields the plan draws in each block, to balance the ranks' work by."""
        return self.codes.map(np.zeros_like)

    def costs(self, ensemble: Ensemble, parts: float) -> list[Cost]:
        """Return the costs of planning and drawing the categories, on each of `parts` ranks."""
        return []

    def maps(self) -> Iterator[tuple[Part, np.ndarray]]:
        """Yield this rank's part of each map of `map_roles`, with its values [layer, block]."""
        return iter(())

    def with_whole_maps(self, team: Team) -> "Categories":
        """Return the categories with all the ranks' shares of the maps on rank 0. Collective."""
        return self

    def logged(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the positions and the codes of the samples that the categories are simulated from."""
        return np.zeros((0, 3)), np.zeros(0, np.int8)

    def logged_holes(self) -> np.ndarray:
        """Return a number for the hole of each logged sample."""
        return np.zeros(0, np.int64)

    def logged_hole_names(self) -> np.ndarray | None:
        """Return the name of each logged sample's hole, or None, as in results of formats 1 and 2."""
        return None

    def left_out(self) -> np.ndarray:
        """Return the probabilities [category, sample] at the logged samples, each without its own hole."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class FixedDomains(Categories):
    """Domains that are known, with each real block wholly in one.

    Two of them may need the same block of a seam laid flat.
    """

    masks: tuple[BlockField, ...]

    @classmethod
    def of(cls, codes: BlockField, count: int, coordinates: Coordinates) -> "FixedDomains":
        """Return `count` domains on the simulated grid, from their `codes` on the real one."""
        masks = tuple(coordinates.needed(codes.map(np.equal, code)) for code in range(count))
        if masks[0].grid is not codes.grid:
            codes = masks[0].map(_last_holding, *masks[1:])
        return cls(codes, (), masks)

    def possible(self, code: int) -> BlockField:
        return self.masks[code]


def _last_holding(*masks: np.ndarray) -> np.ndarray:
    """Return for each block the index of the last of the `masks` that holds it, or -1."""
    return np.max([np.where(mask, np.int16(code), np.int16(-1)) for code, mask in enumerate(masks)], axis=0)
