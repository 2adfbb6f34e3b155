"""The simulations on one trial mesh, as realizations that are made when an inventory asks for them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, prod

import numpy as np

from hpcsim.engine.simulator import Workspace
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.windows import Window, shape_of
from hpcsim.model.model import Model, Output
from hpcsim.results.cut_blocks import CutGrades
from hpcsim.results.realizations import Realizations
from hpcsim.tools.spacing.meshes import DrillMesh
from hpcsim.tools.spacing.redrilling import Redrilling

_KEPT_SHARE = 0.5  # Of the memory, the most that a window's grades take. The rest is for drawing them.


@dataclass(frozen=True, eq=False)
class _Parts:
    """One variable's values in a window, for each *part*: the rock of one block in one domain."""

    places: np.ndarray  # [part]: its block, counted through the window with x fastest
    codes: np.ndarray  # [part]
    shares: np.ndarray  # [part]: of its block
    values: np.ndarray  # [row, part + 1]: the last column is NaN
    masses: np.ndarray | None  # Like `values`, the mass of the product, if this is a product's grade.

    @cached_property
    def cut(self) -> np.ndarray:
        """The indices of the parts that share a block with another, sorted by block and then by domain."""
        order = np.lexsort((self.codes, self.places))
        return order[np.bincount(self.places)[self.places[order]] > 1]

    def block_means(self, rows: slice, blocks: int) -> np.ndarray:
        """Return the mean [row, block] over each block's parts. `blocks` is the window's count of blocks."""
        columns = np.full(blocks, len(self.places))
        columns[self.places] = np.arange(len(self.places))
        means = self.values[rows].take(columns, axis=1)
        if len(cut := self.cut):
            places, starts = np.unique(self.places[cut], return_index=True)
            weights = self.shares[None, cut]
            if self.masses is not None:
                weights = weights * self.masses[rows].take(cut, axis=1)
            metals = np.where(weights == 0, 0, self.values[rows].take(cut, axis=1) * weights)
            with np.errstate(invalid="ignore"):  # An empty fraction has no grades.
                means[:, places] = np.add.reduceat(metals, starts, 1) / np.add.reduceat(weights, starts, 1)
        return means


class Redrilled(Realizations):
    """Simulations that are conditioned only on what a drill `mesh` samples in a model's realizations.

    The model's first realizations, `truths` in number, stand in for the real deposit. Each such truth has as
    many simulations as the model has realizations, and a row is `simulation * truths + truth`. Only the
    `wanted` blocks have grades. A window is planned once and kept until another is read, unless its rows need
    more than `memory` allows: it is then planned again for each run of them.
    """

    def __init__(self, model: Model, mesh: DrillMesh, truths: int, wanted: BlockField, memory: float):
        self._truths, self._wanted, self._memory = truths, wanted, memory
        self._sets = [[Redrilling(model, each, mesh, truths) for each in some] for some in model.sets]
        rows = truths * model.ensemble.realizations
        self._model = replace(model, ensemble=replace(model.ensemble, realizations=rows))
        self._window: Window = ()
        self._rows, self._kept = range(0), dict[str, _Parts]()

    @property
    def model(self) -> Model:
        return self._model

    def read(self, output: Output, window: Window, rows: slice = slice(None)) -> np.ndarray:
        if output.role != "grade":
            raise ValueError("redrilled realizations have only grades")
        parts, own = self._parts(output.variable, window, rows)
        return parts.block_means(own, prod(shape_of(window))).reshape(-1, *shape_of(window))

    def cut_grades(self, name: str, window: Window, rows: slice = slice(None)) -> CutGrades:
        parts, own = self._parts(name, window, rows)
        values = parts.values[own].take(parts.cut, axis=1)
        places, codes = (np.tile(each[parts.cut], len(values)) for each in (parts.places, parts.codes))
        return CutGrades(np.arange(len(values)).repeat(len(parts.cut)), places, codes, values.ravel())

    def _parts(self, name: str, window: Window, rows: slice) -> tuple[_Parts, slice]:
        """Return a variable's values in a window, and the slice of them that holds these `rows`."""
        start, stop, step = rows.indices(self.model.ensemble.realizations)
        if window != self._window or start < self._rows.start or stop > self._rows.stop:
            self._simulate(window, start // self._truths, ceil(stop / self._truths))
        return self._kept[name], slice(start - self._rows.start, stop - self._rows.start, step)

    def _simulate(self, window: Window, first: int, least_stop: int) -> None:
        """Simulate and keep a window, from the simulation `first` up to `least_stop`, or more if they fit."""
        self._window, self._kept = (), {}
        each = simulation_bytes(self.model, self._truths, window)
        fitting = first + int(_KEPT_SHARE * self._memory // each)
        stop = min(max(least_stop, fitting), self.model.ensemble.realizations // self._truths)
        room = max(self._memory - each * (stop - first), (1 - _KEPT_SHARE) * self._memory)
        for domains in self._sets:
            self._kept |= self._draw(domains, window, range(first, stop), room)
        self._window, self._rows = window, range(first * self._truths, stop * self._truths)

    def _draw(
        self, domains: Sequence[Redrilling], window: Window, simulations: range, room: float
    ) -> dict[str, _Parts]:
        """Simulate jointly modelled variables in all their `domains`, in pieces that fit `room` bytes."""
        box = np.array([(along.start, along.stop) for along in window[::-1]]).T
        masks = [(domain, mask) for domain in domains for mask in domain.boxes(self._wanted, box, room)]
        grades, count = domains[0].grades, sum(mask.count for _, mask in masks)
        values = np.empty((len(grades.variables), len(simulations), self._truths, count + 1), np.float32)
        values[..., -1] = np.nan
        blocks, codes, shares = np.empty(count, np.int64), np.empty(count, np.int16), np.empty(count, "f4")
        own, workspace = slice(0, 0), Workspace()
        for domain, mask in masks:
            own = slice(own.stop, own.stop + mask.count)
            blocks[own], shares[own] = domain.draw(mask, simulations, values[..., own], workspace)
            codes[own] = domain.grades.code
        places = np.ravel_multi_index(
            tuple((self.grid.block_indices(blocks) - box[0]).T[::-1]), shape_of(window)
        )
        by_row = values.reshape(len(values), -1, count + 1)
        masses = {grades.variables[grade]: by_row[mass] for grade, mass in grades.weighted}
        return {
            name: _Parts(places, codes, shares, each, masses.get(name))
            for name, each in zip(grades.variables, by_row, strict=True)
        }


def simulation_bytes(model: Model, truths: int, window: Window) -> int:
    """Return the most bytes that a window takes for one simulation of each of `truths` true deposits."""
    parts = prod(shape_of(window))
    if model.has_cut_blocks:
        parts += int((model.contested.read(window) - 1).clip(0).sum())
    return 4 * truths * len(model.units) * parts
