"""The memory and time of a run, and the batches that fit. `benchmarks/memory.py` checks them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from math import ceil, inf, prod
from typing import Any, TypeVar

import numpy as np

from hpcsim.compiled.lanes import LANES, WIDE
from hpcsim.engine.averaging import averager_for
from hpcsim.engine.control_samples import ControlSamples
from hpcsim.geometry.windows import tile_spans
from hpcsim.methods.method import UNRETURNED, Cost, Feature, Load
from hpcsim.model.back_transform import BackTransform
from hpcsim.model.model import Model, Pass
from hpcsim.random.deviates import padded
from hpcsim.results.disk import checkpoint_bytes

T = TypeVar("T")
BATCH_BYTES = 1_500_000_000  # A rank's values for one batch stay below this where they can.
_SPAN_BYTES = 600e6  # Larger spans are no faster.
_LARGEST_BATCH = 128  # Wider rows gain nothing, and push neighbours out of the cache.
_PROGRAM = 255e6  # Python, the libraries, the kernels, and HDF5's cache of its index, which stops at 14 MB.
_FITTING = 18e6  # The libraries that fit variograms and joint transforms.
FITTING_PROGRAM = _PROGRAM + _FITTING
_PREVIEW_BYTES = 130e6  # It is drawn when the plans have gone.
_START, _PREVIEW = 1.0, 1.2  # Seconds.
_BACK, _BACK_JOINT, _TO_REAL, _WRITE = 1.5e-9, 3e-8, 3e-8, 4e-9  # Seconds per value.


@dataclass(frozen=True, eq=False)
class Budget:
    """The memory, time, spans and batch sizes of a run in which `parts` ranks share the grid.

    Each rank may use `memory` bytes.
    """

    model: Model
    parts: int
    memory: int
    checkpoint_minutes: float  # The longest that a batch should take.
    has_preview: bool = False
    reserved: int = 0  # Bytes that the sink holds.
    fitting: float = 0  # The peak while the inputs were read and fitted.
    _known: dict[tuple[object, ...], Any] = field(default_factory=dict, init=False)

    def least_bytes(self) -> float:
        """Return a rank's peak memory with the smallest spans and batches."""
        return self._peak(lambda one: _bytes(self._cost(one, self._least_share(one)), LANES))

    def peak_bytes(self, groups: int = 1) -> float:
        """Return a rank's peak memory with the spans and batches that the budget allows."""
        most = ceil(self.model.ensemble.realizations / max(self.model.method.paths, groups))
        return self._peak(lambda one: _bytes(self.cost(one), min(self.batch_size(one), most)))

    def bytes_with_all_passes(self, batch: int) -> float:
        """Return a rank's peak if it holds every pass at once, each with the whole grid in one span."""
        passes = (_bytes(self._cost(one, 1.0), batch) - self.resident() for one in self.model.passes)
        return self.resident() + sum(passes)

    def work(self, one: Pass) -> np.ndarray:
        """Return each tile's work in a simulation pass: one for each block, and for each field in each."""
        return self._once("work", one, lambda: self._count_work(one))

    def spans(self, one: Pass) -> list[range]:
        """Return the runs of tiles that are planned and drawn in turn. Most methods need all in one."""
        work = self.work(one)
        return tile_spans(work, self._share(one) * work.sum())

    def batch_size(self, one: Pass) -> int:
        """Return how many realizations of a pass to draw at once, within the limits of memory and time.

        Whole wide lanes are fastest, but are not worth a second batch for the last few realizations.
        """
        cost, model = self.cost(one), self.model
        in_time = (
            60 * self.checkpoint_minutes * self._sharing / max(cost.draw_seconds * self._share(one), 1e-9)
        )
        room = min(self.memory - cost.held - cost.drawing, BATCH_BYTES)
        size = int(min(room // max(ceil(cost.each), 1), in_time, cost.widest, _LARGEST_BATCH))
        if ceil(model.ensemble.realizations / model.method.paths) <= size - size % LANES:
            return size - size % LANES
        return max(size - size % (WIDE if size > WIDE else LANES), LANES)

    def drawing_seconds(self) -> float:
        """Return the time that drawing takes, which is all that a checkpoint can save."""
        return self.model.ensemble.realizations * sum(
            self.cost(one).draw_seconds for one in self.model.passes
        )

    def checkpoint_bytes(self, left: list[int]) -> int:
        """Return the bytes added to the checkpoint. `left` counts each pass's realizations still to draw."""
        # The very last batch goes to the result alone.
        size, on_path = self.batch_size(self.model.passes[-1]), left[-1] // self.model.method.paths
        last = int((on_path % size or min(size, on_path)) * (self._share(self.model.passes[-1]) == 1))
        return checkpoint_bytes(self.model, [*left[:-1], left[-1] - last])

    def seconds(self, groups: int = 1) -> float:
        """Return the time from the model to its result, if the ranks never wait for each other."""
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
            total += _WRITE * len(one.outputs) * model.domains.active.count * count / (groups * self.parts)
        return total

    def shared_seconds(self) -> float:
        """Return that part of `seconds` which more ranks would shorten."""
        return self.seconds() - _START - _PREVIEW * self.has_preview

    def cost(self, one: Pass) -> Cost:
        """Return a simulation pass's cost: the plans of its categories and grades, and the later steps.

        The bytes are those of its largest span, and the seconds those of all.
        """
        return self._cost(one, self._share(one))

    def _once(self, name: object, one: Pass, make: Callable[[], T]) -> T:
        """Return what `make` gives, which is computed only once for each `name` and pass."""
        if (key := (name, *map(id, one.grades))) not in self._known:
            self._known[key] = make()
        return self._known[key]

    def _cost(self, one: Pass, share: float) -> Cost:
        return self._once(share, one, lambda: self._add_up(one, share))

    def _count_work(self, one: Pass) -> np.ndarray:
        model, categories = self.model, self.model.categories
        work, drawn = model.domains.active.tile_counts.copy(), categories.field_counts()
        if model.coordinates.grid is model.grid:
            for grades in one.grades:
                work += len(grades.covariances) * categories.possible(grades.code).tile_counts
            for count in range(int(drawn.values.max())):
                work += drawn.map(np.greater, count).tile_counts
        return work

    def _least_share(self, one: Pass) -> float:
        """Return the share of a simulation pass's work in its heaviest tile, or 1 if it has no spans."""
        model = self.model
        is_local = model.categories.is_local and (not one.sets or model.method.supports(Feature.SPANS))
        if not is_local or model.coordinates.grid is not model.grid:
            return 1.0
        return float(self.work(one).max() / self.work(one).sum())

    def _share(self, one: Pass) -> float:
        """Return the largest share of a simulation pass's work that falls in one span."""

        def search() -> float:
            share, least = 1.0, self._least_share(one)
            room = min(self.memory, self.resident() + _SPAN_BYTES)
            batch = min(self.model.ensemble.realizations, _LARGEST_BATCH)
            while share > least and (need := _bytes(self._cost(one, share), batch)) > room:
                share = max(share * min((room - self.resident()) / (need - self.resident()), 0.9), least)
            return share

        return self._once("share", one, search)

    @property
    def _sharing(self) -> int:
        """The number of ranks that share the work of drawing one grid."""
        return self.parts if self.model.method.supports(Feature.PARTS) else 1

    def _peak(self, need: Callable[[Pass], float]) -> float:
        """Return the peak memory of the fit, the preview and the passes, each of which has its `need`."""
        others = self.resident() + _PREVIEW_BYTES * self.has_preview, self.fitting
        return max(*others, *map(need, self.model.passes))

    def resident(self) -> float:
        """Return the bytes that each rank holds however the grid is split: program, samples and domains."""
        model, grades = self.model, self.model.grades
        is_fitted = len(model.categories.logged()[1]) or any(
            each.fitted or len(each.variables) > 1 for each in grades
        )
        scores = [g.conditioning.scores for g in grades]
        samples = sum(100 * len(each) + 2 * each.nbytes + 1e6 * each.shape[1] for each in scores)
        samples += sum(2 * g.variation.nbytes for g in grades if g.variation)
        samples += sum(2 * g.local_bytes for g in grades)
        return (
            self.reserved
            + _PROGRAM
            + _FITTING * bool(is_fitted)
            + 4 * (model.domains.codes.nbytes + model.categories.codes.nbytes)
            + (2 * model.domains.wall.nbytes if model.domains.wall else 0)
            + samples
        )

    def _add_up(self, one: Pass, share: float) -> Cost:
        """Return the cost of a simulation pass whose largest span has this `share` of its work."""
        model, parts, per_block, outputs = (
            self.model,
            self.parts / share,
            self.model.grid.nodes_per_block,
            len(one.outputs),
        )
        plans = model.categories.costs(model.ensemble, parts)
        values, blocks, seconds = [4 * each.rows for each in plans], [0.0], 0.0
        widest, tables = inf, 0
        for grades in one.grades:
            mask, fields = model.categories.possible(grades.code), len(grades.covariances)
            problems = self._once(("problems", id(grades)), one, partial(model.problems, grades))
            own = [model.method.cost(Load(problem, mask, parts)) for _, problem in problems]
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
            back = BackTransform.of(grades, model.coordinates.grid, model.ensemble)
            tables += back.bytes_per_realization
            each_value = _BACK_JOINT if grades.transform.mixes else _BACK * (2 if grades.tables.size else 1)
            seconds += mask.count * per_block * fields * back.work * each_value
            widest = min(widest, *(each.widest for each in own))
        plans.append(ControlSamples.cost(model, one, parts))
        averaging, real = averager_for(model).cost(model, one, parts), model.domains.active.count / parts
        held, planning, per_value = (real * size for size in model.coordinates.bytes_per_block)
        planning = max(planning, *(each.planning for each in plans))
        # A rank lists its blocks and nodes in each domain.
        held += self.resident() + averaging.held + sum(blocks) * (10 + 8 * per_block * (per_block > 1))
        # A rank has a tile as it arrives, as pieces and put together, beside the one before.
        tile = 4 * prod(model.grid.tile_shape) * outputs * (4 if self.parts > 1 else 2)
        # One domain may fill a span.
        rows = max(values) if share == 1 else min(sum(values), max(values) / share)
        return Cost(
            held=held + sum(each.held for each in plans),
            planning=planning,
            drawing=max(each.drawing for each in plans) + min(planning, UNRETURNED),
            each=rows
            + tables
            + averaging.each
            + per_value * outputs
            + tile
            + max(each.each for each in plans),
            plan_seconds=sum(each.plan_seconds for each in plans),
            draw_seconds=seconds
            + sum(each.draw_seconds for each in plans)
            + _TO_REAL * outputs * real * parts * bool(per_value),
            widest=inf if model.categories.mixes_blocks else widest,
        )


def _bytes(cost: Cost, batch: int) -> float:
    """Return a rank's peak memory under this `cost`, when it draws `batch` realizations at a time."""
    return cost.held + max(cost.planning, cost.drawing + cost.each * len(padded(np.arange(batch))))
