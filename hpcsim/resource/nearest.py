"""The nearest-neighbour model, which an audit sets beside the statement since it needs no variogram."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hpcsim.geometry.windows import Ends, Window, ends_of, shape_of, window_between
from hpcsim.kriging.search import Neighbourhood, SampleSearch
from hpcsim.model.model import Model, Output
from hpcsim.resource.boxes import block_indices
from hpcsim.results.cut_blocks import CutGrades
from hpcsim.results.realizations import Realizations


class _Blocks(NamedTuple):
    """The number of nodes that each domain has in each block of a window, and the blocks' centres."""

    nodes: np.ndarray  # [domain or rock type, block]
    centres: np.ndarray  # [block, 3]


class NearestNeighbour(Realizations):
    """One realization, in which each part of a block has the grades of the nearest sample of its own domain.

    Where rock types are simulated, each node has that of the nearest logged sample. Distances are the same in
    all directions.
    """

    def __init__(self, model: Model):
        self._model = replace(model, ensemble=replace(model.ensemble, realizations=1), control=None)
        self._samples: dict[str, dict[int, tuple[SampleSearch, np.ndarray]]] = {
            name: {} for name in model.units
        }
        for grades in model.grades:
            points = model.coordinates.real_points(grades.samples.points)
            for name, values in zip(grades.variables, grades.samples.values.T, strict=True):
                if (is_known := ~np.isnan(values)).any():
                    self._samples[name][grades.code] = _search(points[is_known]), values[is_known]
        logged, self._logged = model.categories.logged()
        self._logs = _search(model.coordinates.real_points(logged)) if model.categories.is_drawn else None
        self._blocks = lru_cache(1)(self._find_blocks)
        self._grades = lru_cache(1)(self._find_grades)

    @property
    def model(self) -> Model:
        return self._model

    @property
    def counts_nodes(self) -> bool:
        return True

    def read(self, output: Output, window: Window, rows: slice = slice(None)) -> np.ndarray:
        nodes = self._blocks(ends_of(window)).nodes
        if output.role == "category":
            values = np.where(nodes.any(axis=0), nodes.argmax(axis=0), -1).astype(np.int8)
        else:
            grades = self._grades(ends_of(window), output.variable)
            with np.errstate(invalid="ignore"):
                values = np.nansum(grades * nodes, axis=0) / (nodes * ~np.isnan(grades)).sum(axis=0)
            values = values.astype(np.float32)
        return values.reshape(1, *shape_of(window))

    def cut_grades(self, name: str, window: Window, rows: slice = slice(None)) -> CutGrades:
        is_known = ~np.isnan(grades := self._grades(ends_of(window), name))
        codes, places = np.nonzero(is_known & (is_known.sum(axis=0) > 1))
        return CutGrades(np.zeros_like(places), places, codes, grades[codes, places].astype(np.float32))

    def minority(self, window: Window, rows: slice = slice(None)) -> Iterator[tuple[int, np.ndarray]]:
        commonest = (nodes := self._blocks(ends_of(window)).nodes).argmax(axis=0)
        for code, own in enumerate(nodes):
            yield code, (own * (commonest != code)).reshape(1, *shape_of(window))

    def _find_blocks(self, ends: Ends) -> _Blocks:
        """Count the nodes of each domain or rock type in the blocks of the window between `ends`."""
        window, grid, domains = window_between(ends), self.grid, self.model.domains
        codes = domains.codes.read(window).ravel()
        indices, active = block_indices(window, np.arange(len(codes))), np.flatnonzero(codes >= 0)
        own = codes[active, None]
        if self._logs is not None:
            sides = grid.discretization
            offsets = (np.indices(sides).reshape(3, -1).T + 0.5) / sides - 0.5
            nearest = self._logs.find(grid.to_world((indices[active, None] + offsets).reshape(-1, 3)), 1)
            own = self._logged[nearest].reshape(len(active), len(offsets))
        elif domains.nodes:
            own = domains.nodes.table[domains.nodes.patterns.read(window).ravel()[active]]
        nodes = np.zeros((len(domains.names), len(codes)), np.int32)
        for code in np.unique(own[own >= 0]):
            nodes[code, active] = (own == code).sum(axis=1)
        return _Blocks(nodes, grid.to_world(indices))

    def _find_grades(self, ends: Ends, name: str) -> np.ndarray:
        """Return a variable [domain or rock type, block], with NaN where a block has no such part."""
        nodes, centres = self._blocks(ends)
        grades = np.full(nodes.shape, np.nan)
        for code, (search, values) in self._samples[name].items():
            grades[code, nodes[code] > 0] = values[search.find(centres[nodes[code] > 0], 1)[:, 0]]
        return grades


def _search(points: np.ndarray) -> SampleSearch:
    return SampleSearch(points, Neighbourhood(np.eye(3)))
