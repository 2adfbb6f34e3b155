"""Each panel's chance of lying near its mean. Panels need not fit the tiles, so they take a second pass."""

from functools import partial
from math import prod

import numpy as np

from hpcsim.analysis.risk.results import Panels, chance_near_mean
from hpcsim.analysis.risk.sums import add_by_class, inventory, new_sums
from hpcsim.geometry.windows import Window, boxes, shape_of, slabs, whole
from hpcsim.model.model import Output
from hpcsim.parallel.layout import in_turn
from hpcsim.parallel.team import Team
from hpcsim.report.risk.request import Request
from hpcsim.report.risk.weighing import read_window
from hpcsim.results.stored import StoredResult


def classify_panels(
    request: Request, result: StoredResult, size: tuple[int, ...], world: Team
) -> list[Panels]:
    """Collective. Per variable on rank 0, for panels of `size` blocks along z, y and x."""
    counts = [-(-count // n) for count, n in zip(request.grid.shape[::-1], size, strict=True)]
    near_a_tile = [-(-count // n) for count, n in zip(request.grid.tile_shape[::-1], size, strict=True)]
    most = max(request.slab // (4 * len(request.grades)), 1)  # The sums take no more room than a slab.
    groups = (group for box in boxes(whole(counts), near_a_tile) for group in slabs(box, most))
    for variable in result.file.variables.values():
        if variable.ndim == 4:  # Without room for a chunk, a part of one is read row by row.
            variable.set_var_chunk_cache(size=2**17)
    maps = np.zeros((len(request.grades) if world.leads else 0, 3, *counts))
    for group, figures in in_turn(world, groups, partial(_classify, request, result, size)):
        maps[..., group[0], group[1], group[2]] = figures
    return [Panels((size[2], size[1], size[0]), *each) for each in maps]


def _classify(request: Request, result: StoredResult, size: tuple[int, ...], group: Window) -> np.ndarray:
    """The mean tonnes and the two chances [variable, 3, z, y, x] of a window of panels."""
    ends = zip(group, size, request.grid.shape[::-1], strict=True)
    window = tuple(slice(along.start * n, min(along.stop * n, count)) for along, n, count in ends)
    shape = shape_of(group)
    sums = [new_sums(request.realizations, prod(shape)) for _ in request.grades]
    for slab in slabs(window, max(request.slab // 2, 1)):
        if (request.weighing.codes.read(slab) < 0).all():
            continue
        steps = [np.arange(s.start, s.stop) // n - g.start for s, n, g in zip(slab, size, group, strict=True)]
        classes = np.ravel_multi_index(np.ix_(*steps), shape).ravel()
        tonnes, product = request.weighing.masses(result, slab)
        for grade, own in zip(request.grades, sums, strict=True):
            mass = product if grade.is_recovered else tonnes
            add_by_class(read_window(result, Output("grade", grade.name), slab), tonnes, mass, classes, own)
    figures = []
    for own in sums:
        found = inventory(own, False)
        tonnes = found.tonnes.mean(axis=1)
        metal = np.where(tonnes > 0, chance_near_mean(found.metal), np.nan)
        figures.append([tonnes, chance_near_mean(found.grade), metal])
    return np.reshape(figures, (len(sums), 3, *shape))
