"""The labels that a block model of any form gives to the blocks of the job's grid."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hpcsim.errors import InputError, counted
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid, describe_extent
from hpcsim.io.domains.subject import Subject
from hpcsim.journal import Note

if TYPE_CHECKING:
    from hpcsim.geometry.sub_blocks import SubBlocks

TOLERANCE = 0.05
"""How far from a block's centre a rounded coordinate may lie, in blocks."""


@dataclass(frozen=True)
class DomainMap:
    """A label, such as a domain or a zone, for each block of the grid or for each sub-block.

    `notes` and `warnings` tell the user how the file was read.
    """

    codes: BlockField  # int16: an index into `names`, or -1. It is all -1 if there are `sub_blocks`.
    names: list[str]
    notes: list[str]
    warnings: list[Note] = field(default_factory=list)
    sub_blocks: "SubBlocks | None" = None  # The rows with their codes, if they are not the grid's blocks.

    def recoded(self, codes: np.ndarray) -> "DomainMap":
        """Return this map with each code c replaced by `codes[c]`. The last entry is for no label."""
        boxes = self.sub_blocks and replace(self.sub_blocks, codes=codes[self.sub_blocks.codes])
        return replace(self, codes=self.codes.map(codes.take), sub_blocks=boxes)


def domain_map(
    codes: BlockField,
    names: list[str],
    path: Path,
    notes: list[str],
    subject: Subject,
    boxes: "SubBlocks | None" = None,
) -> DomainMap:
    """Return the `DomainMap` of `codes` or `boxes`, renumbered by the sorted `names` that occur.

    A name may be listed twice, and "" is no label. A file in which no block has a label is refused.
    """
    present = np.zeros(len(names) + 1, dtype=bool)
    present[boxes.codes if boxes else codes.values] = True
    used = sorted({name for name, found in zip(names, present, strict=False) if found and name})
    if not used:
        raise InputError(
            f"no block of the grid has a {subject.noun}", "Check `column`, and the grid's position.", path
        )
    if len(used) > np.iinfo(np.int16).max:
        raise InputError(
            f"there are {len(used):,} {subject.plural}",
            f"Set `column` to the {subject.plural}' names or codes.",
            path,
        )
    numbers = {name: number for number, name in enumerate(used)}
    recode = np.array([numbers.get(name, -1) for name in [*names, ""]], dtype=np.int16)
    found = DomainMap(codes, used, notes, sub_blocks=boxes).recoded(recode)
    if not boxes and (without := found.codes.map(np.less, 0).count):
        notes.append(f"No {subject.noun} is given for {without:,} of {counted(codes.grid.blocks, 'block')}.")
    return found


def describe_grid(grid: Grid) -> str:
    """Return a clause for messages that gives the grid's shape, spacing and range of block centres."""
    corners = grid.to_world(np.indices((2, 2, 2)).reshape(3, -1).T * (np.array(grid.shape) - 1))
    shape, spacing = (
        " x ".join(f"{n:.9g}" for n in each[: grid.dimension]) for each in (grid.shape, grid.spacing)
    )
    extent = describe_extent(corners, grid.dimension)
    return f"the grid has {shape} blocks of {spacing}, with centres at {extent}"
