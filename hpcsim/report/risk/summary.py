"""The report's summary.nc, with maps over the grid."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from hpcsim import __version__
from hpcsim.analysis.risk.classification import CLASSES
from hpcsim.analysis.risk.results import (
    PROPORTION_MAP,
    SPECIFICATION_MAP,
    STATISTICS,
    Risk,
    probability_name,
)
from hpcsim.analysis.risk.units import in_udunits
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.windows import Window
from hpcsim.model.model import Domains
from hpcsim.report.risk.request import Request
from hpcsim.results.format import CATEGORY, define_blocks, define_grid, write_summary_domains


@dataclass(frozen=True, eq=False)
class TileRisk:
    """Lists are per variable."""

    maps: list[
        np.ndarray
    ]  # [map, z, y, x], as `block_statistics` orders them, and then the means above cutoffs
    estimates: dict[str, np.ndarray]  # (z, y, x)
    by_estimate: list[np.ndarray]
    weights: np.ndarray  # [map, z, y, x], of `Weighing.maps`
    rocks: np.ndarray | None  # [type, z, y, x]: each one's mean share
    specification: np.ndarray  # (z, y, x)
    by_grade: list[np.ndarray]
    periods: np.ndarray  # Those that the tile has.
    by_period: list[np.ndarray]
    unweighed: np.ndarray  # Per variable, the values that have no density.


class SummaryWriter:
    def __init__(self, path: Path, grid: Grid, attributes: Mapping[str, Any]):
        self.grid = grid
        self._file = netCDF4.Dataset(path.absolute(), "w")
        own = {"title": "Summary of a simulated block model", "source": f"hpcsim {__version__}"}
        own["history"] = f"Summarized by hpcsim {__version__}"
        self._file.setncatts({"Conventions": "CF-1.11", **own, "hpcsim_version": __version__, **attributes})
        define_grid(self._file, grid)

    def define(self, name: str, title: str, units: str = "", over: str | None = None) -> None:
        """Add a map over the blocks and, before those, the axis `over`."""
        define_blocks(self._file, self.grid, name, _described(title, units), over)

    def define_flags(self, name: str, title: str, meanings: Sequence[str]) -> None:
        flags = {"flag_values": np.arange(len(meanings), dtype=np.int8), "flag_meanings": " ".join(meanings)}
        define_blocks(self._file, self.grid, name, {"long_name": title, **flags}, None, "i1")

    def add_domains(self, domains: Domains) -> None:
        write_summary_domains(self._file, domains)

    def write(self, name: str, window: tuple[slice, ...], values: np.ndarray) -> None:
        self._file[name][(..., *window)] = values

    def add_axis(self, name: str, values: np.ndarray, title: str, units: str = "") -> None:
        self._file.createDimension(name, len(values))
        self.add(name, (name,), values, title, units)

    def add(self, name: str, axes: tuple[str, ...], values: np.ndarray, title: str, units: str = "") -> None:
        variable = self._file.createVariable(name, str if values.dtype == object else values.dtype, axes)
        variable.setncatts(_described(title, units))
        variable[:] = values

    def finish(self, attributes: Mapping[str, Any]) -> None:
        self._file.setncatts(dict(attributes))
        self._file.close()

    def discard(self) -> None:
        with suppress(OSError, RuntimeError):
            if self._file.isopen():
                self._file.close()


def _described(title: str, units: str) -> dict[str, str]:
    return {"long_name": title} | ({"units": in_udunits(units)} if units else {})


_TITLES = {"cv": "coefficient of variation", "iqr": "interquartile range"} | {
    f"p{percent}": f"{percent}th percentile" for percent in (10, 50, 90)
}
SPACING, CLASS, PROFIT, DESTINATION = "drill_spacing", "class", "expected_profit", "destination"
UNCOUNTED_PROFIT = "uncounted_profit"
DESTINATIONS = ("waste", "plant")
_PANEL_AXES = ("panel_z", "panel_y", "panel_x")


def define_maps(writer: SummaryWriter, request: Request) -> None:
    for grade in request.grades:
        name, units = grade.name, grade.units
        for statistic in STATISTICS:
            own = {"cv": "1", "variance": units and f"({units})^2"}.get(statistic, units)
            writer.define(f"{name}_{statistic}", f"{_TITLES.get(statistic, statistic)} of {name}", own)
        writer.add_axis(axis := f"{name}_cutoff", grade.cutoffs, f"cutoff of {name}", units)
        writer.define(probability_name(name), f"probability that {name} is at or above the cutoff", "1", axis)
        writer.define(f"{name}_mean_above", f"mean of {name} where it is at or above the cutoff", units, axis)
        if name in request.estimated:
            writer.define(f"{name}_estimate", f"ordinary kriging of {name}", units)
        if request.weighing.has_geology:
            writer.define(f"{name}_presence", f"share of the realizations in which the block has {name}", "1")
    for name, (title, units) in request.weighing.titles.items() if request.grades else ():
        writer.define(name, title, units)
    writer.add_domains(request.weighing.domains)
    if request.weighing.has_geology:
        writer.add_axis(CATEGORY, np.array(request.weighing.domains.names, object), "rock type")
        counted_on = "the nodes" if request.counts_nodes else "the commonest type"
        title = f"mean share of the block in each rock type, counted on {counted_on}"
        writer.define(PROPORTION_MAP, title, "1", CATEGORY)
    if request.specification:
        writer.define(SPECIFICATION_MAP, "probability that the block meets every limit", "1")
    if request.terms and request.terms.classes:
        writer.define(SPACING, "drill spacing, from the three nearest holes", request.grid.units)
        writer.define_flags(CLASS, "proposed resource class", CLASSES)
    if request.terms and request.terms.value:
        writer.define(PROFIT, "expected profit of sending the block to the plant rather than to waste")
        if request.terms.classes:
            writer.define(UNCOUNTED_PROFIT, "expected profit of an inferred or unclassified block")
        writer.define_flags(DESTINATION, "destination with the greater expected profit", DESTINATIONS)


def write_maps(writer: SummaryWriter, request: Request, tile: Window, found: TileRisk) -> None:
    for grade, maps in zip(request.grades, found.maps, strict=True):
        for statistic, values in zip(
            (*STATISTICS, *["presence"] * request.weighing.has_geology), maps, strict=False
        ):
            writer.write(f"{grade.name}_{statistic}", tile, values)
        chances, means = np.split(maps[-2 * len(grade.cutoffs) :], 2)
        writer.write(probability_name(grade.name), tile, chances)
        writer.write(f"{grade.name}_mean_above", tile, means)
    for name, values in found.estimates.items():
        writer.write(f"{name}_estimate", tile, values)
    if classes := request.terms and request.terms.classes:
        writer.write(SPACING, tile, classes.spacing.read(tile))
        writer.write(CLASS, tile, classes.codes.read(tile))
    for name, values in zip(request.weighing.titles, found.weights, strict=True):
        if request.grades:
            writer.write(name, tile, values)
    if found.rocks is not None:
        writer.write(PROPORTION_MAP, tile, found.rocks)
    if request.specification:
        writer.write(SPECIFICATION_MAP, tile, found.specification)


def finish_summary(writer: SummaryWriter, request: Request, risk: Risk) -> None:
    writer.add_axis("percentile", np.array([10, 50, 90], np.int32), "percentile")
    for axis, size, along in zip(_PANEL_AXES, request.panel or (), (2, 1, 0), strict=False):
        centres = request.grid.centres(along)
        middles = np.array([centres[first : first + size].mean() for first in range(0, len(centres), size)])
        writer.add_axis(axis, middles, f"{axis[-1]} of panel centres, along the grid's axis")
    for variable in risk.variables:
        name, ranked = variable.name, np.array(list(variable.ranked.values()), np.int32)
        writer.add(
            f"{name}_ranked", ("percentile",), ranked, f"realization at this percentile of {name} metal"
        )
        if panels := variable.panels:
            writer.add(f"{name}_panel_tonnes", _PANEL_AXES, panels.tonnes, "mean tonnes of the panel")
            for quantity, chance in (("grade", panels.grade_chance), ("metal", panels.metal_chance)):
                title = f"probability that the panel's {name} {quantity} is within 15% of its mean"
                writer.add(f"{name}_panel_{quantity}_within_15", _PANEL_AXES, chance, title, "1")
    writer.finish({"realizations": np.int32(risk.realizations), "comment": "\n".join(risk.notes)})
