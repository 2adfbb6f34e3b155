"""The memory and time of a run, and the batches that fit. `benchmarks/memory.py` checks them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import ceil, inf, prod

import numpy as np

from hpcsim.compiled.lanes import LANES, WIDE
from hpcsim.engine.averaging import averager_for
from hpcsim.methods.method import UNRETURNED, Cost, Feature, Load
from hpcsim.model.model import Model, Pass
from hpcsim.random.deviates import padded
from hpcsim.results.disk import checkpoint_bytes

BATCH_BYTES = 1_500_000_000  # A rank's values for one batch stay below this where they can.
_LARGEST_BATCH = 128  # Wider rows gain nothing, and push neighbours out of the cache.
_PROGRAM = 240e6  # Python, the libraries, the kernels, and HDF5's cache of its index, which stops at 14 MB.
_FITTING = 30e6  # The libraries that fit variograms and joint transforms.
_PREVIEW_BYTES = 130e6  # It is drawn when the plans have gone.
_START, _PREVIEW = 1.0, 1.2  # Seconds.
_BACK, _BACK_JOINT, _TO_REAL, _WRITE = 1.5e-9, 3e-8, 3e-8, 4e-9  # Seconds per value.
_DIRECT_POINTS = 8  # A joint direct block costs as much to back-transform as this many nodes.


@dataclass(frozen=True, eq=False)
class Budget:
    """For a run of `model` in which `parts` ranks share the grid, each with `memory` bytes."""

    model: Model
    parts: int
    memory: int
    checkpoint_minutes: float  # The longest that a batch should take.
    has_preview: bool = False
    reserved: int = 0  # Bytes that the sink holds.
    _costs: dict[tuple[int, ...], Cost] = field(default_factory=dict, init=False)

    def least_bytes(self) -> float:
        """A rank's peak with the smallest batches."""
        return self._peak(lambda one: LANES)

    def peak_bytes(self, groups: int = 1) -> float:
        """A rank's peak with the batches that the memory allows."""
        most = ceil(self.model.ensemble.realizations / max(self.model.method.paths, groups))
        return self._peak(lambda one: min(self.batch_size(one), most))

    def batch_size(self, one: Pass) -> int:
        """Whole wide lanes are fastest, but not worth a second batch for the last few realizations."""
        cost, model = self.cost(one), self.model
        in_time = 60 * self.checkpoint_minutes * self._sharing / max(cost.draw_seconds, 1e-9)
        room = min(self.memory - cost.held - cost.drawing, BATCH_BYTES)
        size = int(min(room // max(ceil(cost.each), 1), in_time, cost.widest, _LARGEST_BATCH))
        if ceil(model.ensemble.realizations / model.method.paths) <= size - size % LANES:
            return size - size % LANES
        return max(size - size % (WIDE if size > WIDE else LANES), LANES)

    def drawing_seconds(self) -> float:
        """All that a checkpoint can save, since a resumed run plans again."""
        return self.model.ensemble.realizations * sum(
            self.cost(one).draw_seconds for one in self.model.passes
        )

    def checkpoint_bytes(self, left: list[int]) -> int:
        """What a run adds to its checkpoint, with so many realizations of each pass `left` to draw."""
        # The very last batch goes to the result alone.
        size, on_path = self.batch_size(self.model.passes[-1]), left[-1] // self.model.method.paths
        return checkpoint_bytes(self.model, [*left[:-1], left[-1] - (on_path % size or min(size, on_path))])

    def seconds(self, groups: int = 1) -> float:
        """From the model to its result, if the parts never wait for each other."""
        model, total, count = (
            self.model,
            _START + _PREVIEW * self.has_preview,
            self.model.ensemble.realizations,
        )
        paths = ceil(min(model.method.paths, count) / groups)
        for one in model.passes:
            cost = self.cost(one)
            total += (
                cost.plan_seconds * paths / self.parts
                + cost.draw_seconds * ceil(count / groups) / self._sharing
            )
            total += _WRITE * len(one.outputs) * model.domains.active.count * count  # Rank 0 does this alone.
        return total

    def cost(self, one: Pass) -> Cost:
        """Of a whole pass: the categories' and the method's plans, and the steps that follow them."""
        if (key := tuple(map(id, one.grades))) not in self._costs:
            self._costs[key] = self._add_up(one)
        return self._costs[key]

    @property
    def _sharing(self) -> int:
        return self.parts if self.model.method.supports(Feature.PARTS) else 1

    def _peak(self, batch: Callable[[Pass], int]) -> float:
        peaks = [self.resident() + _PREVIEW_BYTES * self.has_preview]
        for one in self.model.passes:
            cost = self.cost(one)
            peaks.append(
                cost.held + max(cost.planning, cost.drawing + cost.each * len(padded(np.arange(batch(one)))))
            )
        return max(peaks)

    def resident(self) -> float:
        """What no number of parts makes smaller: the program, the samples, and the domains as read."""
        model, grades = self.model, self.model.grades
        is_fitted = len(model.categories.logged()[1]) or any(
            each.fitted or len(each.variables) > 1 for each in grades
        )
        blocks = sum(
            grid.blocks for grid in {id(each): each for each in (model.grid, model.coordinates.grid)}.values()
        )
        samples = sum(100 * len(g.scores) + 2 * g.scores.nbytes + 1e6 * len(g.covariances) for g in grades)
        samples += sum(2 * g.variation.nbytes for g in grades if g.variation)
        samples += sum(2 * g.local_bytes for g in grades)
        return (
            self.reserved
            + _PROGRAM
            + _FITTING * bool(is_fitted)
            + (3 + len(model.domains.names)) * blocks
            + samples
        )

    def _add_up(self, one: Pass) -> Cost:
        model, parts, per_block, outputs = (
            self.model,
            self.parts,
            self.model.grid.nodes_per_block,
            len(one.outputs),
        )
        plans = model.categories.costs(model.ensemble, parts)
        values, blocks, seconds = [4 * each.rows for each in plans], [0.0], 0.0
        widest = inf
        for grades in one.grades:
            mask, fields = model.categories.possible(grades.code), len(grades.covariances)
            own = [model.method.cost(Load(problem, mask, parts)) for _, problem in model.problems(grades)]
            plans += own
            values.append(4 * fields * max(each.rows for each in own))  # Domains take turns in these arrays.
            blocks.append(mask.count / parts)
            if grades.transform.trend:
                plans.append(
                    Cost(
                        4 * fields * per_block * blocks[-1],
                        draw_seconds=2 * _BACK * mask.count * per_block * fields,
                    )
                )
            joint = _BACK_JOINT * (_DIRECT_POINTS if model.direct else 1)
            alone = _BACK * (2 * (_DIRECT_POINTS if model.direct else 1) if grades.tables.size else 1)
            seconds += mask.count * per_block * fields * (joint if len(grades.variables) > 1 else alone)
            widest = min(widest, *(each.widest for each in own))
        averaging, real = averager_for(model).cost(model, one, parts), model.domains.active.count / parts
        held, planning, per_value = (real * size for size in model.coordinates.bytes_per_block)
        planning = max(planning, *(each.planning for each in plans))
        # A rank lists its blocks and nodes in each domain.
        held += self.resident() + averaging.held + sum(blocks) * (10 + 8 * per_block * (per_block > 1))
        # Rank 0 has a tile as it arrives, as pieces and put together, beside the one before.
        tile = 4 * prod(model.grid.tile_shape) * outputs * (4 if parts > 1 else 2)
        return Cost(
            held=held + sum(each.held for each in plans),
            planning=planning,
            drawing=max(each.drawing for each in plans) + min(planning, UNRETURNED),
            each=max(values) + averaging.each + per_value * outputs + tile + max(each.each for each in plans),
            plan_seconds=sum(each.plan_seconds for each in plans),
            draw_seconds=seconds
            + sum(each.draw_seconds for each in plans)
            + _TO_REAL * outputs * real * parts * bool(per_value),
            widest=inf if model.categories.mixes_blocks else widest,
        )
