"""Reading numbers that every block has: a secondary variable, a trend, or angles."""

from collections.abc import Sequence

import numpy as np

from hpcsim.errors import InputError, counted
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import describe_extent
from hpcsim.inputs.reading import Inputs
from hpcsim.io import lattice
from hpcsim.io.domains.places import BlockRows
from hpcsim.io.tables import read_table
from hpcsim.job.schema import BlockTable, SecondaryFile
from hpcsim.journal import some_lines


def domain_values(
    inputs: Inputs,
    section: BlockTable,
    columns: Sequence[str | int],
    code: int,
    noun: str,
    is_angle: bool = False,
) -> tuple[BlockField, np.ndarray]:
    """The mask of a domain's simulated blocks that have values, and those [column, block] by their numbers.

    Every real block of the domain must have them. One where it is only possible need not.
    """
    own, mask = inputs.domains.mask(code), inputs.categories.possible(code)
    values, title = (
        block_values(inputs, section, columns, is_angle=is_angle),
        inputs.domains.title(f"the {noun}", code),
    )
    if lacking := own.map(lambda is_own, *each: is_own & np.isnan(each).any(axis=0), *values).count:
        cause = f"{title} is missing in {counted(int(lacking), 'simulated block')}"
        raise InputError(cause, "Fill them in, or leave them out with [domains].", section.file)
    indices = mask.grid.block_indices(blocks := mask.blocks())
    flat = np.array([inputs.coordinates.to_simulated(each, own).at(indices) for each in values])
    if not (is_known := np.isfinite(flat).all(axis=0)).any():
        raise InputError(
            f"no block of {inputs.domains.names[code]} has the {noun}", "Fill them in.", section.file
        )
    return BlockField.of_blocks(mask.grid, blocks[is_known]), flat[:, is_known]


def block_values(
    inputs: Inputs,
    section: BlockTable | SecondaryFile,
    columns: Sequence[str | int],
    grid_order: bool = False,
    is_angle: bool = False,
) -> list[BlockField]:
    """Per column, from rows at block centres or in grid order. A block with no row has NaN.

    Sub-blocks give a block their mean by volume. Angles have no mean, and are those of the largest.
    """
    assert section.file is not None
    grid, table = inputs.coordinates.real, read_table(section.file, **section.dialect)
    values = np.column_stack(
        [table.numbers(each, kind="signed", missing=section.missing) for each in columns]
    )
    axes = [] if grid_order else lattice.coordinate_columns(table, grid.dimension)
    inputs.journal.notes(section.file.name, table.notes, table.warnings)
    if not axes:
        grids, rest = divmod(len(values), grid.blocks)
        if grid_order and grids > 1 and not rest:
            simulation = inputs.job.simulation
            if simulation.kriging == "collocated" and simulation.realizations > 1:
                cause = f"{section.file.name} holds {grids:,} grids, but all realizations share one secondary"
                raise inputs.job.refuse(("simulation", "kriging"), cause, "Run a job for each grid.")
            inputs.journal.warn(f"{section.file.name} holds {grids:,} grids, and the first alone is used.")
            values = values[: grid.blocks]
        if len(values) != grid.blocks:
            cause = f"there are {len(values):,} rows, but the grid has {grid.blocks:,} blocks"
            raise InputError(
                cause, "Give a row per block in grid order, or columns x, y and z.", section.file
            )
        return [BlockField.of(grid, each.reshape(grid.shape[::-1])) for each in values.T]
    rows = BlockRows.of(table, None, [*axes, *[None] * (6 - len(axes))])
    if (sizes := rows.sizes(grid)) is not None:
        boxes = rows.sub_blocks(grid, sizes, np.where(np.isnan(values).any(axis=1), -1, 0))
        own, blocks, shares = boxes.overlaps(grid)
        order = np.lexsort((-shares, blocks))
        own, blocks, shares = (each[order[boxes.codes[own[order]] >= 0]] for each in (own, blocks, shares))
        blocks, first, which = np.unique(blocks, return_index=True, return_inverse=True)
        means = (np.bincount(which, shares * each) / np.bincount(which, shares) for each in values[own].T)
        found = values[own[first]].T if is_angle else means
        return [BlockField.of_blocks(grid, blocks, each, np.nan) for each in found]
    points = np.zeros((len(table), 3))
    points[:, : grid.dimension] = np.nan_to_num(
        [table.numbers(axis, kind="coordinate") for axis in axes], nan=1e30
    ).T
    blocks, indices = grid.block_of(points), grid.to_indices(points)
    inside = blocks >= 0
    if (astray := inside & (np.abs(indices - np.rint(indices)).max(axis=1) > 0.05)).any() or not inside.any():
        extents = f"they span {describe_extent(points, grid.dimension)}"
        extents += f", and the grid {describe_extent(grid.extent(), grid.dimension)}"
        raise InputError(
            f"the rows are not at the blocks' centres: {extents}",
            "Check the grid.",
            section.file,
            some_lines(table.lines[astray]) if astray.any() else None,
        )
    if len(np.unique(blocks[inside])) < inside.sum():
        raise InputError("several rows lie in one block", "Give each block one row.", section.file)
    return [BlockField.of_blocks(grid, blocks[inside], each, np.nan) for each in values[inside].T]
