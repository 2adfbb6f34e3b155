"""Realizations that are simulated when they are read, for studies that count many models and keep none."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from hpcsim.analysis.probes import Probes
from hpcsim.engine.pipeline import Pipeline
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.nodes import Piece
from hpcsim.geometry.windows import Window, block_numbers, shape_of, tiling
from hpcsim.methods.method import Feature
from hpcsim.model.model import Model, Output
from hpcsim.model.record import RunRecord
from hpcsim.parallel.team import Team
from hpcsim.results.batch import BatchBlocks
from hpcsim.results.cut_blocks import CutGrades
from hpcsim.results.realizations import Realizations

_BATCH = 64  # Realizations that are drawn at a time.


class _DrawnWindow(NamedTuple):
    """The simulated blocks of one window, in batches that cover the range of realizations `rows`."""

    window: Window
    rows: range
    batches: dict[range, BatchBlocks]


class LiveRealizations(Realizations):
    """The blocks that a run of a `model` would give, drawn window by window in this process alone.

    The model's methods must draw each node without regard to other nodes, as turning bands do. A window is
    planned once and kept until another is read, unless its realizations need more than `memory` bytes: it is
    then planned again for each run of realizations that fits. A majority filter takes the likeliest rock
    types beyond the window.
    """

    def __init__(self, model: Model, memory: float):
        if not model.method.supports(Feature.SPANS) or model.control:
            raise ValueError("live realizations need a local method, and take no grade-control samples")
        self._model, self._memory = model, memory
        self._drawn: _DrawnWindow | None = None

    @property
    def model(self) -> Model:
        return self._model

    @property
    def counts_nodes(self) -> bool:
        return True

    def read(self, output: Output, window: Window, rows: slice = slice(None)) -> np.ndarray:
        return np.concatenate(
            [each.read(output, window, own) for each, own, _ in self._holding(window, rows)]
        )

    def cut_grades(self, name: str, window: Window, rows: slice = slice(None)) -> CutGrades:
        found = [
            (each.cut_grades(name, window, own), place) for each, own, place in self._holding(window, rows)
        ]
        placed = (cut._replace(rows=cut.rows + place.start) for cut, place in found)
        return CutGrades(*map(np.concatenate, zip(*placed, strict=True)))

    def minority(self, window: Window, rows: slice = slice(None)) -> Iterator[tuple[int, np.ndarray]]:
        batches, found = self._holding(window, rows), dict[int, np.ndarray]()
        for each, own, place in batches:
            for code, nodes in each.minority(window, own):
                if code not in found:
                    found[code] = np.zeros((batches[-1][2].stop, *nodes.shape[1:]), nodes.dtype)
                found[code][place] = nodes
        return iter(found.items())

    def _holding(self, window: Window, rows: slice) -> list[tuple[BatchBlocks, slice, slice]]:
        """Return the batches that hold a slice `rows` of the realizations, and simulate them if need be.

        Each batch comes with two slices, which locate the shared realizations in the batch and in `rows`.
        """
        model = self.model
        start, stop, _ = rows.indices(model.ensemble.realizations)
        drawn = self._drawn
        if not (drawn and drawn.window == window and drawn.rows.start <= start and stop <= drawn.rows.stop):
            self._drawn = drawn = None
            each = 4 * prod(shape_of(window)) * (2 + len(model.units)) * (1 + len(model.domains.names))
            last = min(max(stop, start + int(self._memory // each)), model.ensemble.realizations)
            self._drawn = drawn = self._draw(window, range(start, last))
        return [
            (blocks, slice(low - batch.start, high - batch.start), slice(low - start, high - start))
            for batch, blocks in drawn.batches.items()
            if (low := max(start, batch.start)) < (high := min(stop, batch.stop))
        ]

    def _draw(self, window: Window, rows: range) -> _DrawnWindow:
        """Plan a `window`, and simulate its blocks in the realizations whose indices are `rows`."""
        whole = self.model
        inside = BlockField.of_blocks(whole.grid, block_numbers(whole.grid, window))
        model = replace(whole, domains=replace(whole.domains, codes=whole.domains.codes.only(inside, -1)))
        pieces = {rows[first : first + _BATCH]: list[list[Piece]]() for first in range(0, len(rows), _BATCH)}
        for one in model.passes:
            masks = {
                each: model.coordinates.needed(
                    model.domains.active if model.categories.mixes_blocks else model.domains.mask(each.code)
                )
                for each in one.grades
            }
            pipeline = Pipeline(model, one, Team.alone(), masks)
            pipeline.move_to(range(len(tiling(model.grid).corners)))
            pipeline.plan(0)
            for batch, passes in pieces.items():
                drawn = pipeline.draw(batch, self._probes).pieces  # The next batch reuses their memory.
                passes.append([each._replace(values=each.values.copy()) for each in drawn])
        return _DrawnWindow(
            window, rows, {batch: BatchBlocks(whole, len(batch), own) for batch, own in pieces.items()}
        )

    @cached_property
    def _probes(self) -> list[Probes]:
        return [*RunRecord.begin(self.model).probes]
