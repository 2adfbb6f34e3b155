"""The loop over passes and batches, which hands each batch to a sink."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from hpcsim.engine.budget import Budget
from hpcsim.engine.maps import cross_validate, maps
from hpcsim.engine.pipeline import Pipeline
from hpcsim.engine.progress import Progress
from hpcsim.geometry.fields import BlockField, PackedField
from hpcsim.journal import Journal
from hpcsim.model.grades import GradeModel
from hpcsim.model.model import Model
from hpcsim.parallel import stops
from hpcsim.parallel.halo import Share
from hpcsim.parallel.team import Team
from hpcsim.results.format import name_of
from hpcsim.results.sinks import Sink
from hpcsim.timing import clock

_PLAN_WORTH = 100  # Planning a node takes about as long as drawing it this many times.


class Batch(NamedTuple):
    path: int
    realizations: range


def drive(
    budget: Budget, sink: Sink, journal: Journal, progress: Progress, masks: Mapping[GradeModel, BlockField]
) -> tuple[int, int]:
    """Simulate the budget's model into the `sink`. Returns this rank's nodes, and all ranks'. Collective.

    An update draws only the blocks of its `masks`.
    """
    model, layout = budget.model, sink.layout
    pipelines = [Pipeline(model, one, layout.parts, masks) for one in model.passes]
    blocks, own = max((each.averager.blocks, each.averager.own_blocks) for each in pipelines)
    schedules = [
        share_out(sink.wanted(number), model.method.paths, layout.groups, budget.batch_size(one))
        for number, one in enumerate(model.passes)
    ]
    work = [
        sum(len(b.realizations) for b in first) + _PLAN_WORTH * len({b.path for b in first})
        for first, *_ in schedules
    ]
    progress.start(sum(each.averager.blocks * worth for each, worth in zip(pipelines, work, strict=True)))
    left = sum(max(map(len, schedule)) for schedule in schedules)
    for number, schedule in enumerate(schedules):
        pipeline = pipelines.pop(0)  # The last one's memory goes with it.
        title, size = ", ".join(map(name_of, model.passes[number].outputs)), pipeline.averager.blocks
        with clock.phase("write"):
            sink.begin(number)
        for count, turn in enumerate(zip_longest(*schedule), 1):
            stops.check()
            drawn, left = None, left - 1
            if batch := turn[layout.group]:
                if batch.path != pipeline.path:
                    with progress.step(f"{title}: search and kriging", _PLAN_WORTH * size):
                        pipeline.plan(batch.path)
                doing = f"{title}: drawing batch {count} of {max(map(len, schedule))}"
                with progress.step(doing, len(batch.realizations) * size):
                    drawn = pipeline.draw(batch.realizations, sink.record.probes)
            with clock.phase("write"):
                sink.put(number, [each and each.realizations for each in turn], drawn, is_last=not left)
        drawn = None
    del pipeline
    progress.finish()
    sink.finish(maps(model, layout.world), partial(cross_validate, model, sink.record, journal))
    return own * model.grid.nodes_per_block, blocks * model.grid.nodes_per_block


def revised(
    old: Model, new: Model, world: Team, journal: Journal
) -> tuple[Model, dict[GradeModel, BlockField]]:
    """For an update: the `new` model with its new history, and the blocks to draw. Collective."""
    masks: dict[GradeModel, BlockField] = {}

    def revise(before: GradeModel, after: GradeModel) -> GradeModel:
        share = Share.of(world, old.categories.possible(before.code))
        with clock.phase("search"):
            pairs = zip(old.problems(before), new.problems(after), strict=True)
            changed, history = zip(*(old.method.revise(a, b, share) for (_, a), (_, b) in pairs), strict=True)
        after = replace(after, history=history)
        masks[after] = PackedField.of_blocks(share.grid, np.concatenate(changed))
        if world.leads:
            journal.note(
                f"{old.title(before)}: {masks[after].count:,} of {share.mask.count:,} blocks are recomputed"
            )
        return after

    return replace(
        new, sets=[list(map(revise, *pair)) for pair in zip(old.sets, new.sets, strict=True)]
    ), masks


def share_out(realizations: Sequence[int], paths: int, groups: int, size: int) -> list[list[Batch]]:
    """Each group's batches. Realization r follows path r % paths, and groups take whole paths if they can."""
    ordered = sorted(realizations, key=lambda number: (number % paths, number))
    ends = [-(-len(ordered) * group // groups) for group in range(groups + 1)]
    shares: list[list[Batch]] = [[] for _ in range(groups)]
    for batches, start, stop in zip(shares, ends, ends[1:], strict=False):
        for number in ordered[start:stop]:
            last = batches[-1].realizations if batches else range(0)
            if 0 < len(last) < size and last[-1] + paths == number:
                batches[-1] = Batch(number % paths, range(last.start, number + 1, paths))
            else:
                batches.append(Batch(number % paths, range(number, number + 1, paths)))
    return shares
