"""Ground that a report chooses to mine by itself: a pit shell, or stopes."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.meshes import Mesh
from hpcsim.io.spreadsheet import Row


class DesignMap(NamedTuple):
    """A design's map in summary.nc. It has int8 flags if it has `meanings`, and else a share or a chance."""

    values: BlockField
    title: str
    meanings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Design(ABC):
    """A pit shell or a set of stopes. It is a zone of the statement, and gives its `name` to its files."""

    name: str
    solid: Mesh
    maps: Mapping[str, DesignMap]  # The first is above 0 in the blocks that it takes any of.

    @property
    def blocks(self) -> BlockField:
        """The mask of the blocks that the design takes, wholly or in part."""
        return next(iter(self.maps.values())).values.map(np.greater, 0)

    @property
    def is_empty(self) -> bool:
        return not len(self.solid.triangles)

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """Yield the header and the rows of the design's own table."""
