"""Each block's volume, density, tonnes and diluted grades, as variables to export."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from math import prod

import numpy as np

from hpcsim.errors import InputError
from hpcsim.geometry.windows import Ends, Window, ends_of, window_between
from hpcsim.journal import Journal
from hpcsim.resource.boxes import ONE_BLOCK
from hpcsim.resource.ground import MinableGround, Portions
from hpcsim.resource.inventory import USUAL_MEMORY, weighed
from hpcsim.resource.maps import plain_means_keep_metal
from hpcsim.resource.means import (
    ADDITIVE,
    DENSITY,
    VOLUME,
    BlockMeans,
    PortionMap,
    diluted_name,
    shared_out,
    weight_titles,
)
from hpcsim.resource.selections import Everything
from hpcsim.results.export.blocks import ByPart, ExportVariable, PartValues
from hpcsim.results.export.part_lists import PART_MEANS, PartList
from hpcsim.results.export.source import WEIGHTED_BY, ExportSource
from hpcsim.results.export.unmined import read_unmined
from hpcsim.results.stored import StoredResult
from hpcsim.terms.choice import block_weights
from hpcsim.terms.report_keys import choose_report_keys
from hpcsim.terms.request import requested_job


def weight_maps(result: StoredResult, grades: Sequence[str], journal: Journal) -> list[ExportVariable]:
    """Return maps of each block's mean volume, density and tonnes, weighed as a report would weigh them.

    Where a plain mean may not give a block's metal, each of the `grades` gets its mean over all the rock.
    """
    if not (model := result.model).sets:
        return []
    try:
        for note in (chosen := choose_report_keys(result)).notes:
            journal.add(note)
        weights = block_weights(result, job := requested_job(result, chosen=chosen), Journal(is_quiet=True))
    except InputError as error:
        where = ", ".join(str(part) for part in (error.file, error.place) if part)
        fault = f"{where}: {error.cause}" if where else error.cause
        journal.warn(f"The export has no tonnes. {fault}.", affects=(), remedy=error.remedy)
        return []
    if not weights.density:
        journal.note("The job has no report.density, so the export has volumes, and no tonnes.")
    has_wall = weights.ground.has_wall(model)
    is_plain = plain_means_keep_metal(model, weights, bool(job.report.depleted))
    diluted = [name for name in grades if name in model.units and not is_plain]

    @lru_cache(1)
    def means(ends: Ends) -> BlockMeans:
        window = window_between(ends)
        rocks = weighed(result, weights, window, ONE_BLOCK, USUAL_MEMORY / 4)
        return BlockMeans(model, weights, window, rocks, diluted, Everything())

    @lru_cache(1)
    def maps(ends: Ends) -> dict[str, np.ndarray]:
        own = means(ends)
        found = own.weight_maps() | {diluted_name(name): own.amounts(name).grade for name in diluted}
        return {name: each.astype(np.float32) for name, each in found.items()}

    def variable(name: str) -> ExportVariable:
        return ExportVariable(name, lambda window, _: maps(ends_of(window))[name], True, parts=by_part(name))

    by_part = _by_part(weights.ground, lambda ends: (means(ends).portions, means(ends).portion_maps()))
    return [*map(variable, (*weight_titles(weights, has_wall), *map(diluted_name, diluted)))]


def within_ground(
    summary: ExportSource, variables: Sequence[ExportVariable], journal: Journal
) -> list[ExportVariable]:
    """Return these `variables` of a report's summary, with its tonnes put in the ground that is not mined."""
    if not (nodes := read_unmined(summary.file, summary.model.grid)):
        if VOLUME in summary.variables:
            journal.warn(
                "This summary does not say where ground is mined out, so a block's rows share its tonnes by "
                "volume alone.",
                affects=("tonnage", "metal"),
                remedy="Make the report again.",
            )
        return [*variables]
    ground, listed = MinableGround(nodes), PartList(summary.file, PART_MEANS, summary.model.grid)
    masses: dict[str, list[str]] = {DENSITY: [VOLUME]} if DENSITY in summary.variables else {}
    for name in summary.variables:
        if WEIGHTED_BY in summary.file[name].ncattrs():
            masses[name] = json.loads(summary.file[name].getncattr(WEIGHTED_BY))
    names = [name for name in summary.variables if name in (*ADDITIVE, *masses)]

    def read(ends: Ends) -> tuple[Portions, dict[str, PortionMap]]:
        portions = ground.division.read(window := window_between(ends))
        maps = {name: summary.stack(name, window, None).ravel().astype(float) for name in names}
        found = listed.find(window, portions.places, portions.kinds)
        shared = shared_out(ground, portions, maps)
        values = {name: listed.values(name, found, shared[name].values) for name in names}

        def mass(name: str) -> np.ndarray | None:
            if name not in masses:
                return None
            return np.nan_to_num(prod((values[each] for each in masses[name]), start=np.ones(len(found))))

        return portions, {name: PortionMap(each, mass(name)) for name, each in values.items()}

    by_part = _by_part(ground, read)
    return [replace(each, parts=by_part(each.name)) if each.name in names else each for each in variables]


def _by_part(
    ground: MinableGround, read: Callable[[Ends], tuple[Portions, Mapping[str, PortionMap]]]
) -> Callable[[str], ByPart]:
    """Return a function from a map's name to its values in parts of blocks. A window is `read` once."""
    held = lru_cache(1)(read)

    def values(name: str, window: Window, _: slice) -> PartValues:
        portions, maps = held(ends_of(window))
        return PartValues(portions.places, portions.kinds, maps[name].values[None], maps[name].weights)

    return lambda name: ByPart(ground.nodes, partial(values, name), name in ADDITIVE)
