"""Realizations that are simulated when they are read, for studies that count many models and keep none."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from math import prod

import numpy as np

from hpcsim.analysis.probes import Probes
from hpcsim.engine.pipeline import Pipeline
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.nodes import Piece
from hpcsim.geometry.windows import Window, block_numbers, shape_of, tile_window, tiling
from hpcsim.methods.method import Feature
from hpcsim.model.model import Model, Output
from hpcsim.model.record import RunRecord
from hpcsim.parallel.team import Team
from hpcsim.results.cut_blocks import CutGrades, grade_names, in_window
from hpcsim.results.realizations import Realizations

_BATCH = 64  # Realizations that are drawn at a time.


class _DrawnWindow:
    """The blocks of one window in some realizations, which are filled in batch by batch."""

    def __init__(self, model: Model, window: Window, rows: range):
        self.grid, self.window, self.rows = model.grid, window, rows
        self._numbers = block_numbers(model.grid, window)
        shape = len(rows), len(self._numbers)
        outputs = [output for one in model.passes for output in one.averaged]
        self.values = {output: np.full(shape, np.nan, np.float32) for output in outputs}
        kinds = len(model.domains.names) if model.has_minority else 0
        self.minority = np.zeros((kinds, *shape), model.minority_type)
        self.cuts = {name: [in_window(model.grid, (), window)] for name in model.units}

    def add(self, outputs: tuple[Output, ...], batch: range, piece: Piece) -> None:
        first = batch.start - self.rows.start
        places = self._numbers.searchsorted(block_numbers(self.grid, tile_window(self.grid, piece.tile)))
        for output, values in zip(outputs, piece.values, strict=True):
            self.values[output][first : first + len(batch), places[piece.places]] = values
        if piece.minority:
            sides = len(places), len(batch), len(self.minority)
            blocks, rows, codes = np.unravel_index(piece.minority.keys, sides)
            self.minority[codes, first + rows, places[blocks]] = piece.minority.nodes
        if cut := piece.cut:
            for name, values in zip(grade_names(outputs), cut.values, strict=True):
                self.cuts[name].append(CutGrades(first + cut.rows, places[cut.places], cut.codes, values))


class LiveRealizations(Realizations):
    """The blocks that a run of a `model` would give, drawn window by window in this process alone.

    The model's methods must draw each node without the others, as turning bands do. A window is planned once
    and kept until another is read, unless its realizations need more than `memory` bytes: it is then planned
    again for each run of them. A majority filter takes the likeliest rock types beyond the window.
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
        drawn, own = self._holding(window, rows)
        values = drawn.values[output][own].reshape(-1, *shape_of(window))
        return np.nan_to_num(values, nan=-1).astype(np.int8) if output.role == "category" else values.copy()

    def cut_grades(self, name: str, window: Window, rows: slice = slice(None)) -> CutGrades:
        drawn, own = self._holding(window, rows)
        cut = CutGrades(*map(np.concatenate, zip(*drawn.cuts[name], strict=True)))
        is_wanted = (cut.rows >= own.start) & (cut.rows < own.stop)
        return CutGrades(*(each[is_wanted] for each in cut._replace(rows=cut.rows - own.start)))

    def minority(self, window: Window, rows: slice = slice(None)) -> Iterator[tuple[int, np.ndarray]]:
        drawn, own = self._holding(window, rows)
        for code, nodes in enumerate(drawn.minority):
            yield code, nodes[own].reshape(-1, *shape_of(window))

    def _holding(self, window: Window, rows: slice) -> tuple[_DrawnWindow, slice]:
        """Return a window's blocks in these consecutive `rows` at least, and where the rows are in them."""
        model = self.model
        start, stop, _ = rows.indices(model.ensemble.realizations)
        drawn = self._drawn
        if not (drawn and drawn.window == window and drawn.rows.start <= start and stop <= drawn.rows.stop):
            self._drawn = drawn = None
            each = 4 * prod(shape_of(window)) * (2 + len(model.units)) * (1 + len(model.domains.names))
            last = min(max(stop, start + int(self._memory // each)), model.ensemble.realizations)
            self._drawn = drawn = self._draw(window, range(start, last))
        return drawn, slice(start - drawn.rows.start, stop - drawn.rows.start)

    def _draw(self, window: Window, rows: range) -> _DrawnWindow:
        whole, drawn = self.model, _DrawnWindow(self.model, window, rows)
        inside = BlockField.of_blocks(whole.grid, block_numbers(whole.grid, window))
        model = replace(whole, domains=replace(whole.domains, codes=whole.domains.codes.only(inside, -1)))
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
            for first in range(0, len(rows), _BATCH):
                for piece in pipeline.draw(batch := rows[first : first + _BATCH], self._probes).pieces:
                    drawn.add(one.averaged, batch, piece)
        return drawn

    @cached_property
    def _probes(self) -> list[Probes]:
        return [*RunRecord.begin(self.model).probes]
