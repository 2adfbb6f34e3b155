"""A report's ground: what is left to mine, and its zones and mining periods."""

import os
from collections.abc import Sequence

import numpy as np

from hpcsim.errors import InputError, counted, option, override, suggest
from hpcsim.geometry.coordinates import Surface
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid, describe_extent
from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.geometry.sub_blocks import SubBlocks
from hpcsim.inputs.domains import read_surface
from hpcsim.inputs.zones import read_zone
from hpcsim.io.destination import file_checksum
from hpcsim.io.domains import read_periods
from hpcsim.io.tables import label_key
from hpcsim.io.tables.remarks import log_reading
from hpcsim.job.origin import Key
from hpcsim.job.schema import DomainsFile, Job, Zone
from hpcsim.journal import Journal, SilentJournal
from hpcsim.model.model import Model
from hpcsim.resource.boxes import Size
from hpcsim.resource.effects import NEARLY_ALL
from hpcsim.resource.ground import Division, MinableGround, Portions
from hpcsim.resource.groupings import PERIOD, CutBlocks, Grouping, WholeBlocks
from hpcsim.results.recorded import RecordedResult


def unmined_ground(
    job: Job, whole: MinableGround, model: Model, unit: Size, journal: Journal
) -> MinableGround:
    """Return what `report.depleted` leaves of the `whole` ground."""
    if not (section := job.report.depleted):
        return whole
    key = ("report", "depleted")
    mined, share = _read(job, key, section, whole, model, journal)
    if share >= 1 - 1e-12:
        raise job.refuse(key, "all the ground is mined out", "Of a surface, what lies above it is removed.")
    journal.note(f"{share:.1%} of the simulated ground is mined out, and is in no figure of tonnes.")
    return whole.without(mined, unit)


def mined_out(job: Job, grid: Grid) -> NodeCodes | None:
    """Return the code 0 at each node of a whole `grid` that `report.depleted` removes, simulated or not.

    Return None if the job has no such key. The file's notes are left to `unmined_ground`.
    """
    if not (section := job.report.depleted):
        return None
    return read_zone(job, ("report", "depleted"), section, BlockField.full(grid, np.True_), SilentJournal())


def read_zones(job: Job, whole: MinableGround, model: Model, journal: Journal) -> dict[str, NodeCodes]:
    """Read the files of `report.zones`, and return the nodes of each zone by its name."""
    return {
        name: _read(job, ("report", "zones", name), each, whole, model, journal)[0]
        for name, each in job.report.zones.items()
    }


def describe_zones(
    job: Job, names: Sequence[str], division: Division, whole: MinableGround, journal: Journal
) -> None:
    """Note each zone's share of the `whole` simulated ground, and warn of a zone that is empty."""
    for name, volume in zip(names, whole.simulated_blocks(division, len(names) + 1), strict=False):
        if volume:
            journal.note(f"The zone {name} has {volume / whole.simulated_total:.1%} of the simulated ground.")
        elif name in job.report.zones:
            text = f"The zone {name} is empty: its ground is mined out, or an earlier zone takes it."
            is_resource = name in job.report.resource_zones
            journal.warn(
                text,
                subject=name,
                topic="A zone is empty",
                affects=("tonnage", "metal") if is_resource else (),
                effect=NEARLY_ALL if is_resource else None,
                answer="report.zones",
                remedy="Put it earlier in report.zones, or check report.depleted.",
            )


def ground_surface(job: Job, design: str, result: RecordedResult, journal: Journal) -> Surface | None:
    """Return the topography for the `design` "shell" or "stopes", or None if the job has none.

    It is that design's own, or else the other design's, or else that of the run's mask.
    """
    designs = getattr(job.report, design), job.report.shell, job.report.stopes
    if section := next((each.topography for each in designs if each and each.topography), None):
        return read_surface(section, journal if section is designs[0].topography else SilentJournal())
    if not (section := job.mask.topography):
        return None
    remedy = f"Give the surface with {override(f'report.{design}.topography=FILE')}."
    if not os.path.lexists(section.file):
        raise InputError(f"report.{design} needs the job's topography, which is gone", remedy, section.file)
    if file_checksum(section.file) != result.provenance.checksums.get("topography"):
        raise InputError("this topography has changed since the run", remedy, section.file)
    return read_surface(section, SilentJournal())  # The run has told of it.


def _read(
    job: Job, key: Key, section: Zone, whole: MinableGround, model: Model, journal: Journal
) -> tuple[NodeCodes, float]:
    """Return a zone and its share of the simulated ground. Refuse one that holds none of that ground."""
    zone = read_zone(job, key, section, whole.blocks, journal)
    if not (volume := whole.simulated_blocks(whole.divided([zone]), 2)[0]):
        remedy = "Check its coordinates and their units. Of a surface, what lies above it counts."
        extent = describe_extent(model.grid.extent(), job.dimension)
        raise job.refuse(
            key, f"{section.file.name} holds no simulated ground. The grid spans {extent}", remedy
        )
    return zone, volume / whole.simulated_total


def periods_of(
    job: Job, section: DomainsFile, ground: MinableGround, model: Model, journal: Journal
) -> Grouping:
    """Read the schedule, and return the grouping of the ground into its periods, in their natural order."""
    if not os.path.lexists(section.file):
        dropped = override("report.schedule=false")
        remedy = f"Give its place with {option('schedule')}, or go without it with {dropped}."
        raise InputError("the schedule does not exist", remedy, section.file)
    found = read_periods(section.file, section.column, model.grid, **section.reading)
    keys, skipped = [label_key(name) for name in found.names], [label_key(str(name)) for name in section.skip]
    if unknown := [key for key in skipped if key not in keys]:
        remedy = suggest(unknown[0], found.names, "periods")
        raise job.refuse(("report", "schedule", "skip"), f"there is no period {unknown[0]!r}", remedy)
    kept = [code for code, key in enumerate(keys) if key not in skipped]
    recode = np.full(len(keys) + 1, -1, np.int16)
    recode[kept] = np.arange(len(kept))
    found, names = found.recoded(recode), [found.names[code] for code in kept]
    periods: Grouping
    if found.sub_blocks:
        periods = CutBlocks(PERIOD, names, division := _by_sub_blocks(found.sub_blocks, ground))
        scheduled = division.patterns.map(np.greater, 0)
    else:
        periods, scheduled = WholeBlocks(PERIOD, names, found.codes), found.codes.map(np.greater_equal, 0)
    if not scheduled.only(model.domains.active, False).count:
        raise InputError(
            "no simulated block has a period", "Check the coordinates, and `skip`.", section.file
        )
    notes = list[str]()
    if (
        idle := scheduled.count
        - scheduled.only(model.domains.active.map(np.logical_or, ground.blocks), False).count
    ):
        notes.append(f"Scheduled but not simulated, and so counted for nothing: {counted(idle, 'block')}.")
    if "0" in keys and "0" not in skipped:
        notes.append("0 is taken as a period. If it marks unmined blocks, set report.schedule.skip = [0].")
    log_reading(journal, section.file.name, found)
    journal.notes(section.file.name, notes)
    return periods


def _by_sub_blocks(boxes: SubBlocks, ground: MinableGround) -> Division:
    """Return the division of the `ground` among the periods of a schedule that is given on sub-blocks."""
    grid, found = ground.nodes.grid, []
    for kind in ground.kinds:
        own, blocks, shares = boxes.overlaps(grid, ground.of_kinds([kind]))
        is_mined = boxes.codes[own] >= 0
        found.append([each[is_mined] for each in (blocks, np.full(len(own), kind), boxes.codes[own], shares)])
    return Division.of_blocks(grid, Portions(*map(np.concatenate, zip(*found, strict=True))))
