"""The loop over passes, spans and batches, which hands each batch to a sink."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise, zip_longest
from typing import NamedTuple

import numpy as np

from hpcsim.engine.budget import Budget
from hpcsim.engine.maps import cross_validate, maps
from hpcsim.engine.pipeline import Pipeline
from hpcsim.engine.progress import Progress
from hpcsim.geometry.fields import BlockField
from hpcsim.journal import Journal
from hpcsim.model.grades import GradeModel
from hpcsim.model.model import Model
from hpcsim.parallel import stops
from hpcsim.parallel.halo import Share
from hpcsim.parallel.team import Team
from hpcsim.results.format import name_of
from hpcsim.results.sinks import Sink, Turn
from hpcsim.timing import clock

_PLAN_WORTH = 100  # Planning a node takes about as long as drawing it this many times.


class Batch(NamedTuple):
    """Some realizations that follow one random path, and are drawn together."""

    path: int
    realizations: range


def drive(
    budget: Budget, sink: Sink, journal: Journal, progress: Progress, masks: Mapping[GradeModel, BlockField]
) -> tuple[int, int]:
    """Simulate the budget's model into the `sink`. Return this rank's and all ranks' nodes. Collective.

    An update draws only the blocks of its `masks`.
    """
    model, layout = budget.model, sink.layout
    plans = [[*_schedules(budget, sink, number)] for number in range(len(model.passes))]
    progress.start(sum(size * _worth(schedule[0]) for spans in plans for _, size, schedule in spans))
    left = sum(max(map(len, schedule)) for spans in plans for _, _, schedule in spans)
    counts = np.zeros((len(plans), 2), np.int64)
    for number, (one, spans) in enumerate(zip(model.passes, plans, strict=True)):
        pipeline, names = Pipeline(model, one, layout.parts, masks), ", ".join(map(name_of, one.averaged))
        with clock.phase("write"):
            sink.begin(number)
        for place, (span, size, schedule) in enumerate(spans, 1):
            pipeline.move_to(span)
            counts[number] += pipeline.averager.blocks, pipeline.averager.own_blocks
            title = names if len(spans) == 1 else f"{names}, span {place} of {len(spans)}"
            for count, batches in enumerate(zip_longest(*schedule), 1):
                stops.check()
                drawn, left = None, left - 1
                if batch := batches[layout.group]:
                    if batch.path != pipeline.path:
                        with progress.step(f"{title}: search and kriging", _PLAN_WORTH * size):
                            pipeline.plan(batch.path)
                    doing = f"{title}: drawing batch {count} of {max(map(len, schedule))}"
                    with progress.step(doing, len(batch.realizations) * size):
                        drawn = pipeline.draw(batch.realizations, sink.record.probes)
                with clock.phase("write"):
                    sink.put(
                        Turn(number, span, [each and each.realizations for each in batches], not left), drawn
                    )
            drawn = None
        del pipeline
    blocks, own = max(counts.tolist())
    progress.finish()
    sink.finish(maps(model, layout.world), partial(cross_validate, model, sink.record, journal))
    return own * model.grid.nodes_per_block, blocks * model.grid.nodes_per_block


def _schedules(budget: Budget, sink: Sink, number: int) -> Iterator[tuple[range, int, list[list[Batch]]]]:
    """Yield each span of a simulation pass, with its work for one realization and each group's batches."""
    model, one = budget.model, budget.model.passes[number]
    work, spans = budget.work(one), budget.spans(one)
    for start, stop in pairwise(sorted({0, *(each.stop for each in spans), *sink.cuts(number)})):
        wanted = sink.wanted(number, span := range(start, stop))
        batches = share_out(wanted, model.method.paths, sink.layout.groups, budget.batch_size(one))
        yield span, int(work[start:stop].sum()), batches


def _worth(batches: list[Batch]) -> int:
    """Return the work of planning and drawing these `batches`, counted in realizations."""
    return sum(len(each.realizations) for each in batches) + _PLAN_WORTH * len(
        {each.path for each in batches}
    )


def revised(
    old: Model, new: Model, world: Team, journal: Journal
) -> tuple[Model, dict[GradeModel, BlockField]]:
    """Return an update's `new` model with its new history, and masks of the blocks to draw. Collective."""
    masks: dict[GradeModel, BlockField] = {}

    def revise(before: GradeModel, after: GradeModel) -> GradeModel:
        share = Share.of(world, old.categories.possible(before.code))
        with clock.phase("search"):
            pairs = zip(old.problems(before), new.problems(after), strict=True)
            changed, history = zip(*(old.method.revise(a, b, share) for (_, a), (_, b) in pairs), strict=True)
        after = replace(after, history=history)
        masks[after] = BlockField.of_blocks(share.grid, np.concatenate(changed))
        if world.leads:
            journal.note(
                f"{old.title(before)}: {masks[after].count:,} of {share.mask.count:,} blocks are recomputed"
            )
        return after

    return replace(
        new, sets=[list(map(revise, *pair)) for pair in zip(old.sets, new.sets, strict=True)]
    ), masks


def share_out(realizations: Sequence[int], paths: int, groups: int, size: int) -> list[list[Batch]]:
    """Split the `realizations` into a list of batches for each of the `groups`, with up to `size` in each.

    Realization r follows path r % `paths`, and groups take whole paths where they can.
    """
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
