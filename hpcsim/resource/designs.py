"""Ground that a report chooses to mine by itself, such as a pit shell."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.meshes import Mesh
from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.io.spreadsheet import Row


class DesignMap(NamedTuple):
    """A map of the summary. One with `meanings` has int8 flags, and any other a share or a chance."""

    values: BlockField
    title: str
    meanings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Design(ABC):
    """The ground of one design. It is a zone of the statement, and gives its `name` to its files."""

    name: str
    zone: NodeCodes  # On the nodes of `zone_grid`, with 0 for those that it holds.
    solid: Mesh
    maps: Mapping[str, DesignMap]

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """Yield the header and the rows of the design's own table."""
