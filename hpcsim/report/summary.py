"""The report's summary.nc, with maps over the grid."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import netCDF4
import numpy as np

from hpcsim import __version__
from hpcsim.analysis.block_statistics import STATISTICS, probability_name
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.windows import Window, shape_of
from hpcsim.report.planners import planning_attributes, weighing_maps
from hpcsim.resource import maps
from hpcsim.resource.assessment import Assessment
from hpcsim.resource.classes import CLASSES
from hpcsim.resource.designs import Design
from hpcsim.resource.figures import PERCENTILES
from hpcsim.resource.groupings import Grouping
from hpcsim.resource.localized import localized_name
from hpcsim.resource.means import diluted_name, weight_titles
from hpcsim.resource.terms import Terms
from hpcsim.results.export.part_lists import PART_MEANS, PART_STATISTICS, append_parts
from hpcsim.results.export.source import NO_GROUND, WEIGHTED_BY
from hpcsim.results.export.unmined import write_unmined
from hpcsim.results.format import CATEGORY, define_blocks, define_grid, flag_attributes, write_summary_domains
from hpcsim.results.realizations import Realizations
from hpcsim.units import in_udunits

_TITLES = {"cv": "coefficient of variation", "iqr": "interquartile range"} | {
    f"p{percent}": f"{percent}th percentile" for percent in PERCENTILES
}
_PANEL_AXES = ("panel_z", "panel_y", "panel_x")


class SummaryWriter:
    """The writer of summary.nc.

    Creating it defines every map in the empty `file`. `write` then fills the maps one window of blocks at a
    time, and `finish` adds what is known only at the end.
    """

    def __init__(
        self,
        file: netCDF4.Dataset,
        result: Realizations,
        terms: Terms,
        attributes: Mapping[str, Any],
    ):
        self._file, self._grid, model = file, result.grid, result.model
        own = {"title": "Summary of a simulated block model", "source": f"hpcsim {__version__}"}
        own["history"] = f"Summarized by hpcsim {__version__}"
        file.setncatts({"Conventions": "CF-1.11", **own, "hpcsim_version": __version__, **attributes})
        file.setncatts(planning_attributes(terms, model))
        define_grid(file, result.grid)
        estimated = maps.estimated(terms, model)
        for name, variable in terms.variables.items():
            self._define_variable(name, variable.units, terms.cutoffs[name].values)
            file[diluted_name(name)].setncattr(WEIGHTED_BY, json.dumps(weighing_maps(terms, name, False)))
            if terms.panel:
                title = f"{name} of the block's mining unit, localized within its panel"
                self._define(own_name := localized_name(name), title, variable.units)
                file[own_name].setncattr(WEIGHTED_BY, json.dumps(weighing_maps(terms, name, True)))
            if name in estimated:
                self._define(f"{name}_estimate", f"ordinary kriging of {name}", variable.units)
            if model.categories.is_drawn:
                self._define(
                    f"{name}_presence", f"share of the realizations in which the block has {name}", "1"
                )
        for name, (title, units) in (
            weight_titles(terms.weights, terms.has_wall).items() if terms.variables else ()
        ):
            self._define(name, title, units)
        write_summary_domains(file, model.domains)
        if terms.variables:
            write_unmined(file, terms.weights.ground.nodes)
            for grouping in maps.mapped_groupings(terms):
                self._define_labels(grouping)
            if maps.constraint_cuts_blocks(terms):
                self._define(maps.CONSTRAINT_MAP, "share of the block's tonnes within the constraint", "1")
        if model.categories.is_drawn:
            self._add_axis(CATEGORY, np.array(model.domains.names, object), "rock type")
            counted_on = "the nodes" if result.counts_nodes else "the commonest type"
            title = f"mean share of the block in each rock type, counted on {counted_on}"
            self._define(maps.PROPORTION_MAP, title, "1", CATEGORY)
        if terms.specification:
            self._define(maps.SPECIFICATION_MAP, "probability that the block meets every limit", "1")
        if terms.classes:
            self._define(maps.SPACING_MAP, "drill spacing, from the three nearest holes", result.grid.units)
            self._define_flags(maps.CLASS_MAP, "proposed resource class", CLASSES)
        if terms.prices:
            self._define(
                maps.PROFIT_MAP, "expected profit of sending the block to the plant rather than to waste"
            )
            if terms.counting:
                self._define(
                    maps.UNCOUNTED_PROFIT_MAP, "expected profit of an inferred or unclassified block"
                )
            title = "destination with the greater expected profit"
            self._define_flags(maps.DESTINATION_MAP, title, maps.DESTINATIONS)
        for design in terms.designs:
            self._write_design(design, model.domains.active)

    def write(self, window: Window, found: maps.Maps) -> None:
        """Write the values of the maps for one window of blocks."""
        for name, values in found.items():
            if "/" not in name:
                self._file[name][(..., *window)] = values.reshape(*values.shape[:-1], *shape_of(window))
        for group in (PART_STATISTICS, PART_MEANS):
            append_parts(self._file, group, found)

    def finish(self, assessment: Assessment) -> None:
        """Add the realizations that rank at P10, P50 and P90, any panels' figures, and the notes."""
        self._add_axis("percentile", np.array(PERCENTILES, np.int32), "percentile")
        for axis, size, along in zip(_PANEL_AXES, assessment.terms.panel or (), (2, 1, 0), strict=False):
            centres = self._grid.centres(along)
            middles = np.array(
                [centres[first : first + size].mean() for first in range(0, len(centres), size)]
            )
            self._add_axis(axis, middles, f"{axis[-1]} of panel centres, along the grid's axis")
        for name, curves in assessment.in_situ_curves.items():
            ranked = np.array([*curves.ranked.values()], np.int32)
            self._add(
                f"{name}_ranked", ("percentile",), ranked, f"realization at this percentile of {name} metal"
            )
            if panels := assessment.panels.get(name):
                self._add(f"{name}_panel_tonnes", _PANEL_AXES, panels.tonnes, "mean tonnes of the panel")
                for quantity, chance in (("grade", panels.grade_chance), ("metal", panels.metal_chance)):
                    title = f"probability that the panel's {name} {quantity} is within 15% of its mean"
                    self._add(f"{name}_panel_{quantity}_within_15", _PANEL_AXES, chance, title, "1")
        comment = "\n".join(note.line for note in assessment.notes)
        self._file.setncatts({"realizations": np.int32(assessment.realizations), "comment": comment})

    def _write_design(self, design: Design, active: BlockField) -> None:
        """Write a design's maps, in the tiles that have any of it or any simulated ground."""
        for name, (values, title, meanings) in design.maps.items():
            if meanings:
                self._define_flags(name, title, meanings)
            else:
                self._define(name, title, "1")
            self._file[name].setncattr(NO_GROUND, self._file[name].dtype.type(0))
            for _, window, _ in values.map(np.logical_or, active).tiles():
                self._file[name][window] = values.read(window)

    def _define_variable(self, name: str, units: str, cutoffs: np.ndarray) -> None:
        """Define a variable's maps: its statistics, its diluted mean, and those for each cutoff."""
        for statistic in STATISTICS:
            own = {"cv": "1", "variance": units and f"({units})^2"}.get(statistic, units)
            self._define(f"{name}_{statistic}", f"{_TITLES.get(statistic, statistic)} of {name}", own)
        self._define(
            diluted_name(name), f"mean of {name} over all the block's rock and all realizations", units
        )
        self._add_axis(axis := f"{name}_cutoff", cutoffs, f"cutoff of {name}", units)
        self._define(probability_name(name), f"probability that {name} is at or above the cutoff", "1", axis)
        self._define(f"{name}_mean_above", f"mean of {name} where it is at or above the cutoff", units, axis)

    def _define(self, name: str, title: str, units: str = "", over: str | None = None) -> None:
        """Define a map of the blocks, with one layer for each entry of the axis `over` if that is given."""
        define_blocks(self._file, self._grid, name, _described(title, units), over)

    def _define_flags(self, name: str, title: str, meanings: Sequence[str]) -> None:
        """Define a map of whole numbers, each of which stands for one of the `meanings`."""
        kind = np.min_scalar_type(-len(meanings) - 1)
        attributes = {"long_name": title, **flag_attributes(meanings, kind.type)}
        define_blocks(self._file, self._grid, name, attributes, None, kind.str[1:])

    def _define_labels(self, grouping: Grouping) -> None:
        """Define the map of a grouping, such as the zones.

        Its labels are also stored as JSON, since the CF conventions allow no spaces in a flag's meaning.
        """
        title = f"{grouping.name} that has most of the block's tonnes"
        self._define_flags(grouping.name, title, grouping.labels)
        self._file[grouping.name].names_json = json.dumps([*grouping.labels])

    def _add_axis(self, name: str, values: np.ndarray, title: str, units: str = "") -> None:
        self._file.createDimension(name, len(values))
        self._add(name, (name,), values, title, units)

    def _add(self, name: str, axes: tuple[str, ...], values: np.ndarray, title: str, units: str = "") -> None:
        variable = self._file.createVariable(name, str if values.dtype == object else values.dtype, axes)
        variable.setncatts(_described(title, units))
        variable[:] = values


def abandon(file: netCDF4.Dataset) -> None:
    """Close a summary that may be unfinished, or on a disk that is full."""
    with suppress(OSError, RuntimeError):
        if file.isopen():
            file.close()


def _described(title: str, units: str) -> dict[str, str]:
    return {"long_name": title} | ({"units": in_udunits(units)} if units else {})
