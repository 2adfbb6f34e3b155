"""Fixed domains whose contacts cut through blocks, as those of wireframes and sub-blocks do."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.geometry.nodes import Part
from hpcsim.methods.categories import Categories, CategoryPlan
from hpcsim.methods.method import Cost
from hpcsim.methods.problem import Ensemble
from hpcsim.parallel.halo import Share


@dataclass(frozen=True, eq=False)
class NodeDomains(Categories):
    """Fixed domains that are known node by node, so that one block may lie in several."""

    nodes: NodeCodes

    mixes_blocks = True

    def possible(self, code: int) -> BlockField:
        return self._masks[code]

    def likely(self, code: int) -> BlockField:
        return self._masks[code]  # A thin vein may be the commonest domain nowhere.

    def plan(self, share: Share, ensemble: Ensemble) -> CategoryPlan:
        part = share.within(share.mask.map(np.logical_and, self.nodes.mixed)).part
        return _Known(part, self.nodes.table[part.values_of(self.nodes.patterns)].reshape(-1, 1))

    def costs(self, ensemble: Ensemble, parts: float) -> list[Cost]:
        size = 2 * self.nodes.mixed.count * self.nodes.table.shape[1] / parts
        return [Cost(self.nodes.table.nbytes + size, each=size)]

    @cached_property
    def _masks(self) -> list[BlockField]:
        return [self.nodes.holding(code) for code in range(self.nodes.count)]


@dataclass(eq=False)
class _Known:
    """The plan for the blocks that contacts cut. It gives every realization the same known `codes`."""

    part: Part
    codes: np.ndarray  # [node, 1]

    def draw(self, realizations: np.ndarray, scratch: Callable[..., np.ndarray]) -> np.ndarray:
        return self.codes.repeat(len(realizations), axis=1)
