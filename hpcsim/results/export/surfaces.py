"""The closed surfaces of rock types or domains, as DXF or OBJ. They follow the faces of the cells."""

from dataclasses import replace
from typing import BinaryIO

import numpy as np

from hpcsim.geometry.cell_surfaces import solids_of
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.geometry.windows import tiles_meeting, window_of
from hpcsim.io.meshes import writing
from hpcsim.results.export.blocks import BlockModel


def write_obj(model: BlockModel, file: BinaryIO) -> None:
    writing.write_obj(_solids(model), file)


def write_dxf(model: BlockModel, file: BinaryIO) -> None:
    writing.write_dxf(_solids(model), file)


def _solids(model: BlockModel) -> writing.Named:
    """Yield the name and closed mesh of each label of the model's one variable."""
    labels = model.variables[0].labels
    return ((labels[code], mesh) for code, mesh in solids_of(model.nodes or _whole_blocks(model)))


def _whole_blocks(model: BlockModel) -> NodeCodes:
    """Return the labels of the model's one variable, in its first realization, with one node per block."""
    (variable,), grid = model.variables, replace(model.grid, discretization=(1, 1, 1))
    row, count = next(iter(model.realizations), 0), len(variable.labels)
    tiles = (
        (tile, np.nan_to_num(variable.read(window, row), nan=-1).astype(np.int32) + 1)
        for tile, window in tiles_meeting(grid, window_of(grid.box))
        if model.filled is None or model.filled[tile]
    )
    table = np.arange(-1, count, dtype=np.int16)[:, None]
    return NodeCodes(BlockField.of_tiles(grid, tiles, np.int32(0)), table, count)
