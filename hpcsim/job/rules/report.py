"""Rules for `[report]` and `[output]`."""

import re
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from math import prod

import numpy as np

from hpcsim.errors import InputError, rounded, suggest
from hpcsim.formulas import Formula
from hpcsim.job.origin import Key
from hpcsim.job.reported import reported_names, units_of
from hpcsim.job.rules.grade_control import check_grade_control
from hpcsim.job.rules.grid import MOST_NODES_PER_BLOCK, check_length
from hpcsim.job.rules.variables import is_reserved
from hpcsim.job.schema import Classification, Job, StopesSection, Zone
from hpcsim.job.stopes import check_stope_size, nodes_for_stopes, stope_attitude
from hpcsim.units import GRADE_SHARES, MASSES, doubt_in_units, grade_share

_MOST_DERIVED = 100


def check_report(job: Job) -> None:
    """Refuse keys of `[report]` that name unknown variables or zones, or lack a key that they need."""
    report = job.report
    if not job.variables and (
        given := [key for key in report.model_fields_set - {"title"} if getattr(report, key)]
    ):
        raise job.refuse(("report", min(given)), "this is for grades, and the job has none", "Remove it.")
    _check_derived(job)
    for name, cutoffs in report.cutoffs.items():
        _check_variable(job, ("report", "cutoffs", name), name)
        if len(set(cutoffs)) < len(cutoffs):
            raise job.refuse(("report", "cutoffs", name), "a cutoff is given twice", "Keep one of them.")
    for name, bounds in report.specification.items():
        _check_variable(job, key := ("report", "specification", name), name)
        if bounds.min is None and bounds.max is None:
            raise job.refuse(key, "there is no limit", "Give min, max or both, as in { min = 60 }.")
        if bounds.min is not None and bounds.max is not None and bounds.min >= bounds.max:
            raise job.refuse(key, "min is not below max", "Give the lower limit as min.")
    if isinstance(report.density, str):
        _check_variable(job, ("report", "density"), report.density)
    if isinstance(report.density, dict) and not job.has_named_domains:
        raise job.refuse(("report", "density"), "the job has no named domains", "Give one number.")
    if report.waste_density and report.density is None:
        raise job.refuse(("report", "waste_density"), "the ore has no density", "Set report.density too.")
    if report.recovery_unit and not (job.multivariate and job.multivariate.recovery):
        raise job.refuse(("report", "recovery_unit"), "the job has no recovery", "Remove this key.")
    _check_multiple(job, ("report", "panel"), report.panel)
    _check_multiple(job, ("report", "block"), report.block)
    if report.primary is not None:
        _check_variable(job, ("report", "primary"), report.primary)
    if report.value:
        _check_variable(job, ("report", "value", "variable"), report.value.variable)
    _check_units(job)
    for name, zone in report.zones.items():
        if name.strip().casefold() in ("", "all", "outside", *report.designs, "+".join(report.designs)):
            cause = f"the statement has its own use for the name {name!r}"
            raise job.refuse(("report", "zones", name), cause, "Choose another.")
        _check_zone(job, ("report", "zones", name), zone)
    if report.constraint is not None and report.constraint not in (zones := [*report.designs, *report.zones]):
        remedy = suggest(report.constraint, zones, "zones") if zones else "Give it in report.zones."
        raise job.refuse(("report", "constraint"), f"there is no zone {report.constraint!r}", remedy)
    if report.grade_control:
        check_grade_control(job)
    if report.shell:
        _check_shell(job)
    if report.stopes:
        _check_stopes(job, report.stopes)
    if report.depleted:
        _check_zone(job, ("report", "depleted"), report.depleted)
    if report.classification:
        _check_classification(job, report.classification)


def _check_variable(job: Job, key: Key, name: str) -> None:
    if name not in (names := reported_names(job)):
        raise job.refuse(key, f"there is no variable {name!r}", suggest(name, names, "variables"))


def _check_multiple(job: Job, key: Key, lengths: list[float] | None) -> None:
    """Refuse `lengths` that are not whole numbers of blocks."""
    check_length(job, key, lengths)
    for axis, size, spacing in zip("xyz", lengths or (), job.grid.spacing, strict=False):
        if abs((count := size / spacing) - round(count)) > 1e-4 * count:
            cause = f"{rounded(size)} along {axis} is not a whole number of blocks of {rounded(spacing)}"
            raise job.refuse(key, cause, "Give lengths that are multiples of grid.spacing.")


def _check_derived(job: Job) -> None:
    """Refuse derived variables with a bad name, an unknown variable or a circular formula."""
    uses, names = {}, reported_names(job)
    if (count := len(job.report.derived)) > _MOST_DERIVED:
        cause = f"{count:,} formulas are more than the limit of {_MOST_DERIVED}"
        raise job.refuse(("report", "derived"), cause, "Join those that are only steps to another.")
    for name, text in job.report.derived.items():
        key = ("report", "derived", name)
        if (
            name in job.variables
            or is_reserved(name)
            or not re.fullmatch(r"\w[^/\x00-\x1f\x7f]{0,99}(?<!\s)", name)
        ):
            remedy = "Choose a name of letters and digits that no variable or coordinate has."
            raise job.refuse(key, f"{name!r} cannot name a derived variable", remedy)
        try:
            uses[name] = Formula(text, is_condition=False).positions
        except InputError as error:
            raise job.refuse(key, error.cause, error.remedy) from None
        for used, position in uses[name].items():
            if used not in names:
                cause = f"there is no variable {used!r}, at character {position}"
                raise job.refuse(key, cause, suggest(used, set(names) - {name}, "variables"))
    try:
        TopologicalSorter(uses).prepare()
    except CycleError as error:
        cause = f"a formula needs its own value: {' from '.join(circle := error.args[1][::-1])}"
        raise job.refuse(("report", "derived", circle[0]), cause, "Write it from other variables.") from None


def _check_units(job: Job) -> None:
    """Refuse units for unknown variables, and units of metal that the grades cannot be converted to."""
    for name in job.report.units:
        _check_variable(job, ("report", "units", name), name)
    for name, unit in job.report.metal_units.items():
        _check_variable(job, key := ("report", "metal_units", name), name)
        if unit not in MASSES:
            raise job.refuse(key, f"{unit!r} is not a unit of metal", f"Use one of {', '.join(MASSES)}.")
        if job.report.density is None:
            raise job.refuse(
                key, f"without a density, no metal can be given in {unit}", "Set report.density."
            )
        if not job.block_grid.units:
            remedy = "Set grid.units before the run, or remove this key."
            raise job.refuse(key, "the grid's unit of length is not known, so neither are its tonnes", remedy)
        if grade_share(own := units_of(job, name)) is None and not doubt_in_units(own):
            cause = (
                f"{name} is in {own!r}, which cannot be converted to {unit}"
                if own
                else f"{name} has no units"
            )
            raise job.refuse(key, cause, f"Set report.units.{name} to one of {', '.join(GRADE_SHARES)}.")


def _check_zone(job: Job, key: Key, zone: Zone) -> None:
    for own in ("values", "dx", "dy", "dz") if zone.column is None else ():
        if getattr(zone, own):
            raise job.refuse(
                (*key, own), "this is for a block model", "Give its `column`, or remove this key."
            )
    if zone.column is not None and zone.element:
        raise job.refuse(key, "`element` is for a mesh, and `column` for a block model", "Keep one of them.")


def _check_shell(job: Job) -> None:
    report, key = job.report, ("report", "shell")
    if job.dimension == 2:
        raise job.refuse(key, "a 2-D job has no depth, and so no pit", "Remove this key.")
    if not report.value:
        remedy = 'Set report.value, as in { variable = "NSR", cost = 12, mining_cost = 2.5 }.'
        raise job.refuse(key, "a pit needs what a tonne earns and costs", remedy)
    if "mining_cost" not in report.value.model_fields_set:
        remedy = "Set report.value.mining_cost, for a tonne of ore or waste."
        raise job.refuse(key, "a pit needs a cost of mining, or it would strip any waste for any ore", remedy)
    if report.density is None:
        raise job.refuse(key, "a pit needs the tonnes of its ore and waste", "Set report.density.")


def _check_stopes(job: Job, section: StopesSection) -> None:
    key, grid = ("report", "stopes"), job.node_grid
    if job.dimension == 2:
        raise job.refuse(key, "a 2-D job has no levels, and so no stopes", "Remove this key.")
    if section.max_width < section.min_width:
        raise job.refuse((*key, "max_width"), "this is less than min_width", "Give the greatest true width.")
    longest = max(np.multiply(grid.spacing, grid.shape))
    for name in ("length", "height", "min_width", "overbreak"):
        if getattr(section, name) > 10 * longest:
            cause = f"this is far more than the grid's longest side, of {rounded(longest)}"
            raise job.refuse((*key, name), cause, "Give it in the grid's unit of length.")
    if (section.dip is None) != (section.dip_direction is None):
        remedy = "Give both, or neither to follow the body."
        raise job.refuse(key, "the walls' attitude needs both `dip` and `dip_direction`", remedy)
    if section.mining_cost is not None and not job.report.value:
        remedy = "Set report.value, or remove this key to go by the lowest cutoff."
        raise job.refuse((*key, "mining_cost"), "nothing says what a tonne earns", remedy)
    if not job.leaves_nodes_open:
        check_stope_size(job, grid, stope_attitude(job))
    elif prod(nodes_for_stopes(job).tolist()) > MOST_NODES_PER_BLOCK:
        cause = f"a block would need over {MOST_NODES_PER_BLOCK} nodes to show so narrow a stope"
        raise job.refuse((*key, "min_width"), cause, "Raise it, or give the grid smaller blocks.")


def _check_classification(job: Job, section: Classification) -> None:
    key, spacings = ("report", "classification"), [each for _, each in section.spacing if each]
    if not job.samples:
        raise job.refuse(key, "the job has no samples, and so no drill spacing", "Remove this table.")
    if not spacings or any(close >= wide for close, wide in pairwise(spacings)):
        cause = "these do not widen from measured to inferred" if spacings else "no class has a spacing"
        remedy = "Write them as in { measured = 25, indicated = 50, inferred = 100 }."
        raise job.refuse((*key, "spacing"), cause, remedy)
    boxes = {name: each for name, each in section.volumes.items() if isinstance(each, list)}
    if 0 < len(boxes) < len(section.volumes):
        cause = "some of these are lengths and some are tonnes of ore"
        raise job.refuse((*key, "volumes"), cause, "Give them all in one way.")
    for name, lengths in boxes.items():
        check_length(job, own := (*key, "volumes", name), lengths)
        if prod(lengths) < 0.999 * prod(job.grid.spacing):
            raise job.refuse(own, "this is smaller than a block", "Give its lengths in the grid's unit.")


def check_files(job: Job) -> None:
    """Refuse a bad `samples.fixed` or `samples.where`, and a Geo-EAS mark with no Geo-EAS file."""
    for axis in job.samples.fixed if job.samples else ():
        if job.samples and axis in job.samples.model_fields_set:
            raise job.refuse(("samples", "fixed"), f"{axis} has a column too", "Keep one of them.")
        if axis == "z" and job.dimension == 2:
            raise job.refuse(("samples", "fixed"), "a 2-D job has no z", "Remove it.")
    if job.samples and job.samples.where:
        try:
            Formula(job.samples.where, is_condition=True)
        except InputError as error:
            raise job.refuse(("samples", "where"), error.cause, error.remedy) from None
    if job.output.gslib_missing is not None and not job.output.gslib:
        raise job.refuse(("output", "gslib_missing"), "no Geo-EAS file is named", "Give output.gslib.")
