"""The disk space that a run takes, and whether there is that much."""

import shutil
from math import prod
from pathlib import Path

import numpy as np

from hpcsim.analysis.checks.continuity import REALIZATIONS
from hpcsim.errors import InputError
from hpcsim.model.model import Model
from hpcsim.parallel.memory import describe_size
from hpcsim.results.format import STORED, layers_of

_CHUNK_BYTES = 112  # An entry of HDF5's index.
_MIXED = 0.3  # About the share of the zone's blocks that a contact cuts in one realization.
_PROBES = 5000  # Per field, at most about this many.


def result_bytes(model: Model) -> int:
    """Tiles that hold a simulated block are stored whole, and the others not at all."""
    grid, count, tiles = model.grid, model.ensemble.realizations, sum(1 for _ in model.domains.active.tiles())
    blocks = tiles * sum(
        prod(layers_of(each, model))
        * (prod(grid.tile_shape) * np.dtype(STORED[each.role].dtype).itemsize + _CHUNK_BYTES)
        for each in model.outputs
    )
    rotated = 16 * grid.shape[0] * grid.shape[1] * bool(grid.azimuth)
    samples = sum(
        30_000 + 48 * len(each.scores) + 2 * each.scores.nbytes + each.local_bytes for each in model.grades
    )
    samples += sum(each.variation.nbytes for each in model.grades if each.variation)
    if nodes := model.domains.nodes:
        samples += nodes.table.nbytes + 12 * nodes.mixed.count
    for solid in model.domains.wireframes.solids if model.domains.wireframes else ():
        samples += solid.vertices.nbytes + solid.triangles.nbytes
    if model.has_minority:  # Compressed, each count takes about one more byte, and 0 takes next to none.
        chunks = tiles * len(model.domains.names) * (_CHUNK_BYTES + prod(grid.tile_shape) // 200)
        blocks += count * (chunks + minority_count(model) * (1 + model.minority_type.itemsize))
    return 20_000 + blocks + rotated + samples + _probe_bytes(model, count)


def checkpoint_bytes(model: Model, realizations: list[int]) -> int:
    """For so many `realizations` of each pass. It has the simulated blocks alone, all in single precision."""
    values = sum(count * len(each.outputs) for count, each in zip(realizations, model.passes, strict=True))
    mixed = minority_count(model) * (4 + model.minority_type.itemsize) * realizations[0]
    return 4 * model.domains.active.count * values + mixed + _probe_bytes(model, min(realizations))


def minority_count(model: Model) -> int:
    """Roughly how many counts of mixed blocks a realization has. It depends on how ragged contacts are."""
    return int(_MIXED * model.categories.field_counts().count) if model.has_minority else 0


def free_bytes(result: Path) -> int:
    """The result's folder may be yet to be made."""
    return shutil.disk_usage(next(each for each in result.absolute().parents if each.exists())).free


def check_disk(path: Path, result: int, checkpoint: int) -> None:
    """Refuse unless there is room beside `path` for these bytes."""
    free = free_bytes(path)
    if result + checkpoint > free:
        named = (("result", result), ("checkpoint", checkpoint))
        needs = " and ".join(f"{describe_size(size)} for the {name}" for name, size in named if size)
        cause = f"this needs about {needs}, and the disk has {describe_size(free)} free"
        raise InputError(cause, "Make room, or write to another disk with --output.", path)


def _probe_bytes(model: Model, realizations: int) -> int:
    probes = sum(
        len(each.covariances)
        * min(model.categories.possible(each.code).count * model.grid.nodes_per_block, _PROBES)
        for each in model.grades
    )
    return 4 * probes * min(realizations, REALIZATIONS)
