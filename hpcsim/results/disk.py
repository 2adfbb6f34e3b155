"""The disk space that a run takes, and whether there is that much."""

import shutil
from math import ceil, prod
from pathlib import Path

import numpy as np

from hpcsim.analysis.probes import REALIZATIONS
from hpcsim.errors import InputError, option
from hpcsim.model.model import Model
from hpcsim.parallel.memory import describe_size
from hpcsim.results.format import STORED, layers_of

_CHUNK_BYTES = 112  # An entry of HDF5's index.
_MIXED = 0.3  # About the share of the zone's blocks that a contact cuts in one realization.
_CUT_ROWS = 8  # Realizations in a chunk of the parts of cut blocks. Batches are mostly multiples of it.
_LONGEST = 1.5  # With simulated rock types, a batch's longest list of parts is about this times the mean.
_PROBES = 5000  # Per field, at most about this many.


def result_bytes(model: Model) -> int:
    """Return about the size of a result's file. Only tiles with a simulated block take room."""
    grid, tiles = model.grid, np.count_nonzero(model.domains.active.tile_counts)
    blocks = tiles * sum(
        prod(layers_of(each, model))
        * (prod(grid.tile_shape) * np.dtype(STORED[each.role].dtype).itemsize + _CHUNK_BYTES)
        for each in model.outputs
    )
    return int(blocks) + bytes_besides_blocks(model)


def bytes_besides_blocks(model: Model) -> int:
    """Return the size of a result's model, and of what it has on mixed and cut blocks."""
    grid, count, blocks = model.grid, model.ensemble.realizations, 0
    rotated = 16 * grid.shape[0] * grid.shape[1] if grid.azimuth else 0
    scores = [each.conditioning.scores for each in model.grades]
    samples = sum(30_000 + 48 * len(each) + 2 * each.nbytes for each in scores)
    samples += sum(each.local_bytes for each in model.grades)
    samples += sum(each.variation.nbytes for each in model.grades if each.variation)
    samples += sum(each.mean.blocks.nbytes for each in model.grades if hasattr(each.mean, "blocks"))
    samples += 80 * len(model.categories.logged_holes())
    if nodes := model.domains.nodes:
        samples += nodes.table.nbytes + 12 * nodes.mixed.count
    if wall := model.domains.wall:  # It is compressed to about this.
        samples += 10_000 + wall.nbytes // 8
    for solid in model.domains.wireframes.solids if model.domains.wireframes else ():
        samples += solid.vertices.nbytes + solid.triangles.nbytes
    if model.has_minority:  # Compressed, each count takes about one more byte, and 0 takes next to none.
        tiles = int(np.count_nonzero(model.domains.active.tile_counts))
        chunks = tiles * len(model.domains.names) * (_CHUNK_BYTES + prod(grid.tile_shape) // 200)
        blocks += count * (chunks + minority_count(model) * (1 + model.minority_type.itemsize))
    if model.has_cut_blocks:  # A list takes the room of its batch's longest, whose last chunk is half empty.
        longest = int(cut_part_count(model) * (_LONGEST if model.categories.is_drawn else 1))
        entries = longest + _cut_tiles(model) * cut_chunk(model)[1] // 2
        blocks += entries * _cut_part_bytes(model, [count] * len(model.passes))
        blocks += len(model.passes) * (20_000 + _cut_tiles(model) * (4 * count + _CHUNK_BYTES))
    return 20_000 + blocks + rotated + samples + _probe_bytes(model, count)


def checkpoint_bytes(model: Model, realizations: list[int]) -> int:
    """Return about the bytes of a checkpoint. `realizations` has their count for each simulation pass."""
    values = sum(count * len(each.outputs) for count, each in zip(realizations, model.passes, strict=True))
    mixed = minority_count(model) * (4 + model.minority_type.itemsize) * realizations[0]
    mixed += cut_part_count(model) * _cut_part_bytes(model, realizations)
    return 4 * model.domains.active.count * values + mixed + _probe_bytes(model, min(realizations))


def minority_count(model: Model) -> int:
    """Estimate how many node counts of minority rock types one realization stores."""
    return int(_MIXED * model.categories.field_counts().count) if model.has_minority else 0


def cut_part_count(model: Model) -> int:
    """Return how many parts of cut blocks a realization has. With simulated rock types it is an estimate."""
    contested = model.contested
    return int(
        2 * _MIXED * contested.count if model.categories.is_drawn else contested.lengths @ contested.values
    )


def cut_chunk(model: Model) -> tuple[int, int]:
    """Return the realizations and the parts in one chunk of a tile's lists, so that little room is wasted."""
    count, usual = model.ensemble.realizations, cut_part_count(model) // max(_cut_tiles(model), 1)
    return ceil(count / ceil(count / _CUT_ROWS)), int(np.clip(usual // 4, 64, 4096))


def _cut_tiles(model: Model) -> int:
    return int(np.count_nonzero(model.contested.tile_counts))


def _cut_part_bytes(model: Model, realizations: list[int]) -> int:
    """Return the bytes of one part of a cut block: its block's index, its code and its grades.

    `realizations` has the count of realizations for each simulation pass.
    """
    variables = (sum(len(some[0].variables) for some in each.sets) for each in model.passes)
    return sum(count * (4 + 4 * own) for count, own in zip(realizations, variables, strict=True))


def free_bytes(result: Path) -> int:
    """Return the free space on the disk of a result, whose folder need not exist yet."""
    return shutil.disk_usage(next(each for each in result.absolute().parents if each.exists())).free


def check_disk(path: Path, result: int, checkpoint: int) -> None:
    """Refuse a run unless the disk of `path` has room for the bytes of its `result` and `checkpoint`."""
    free = free_bytes(path)
    if result + checkpoint > free:
        named = (("result", result), ("checkpoint", checkpoint))
        needs = " and ".join(f"{describe_size(size)} for the {name}" for name, size in named if size)
        cause = f"this needs about {needs}, and the disk has {describe_size(free)} free"
        raise InputError(cause, f"Make room, or write to another disk with {option('output')}.", path)


def _probe_bytes(model: Model, realizations: int) -> int:
    """Return about the size of the Gaussian values that a run keeps at some nodes, for its checks."""
    probes = sum(
        len(each.covariances)
        * min(model.categories.possible(each.code).count * model.grid.nodes_per_block, _PROBES)
        for each in model.grades
    )
    return 4 * probes * min(realizations, REALIZATIONS)
