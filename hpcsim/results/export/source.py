"""A result or a report's summary as a block model, and a result's statistics per block."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from hpcsim.analysis.block_statistics import (
    STATISTICS,
    among_all_blocks,
    block_statistics,
    probability_name,
    sorted_by_block,
)
from hpcsim.errors import InputError, command
from hpcsim.geometry.windows import Ends, Window, ends_of, window_between
from hpcsim.io.meshes import companion_of
from hpcsim.results.chunks import stored_tiles
from hpcsim.results.edits import check_axes
from hpcsim.results.export.blocks import BlockModel, ByPart, ExportVariable, PartValues
from hpcsim.results.export.text import number_text
from hpcsim.results.format import (
    BLOCK_AXES,
    DOMAIN,
    FORMAT_NUMBER,
    GEOLOGY_MODEL,
    GRID_ATTRIBUTES,
    MODEL,
    REALIZATION,
    category_names,
    read_grid,
)
from hpcsim.results.stored import StoredResult, open_netcdf, read_values

# The attributes of a summary that list its columns for planners, in JSON, and say how to use them.
PLANNING_COLUMNS, PLANNING_NOTE = "planning_columns", "planning_note"
WEIGHTED_BY = "weighted_by"  # The attribute of a grade's map that lists the maps whose product is its mass.
NO_GROUND = "no_ground"  # The attribute of a design's map with the value that air and far ground have too.


def layer_name(name: str, title: str | float) -> str:
    """Return the exported name of one rock type's or one cutoff's layer of a map."""
    return f"{name}_{title if isinstance(title, str) else number_text(title)}"


class ExportSource:
    """An open result or report summary to export from, whose `model` has all its variables as a block model.

    `result` is None for a summary.
    """

    def __init__(self, path: Path, file: netCDF4.Dataset, result: StoredResult | None):
        self.result = result
        self.path, self.file, self.job = path, file, json.loads(getattr(file, "job", "{}"))
        count = len(file.dimensions.get("realization", ()))
        # By their names in the file, of which one may stand for a map per rock type or cutoff.
        self.variables = {
            name: list(self._variables(stored))
            for name, stored in file.variables.items()
            if stored.dimensions[-3:] == BLOCK_AXES and stored.ndim <= 4
        }
        domains = [self.variables[name][0] for name in (DOMAIN, GEOLOGY_MODEL) if name in self.variables]
        everything = [each for group in self.variables.values() for each in group]
        self.model = BlockModel(
            read_grid(file),
            everything,
            range(count),
            domains[0] if domains else None,
            is_summary=result is None,
            filled=self._filled_tiles(domains[0].name) if domains else None,
        )

    def _filled_tiles(self, domain: str) -> np.ndarray:
        """Return whether each tile may have a row. Wall rock and designs reach beyond the `domain`."""
        designs = [name for name in self.variables if NO_GROUND in self.file[name].ncattrs()]
        names = [domain] if self.result else [domain, *self.variables.keys() & {"volume", *designs}]
        return np.any([stored_tiles(self.file[name], read_grid(self.file)) for name in names], axis=0)

    @property
    def inputs(self) -> list[Path]:
        """The paths of this file and of the files that its job and any report read."""
        tables = [self.job | {"output": None}, json.loads(getattr(self.file, "report", "{}"))]
        files = [*_files(tables), *map(Path, json.loads(getattr(self.file, "input_files", "[]")))]
        return [self.path, *files, *filter(None, map(companion_of, files))]

    @property
    def input_checksums(self) -> list[str]:
        """The checksums that this file records of its input files."""
        return [*json.loads(getattr(self.file, "input_checksums", "{}")).values()]

    def verify(self, model: BlockModel) -> None:
        """Refuse a result that is damaged in any of the variables and realizations that `model` exports."""
        used = {*model.variables, model.domain}
        names = [name for name, own in self.variables.items() if used & {*own}]
        if self.result:
            self.result.verify(names=names, realizations=model.realizations)

    def stack(self, name: str, window: Window, layers: int | list[int] | None) -> np.ndarray:
        """Read a stored variable over a window as float32, with NaN for a negative code.

        `layers` chooses along a first axis of realizations, rock types or cutoffs, and is None if there is
        none.
        """
        index = window if layers is None else (layers, *window)
        values = read_values(self.file, self.path, name, index)
        if values.dtype.kind == "i":
            values = np.where(values < 0, np.float32("nan"), values)
        return values.astype(np.float32, copy=False)

    def _variables(self, stored: netCDF4.Variable) -> Iterator[ExportVariable]:
        """Yield the exportable variables of a stored one: itself, or a map for each rock type or cutoff."""
        name, axis, labels = stored.name, stored.dimensions[0], category_names(stored)
        if axis == "realization":
            stored.set_var_chunk_cache(size=0)  # A window may be a small part of many chunks.
            yield ExportVariable(name, lambda window, at: self.stack(name, window, at).ravel(), False, labels)
        elif stored.ndim == 3:
            yield replace(self._map(name, name, None, labels), no_ground=getattr(stored, NO_GROUND, np.nan))
        else:
            titles = self.file[axis][:] if axis in self.file.variables else range(stored.shape[0])
            for layer, title in enumerate(titles):
                yield self._map(layer_name(name, title), name, layer, labels)

    def _map(self, title: str, name: str, layer: int | None, labels: tuple[str, ...]) -> ExportVariable:
        """Return a stored map, or one `layer` of it, as a variable that is named `title`."""
        return ExportVariable(title, lambda window, _: self.stack(name, window, layer).ravel(), True, labels)


@contextmanager
def open_source(path: Path) -> Iterator[ExportSource]:
    """Open a result or a report's summary for export, as a context manager, and refuse any other file."""
    with ExitStack() as cleanup:
        remedy = f"Give the result of {command('run')}, or the summary.nc of {command('report')}."
        file, result = cleanup.enter_context(closing(open_netcdf(path, "file", remedy))), None
        neither = InputError("this is neither a result nor a summary of hpcsim", remedy, path)
        is_drawn = any(each.dimensions == (REALIZATION, *BLOCK_AXES) for each in file.variables.values())
        if is_drawn or hasattr(file, FORMAT_NUMBER) or MODEL in file.groups:
            result = cleanup.enter_context(closing(StoredResult(path)))
        elif any(hasattr(file, f"grid_{name}") for name in GRID_ATTRIBUTES):
            check_axes(file, path, "summary")
        else:
            raise neither
        if not (source := ExportSource(path, file, result)).variables:
            raise neither
        yield source


def _files(item: Any) -> Iterator[Path]:
    """Yield the path of every `file` key in a job's tables, at any depth."""
    if isinstance(item, dict) and isinstance(item.get("file"), str):
        yield Path(item["file"])
    for each in item.values() if isinstance(item, dict) else item if isinstance(item, list) else ():
        yield from _files(each)


def summarized(source: ExportSource, model: BlockModel) -> BlockModel:
    """Return a block model that has statistics over the realizations in place of the realizations.

    Grades become their statistics, and rock types their shares of the realizations. Maps stay as they are.
    """
    variables: list[ExportVariable] = []
    for each in model.variables:
        variables += [each] if each.is_map else _Summary(source, each, list(model.realizations)).maps()
    active = source.result.model.domains.active if source.result else None
    depth = len(model.realizations) + len(variables)
    return replace(model, variables=variables, is_summary=True, depth=depth, active=active)


class _Summary:
    """One variable's statistics per block over some realizations, which are computed a window at a time."""

    def __init__(self, source: ExportSource, variable: ExportVariable, realizations: list[int]):
        self.source, self.variable, self.realizations = source, variable, sorted(realizations)
        self.cutoffs = np.unique(source.job.get("report", {}).get("cutoffs", {}).get(variable.name, []))
        self.window: Window | None = None
        self._of_parts = lru_cache(1)(self._compute_parts)

    def maps(self) -> list[ExportVariable]:
        """Return a map for each statistic and cutoff of a grade, or for each rock type's share."""

        def layer(at: int, title: str) -> ExportVariable:
            def of_parts(window: Window, _: slice) -> PartValues:
                found = self._of_parts(ends_of(window))
                return found._replace(values=found.values[at, None])

            parts = self.variable.parts and ByPart(self.variable.parts.nodes, of_parts)
            return ExportVariable(title, lambda window, _: self._at(window)[at], is_map=True, parts=parts)

        name = self.variable.name
        titles = [f"{name}_share_{label}" for label in self.variable.labels] or [
            *(f"{name}_{statistic}" for statistic in STATISTICS),
            *(layer_name(probability_name(name), cutoff) for cutoff in self.cutoffs),
        ]
        return [layer(at, title) for at, title in enumerate(titles)]

    def _at(self, window: Window) -> np.ndarray:
        """Return all the statistics [map, block] of a window, and keep them until another is asked for."""
        if window != self.window:
            values = self.source.stack(self.variable.name, window, self.realizations)
            self.window, self.layers = window, self._compute(values.reshape(len(values), -1))
        return self.layers

    def _compute_parts(self, ends: Ends) -> PartValues:
        """Return all the statistics of the parts of the blocks, in the window with these `ends`."""
        assert self.variable.parts
        first, last = self.realizations[0], self.realizations[-1]
        found = self.variable.parts.read(window_between(ends), slice(first, last + 1))
        return found._replace(values=self._compute(found.values[np.subtract(self.realizations, first)]))

    def _compute(self, values: np.ndarray) -> np.ndarray:
        """Return the statistics [map, place] of `values` [realization, place]."""
        if not self.variable.labels:
            is_known = ~np.isnan(values).all(axis=0)
            found = block_statistics(sorted_by_block(values.compress(is_known, axis=1)), self.cutoffs)
            return among_all_blocks(np.delete(found, len(STATISTICS), axis=0), is_known)
        shares = [(values == code).mean(axis=0) for code in range(len(self.variable.labels))]
        return np.where(np.isnan(values[0]), np.nan, shares).astype(np.float32)
