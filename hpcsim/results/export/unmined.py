"""A summary's record of the nodes of unmined ground, which say where in each block its tonnes lie."""

from dataclasses import replace

import netCDF4

from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.io.store import read_group, write_group

_GROUP = "unmined_ground"


def write_unmined(file: netCDF4.Dataset, nodes: NodeCodes) -> None:
    """Store the ground's nodes, which may be finer than those that were simulated, as runs of blocks."""
    content = {
        "discretization": [*map(int, nodes.grid.discretization)],
        "tile_shape": [*map(int, nodes.grid.tile_shape)],
        "lengths": nodes.patterns.lengths,
        "patterns": nodes.patterns.values,
        "kinds": nodes.table,
        "count": nodes.count,
    }
    write_group(file, {_GROUP: content})


def read_unmined(file: netCDF4.Dataset, grid: Grid) -> NodeCodes | None:
    """Return the nodes of a summary's unmined ground. The summaries of earlier releases have none."""
    if _GROUP not in file.groups:
        return None
    content = read_group(file[_GROUP])
    grid = replace(grid, discretization=tuple(content["discretization"]))
    runs = BlockField.of_lengths(grid, content["lengths"], content["patterns"], tuple(content["tile_shape"]))
    return NodeCodes(runs, content["kinds"], content["count"])
