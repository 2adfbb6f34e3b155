"""What every form of file gives: a domain for each block of the job's grid."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hpcsim.errors import InputError, counted
from hpcsim.geometry.grid import Grid, describe_extent

if TYPE_CHECKING:
    from hpcsim.geometry.sub_blocks import SubBlocks

TOLERANCE = 0.05
"""How far from a block's centre a rounded coordinate may lie, in blocks."""
FIT_REMEDY = (
    "Give [grid] the file's origin (the centre of the first block), spacing and azimuth. "
    "Rows of other sizes need columns with those, which `dx`, `dy` and `dz` can name."
)


@dataclass(frozen=True)
class DomainMap:
    codes: np.ndarray
    """int16 (z, y, x): an index into `names`, or -1 where a block has no domain. Or one per sub-block."""
    names: list[str]
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    sub_blocks: "SubBlocks | None" = None  # If the rows are not the grid's own blocks.


def domain_map(
    codes: np.ndarray,
    names: list[str],
    grid: Grid,
    path: Path,
    notes: list[str],
    boxes: "SubBlocks | None" = None,
) -> DomainMap:
    """Renumber by the sorted names that occur. A name may be listed twice, and "" is no domain."""
    present = np.zeros(len(names) + 1, dtype=bool)
    present[codes] = True
    used = sorted({name for name, found in zip(names, present, strict=False) if found and name})
    if not used:
        raise InputError(
            "no block of the grid has a domain", "Check `column`, and the grid's position.", path
        )
    if len(used) > np.iinfo(np.int16).max:
        raise InputError(
            f"there are {len(used):,} domains", "Set `column` to the domains' names or codes.", path
        )
    numbers = {name: number for number, name in enumerate(used)}
    codes = np.array([numbers.get(name, -1) for name in [*names, ""]], dtype=np.int16)[codes]
    if boxes:
        return DomainMap(codes, used, notes, sub_blocks=replace(boxes, codes=codes))
    if without := int(np.count_nonzero(codes < 0)):
        notes.append(f"No domain is given for {without:,} of {counted(grid.blocks, 'block')}.")
    return DomainMap(codes.reshape(grid.shape[::-1]), used, notes)


def describe_grid(grid: Grid) -> str:
    corners = grid.to_world(np.indices((2, 2, 2)).reshape(3, -1).T * (np.array(grid.shape) - 1))
    shape, spacing = (
        " x ".join(f"{n:.9g}" for n in each[: grid.dimension]) for each in (grid.shape, grid.spacing)
    )
    extent = describe_extent(corners, grid.dimension)
    return f"the grid has {shape} blocks of {spacing}, with centres at {extent}"
