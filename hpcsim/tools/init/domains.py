"""A first job's grid and domains, from the mine's wireframes or its block model."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcsim.errors import InputError, command, counted, option
from hpcsim.geometry.grid import Grid, describe_extent
from hpcsim.geometry.meshes import Mesh
from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.geometry.sub_blocks import azimuth_of
from hpcsim.geometry.wireframes import Wireframes, volume_of
from hpcsim.inputs.resolution import sufficient_discretization
from hpcsim.inputs.wireframes import OpenSurface, read_solid
from hpcsim.io.domains.places import BlockRows
from hpcsim.io.domains.rows import labels_from_table
from hpcsim.io.domains.subject import Subject
from hpcsim.io.meshes import read_elements
from hpcsim.io.tables import label_key, read_table
from hpcsim.io.tables.remarks import log_reading
from hpcsim.io.tables.text import read_bytes
from hpcsim.io.usual_names import columns_of, usual_columns
from hpcsim.journal import Journal
from hpcsim.model.model import Domains
from hpcsim.tools.columns import names_rocks
from hpcsim.tools.init.contents import Contents
from hpcsim.tools.init.deposit import Deposit, choose_model
from hpcsim.tools.init.grid import Cover, Proposal, drill_spacing, propose
from hpcsim.tools.init.narrow_grid import propose_along

FEWEST_IN_DOMAIN = 10
_DILUTED_SHELL = 0.1  # On the benchmark's lenses, shells have 5% too many tonnes, and 5% too little metal.
_MANY_BLOCKS = 20_000_000


@dataclass(frozen=True)
class MineModel:
    """What the user gives `init` besides samples: wireframes or a block model, topography, units, density.

    Each wireframe is a domain's name, which may be empty, and a file.
    """

    wireframes: Sequence[tuple[str, Path]] = ()
    rest: str | None = None
    blocks: Path | None = None
    domain: str | None = None
    topography: Path | None = None
    crs: str | None = None
    units: str | None = None
    density: float | None = None

    @property
    def files(self) -> list[Path]:
        return [*(file for _, file in self.wireframes), *filter(None, [self.blocks, self.topography])]


class _DomainsWithoutJob(Subject):
    """The wording of errors in a block model for `init`, whose remedies cannot name a job's keys."""

    @property
    def fit_remedy(self) -> str:
        return "Name the centres x, y and z and the sizes dx, dy and dz. The samples need the same axes."


_SUBJECT = _DomainsWithoutJob("domain", None)


class GroundProposal(NamedTuple):
    """The grid and the domains, or the simulated narrow body, that `init` proposes for a first job."""

    grid: Proposal
    domains: dict[str, Any]  # The keys of [domains], if there are any.
    is_logged: bool = False  # Whether the samples' rock types are those domains.
    deposit: Deposit | None = None  # A narrow body, whose rock types are simulated.
    reasons: Sequence[str] = ()  # Why the deposit is taken as a narrow body, or why the samples are pooled.


def propose_ground(mine: MineModel, contents: Contents, journal: Journal) -> GroundProposal:
    """Propose the grid and domains, from the mine's wireframes or block model, or else from the samples."""
    if mine.wireframes and mine.blocks:
        raise InputError(
            "both give the domains",
            "Keep one of them.",
            place=f"{option('wireframes')} and {option('blocks')}",
        )
    for place, given, needed, has in (
        (option("rest"), mine.rest, option("wireframes"), mine.wireframes),
        (option("domain"), mine.domain, option("blocks"), mine.blocks),
    ):
        if given and not has:
            raise InputError(f"this has no effect without {needed}", "Leave it out.", place=place)
    if (mine.wireframes or mine.topography) and contents.points.shape[1] == 2:
        raise InputError(
            "the samples have no elevations",
            f"Name them with {option('columns', {'z': 'NAME'})}.",
            mine.files[0],
        )
    if mine.topography:
        read_bytes(mine.topography, 1)
    if mine.wireframes:
        return _from_wireframes(mine, contents, journal)
    if mine.blocks:
        return _from_blocks(mine.blocks, mine.domain, contents, journal)
    deposit, reasons = choose_model(contents.core)
    for reason in reasons:
        journal.note(reason)
    if deposit and deposit.is_diluted:
        journal.warn(
            "Few samples lie across the body, so its shell takes in wall rock, "
            "with more tonnes at a lower grade.",
            affects=["tonnage", "grade"],
            effect=_DILUTED_SHELL,
            remedy="Make shorter composites, or give the logs.",
        )
    if deposit and contents.core:
        grid = propose_along(deposit, contents.core.points, journal)
    else:
        grid = propose(contents.points, contents.holes, len(contents.chosen), journal)
    return GroundProposal(grid, {}, deposit=deposit, reasons=reasons)


def _from_wireframes(mine: MineModel, contents: Contents, journal: Journal) -> GroundProposal:
    """Propose a grid that covers the wireframes, with those as the domains."""
    entries, solids = zip(
        *(each for pair in mine.wireframes for each in _solids(*pair, journal)), strict=True
    )
    labels, points = (*(each["name"] for each in entries), mine.rest or ""), contents.points
    found = Wireframes(solids, labels, ()).names_at(points)
    extent = np.vstack([each.extent for each in solids])
    if not np.isin(found, labels[:-1]).any():
        cause = f"no sample is in a wireframe: they span {describe_extent(extent, 3)}"
        cause += f", and the samples {describe_extent(points, 3)}"
        raise InputError(cause, "Check their coordinate systems and units.", entries[0]["file"])
    names = [*dict.fromkeys(filter(None, labels))]
    skipped = _domains_to_skip(names, found, journal)
    names = [name for name in names if name not in skipped]
    kept = [solid for solid, name in zip(solids, labels, strict=False) if name in names]
    extent = np.vstack([*(each.extent for each in kept), points if mine.rest in names else points[:0]])
    extent = np.array([extent.min(axis=0), extent.max(axis=0)])
    cover = Cover(extent, np.ptp(extent, axis=0).prod() if mine.rest in names else sum(map(volume_of, kept)))
    is_used = np.isin(found, names)
    holes = None if contents.holes is None else contents.holes[is_used]
    proposal = propose(points[is_used], holes, len(contents.chosen), journal, cover)
    return GroundProposal(proposal, {"wireframes": [*entries], "rest": mine.rest, "skip": skipped})


def _solids(name: str, file: Path, journal: Journal) -> list[tuple[dict[str, Any], Mesh]]:
    """Return a file's closed solids, each with its entry in the job's `wireframes`.

    Each closed element is a solid of its own. If none is closed alone, the whole file is one solid.
    """
    elements, found, refusals = [*read_elements(file)], [], []
    for element in elements if len(elements) > 1 and all(elements) else ():
        try:
            keys = {"name": name or element, "file": file, "element": element}
            found.append((keys, read_solid(file, element, journal)))
        except OpenSurface as error:
            refusals.append(error)
    if not found and refusals and file.suffix.lower() == ".omf":
        raise refusals[0]
    for each in refusals if found else ():
        journal.warn(
            f"{file.name}: {each.place!r} is an open surface, and is not in the job.",
            subject=each.place,
            affects=(),
            remedy="If it is a solid, close it in the program that made it.",
            topic="An open surface is not in the job",
        )
    return found or [({"name": name or file.stem, "file": file}, read_solid(file, None, journal))]


def _from_blocks(file: Path, column: str | None, contents: Contents, journal: Journal) -> GroundProposal:
    """Propose the grid of a block model's parent blocks, with its `column` as the domains."""
    table, n = read_table(file, has_settings=False), contents.points.shape[1]
    if column is None:
        names = columns_of(table)
        if len(found := usual_columns(names, "rock") or [*filter(names_rocks, names)]) != 1:
            remedy = f"Give {option('domain')} one of {', '.join(map(repr, found or names[:30]))}."
            raise InputError("it is not clear which column holds the domains", remedy, file)
        column = found[0]
    rows, unit = BlockRows.of(table, column, subject=_SUBJECT), Grid.of([0] * n, [1] * n, [2] * n)
    centres, sizes = rows.centres(unit), rows.sizes(unit)
    is_placed = np.isfinite(centres if sizes is None else centres + sizes).all(axis=1)
    centres, sizes = centres[is_placed], None if sizes is None else sizes[is_placed]
    proposal = _parent_grid(centres, sizes, n, file)
    apart = drill_spacing(contents.points, contents.holes)[0]
    proposal = replace(proposal, sample_spacing=float(f"{apart:.2g}"))
    try:
        model = labels_from_table(table, column, proposal.grid, (None,) * 6, (), _SUBJECT)
    except InputError:
        if n == 2 and rows.axes[2] and len({*table.cells(rows.axes[2])}) > 1:
            cause = "the blocks lie on several levels, and the samples have no elevations"
            raise InputError(cause, f"Name them with {option('columns', {'z': 'NAME'})}.", file) from None
        raise
    log_reading(journal, file.name, model)
    points = np.pad(contents.points, ((0, 0), (0, 3 - n)))
    if boxes := model.sub_blocks:
        count = len(model.names)
        nodes = sufficient_discretization(boxes, proposal.grid, boxes.volumes(proposal.grid, count))
        fine = replace(proposal.grid, discretization=nodes) if nodes else proposal.grid
        flags = NodeCodes.of_tiles(fine, boxes.flag(fine), count)
        found_in = Domains(flags.commonest(), tuple(model.names), nodes=flags).names_at(points)
    else:
        blocks = proposal.grid.block_of(points)
        found_in = np.array([*model.names, ""], object)[model.codes.at_blocks(blocks, -1)]
    if not found_in.any():
        cause = f"no sample is in a block: they span {describe_extent(centres, n)}"
        raise InputError(f"{cause}, and the samples {describe_extent(points, n)}", "Check the units.", file)
    spellings = {label_key(name): name for name in model.names}
    logged = [
        spellings.get(label_key(rock), "") for rock, many in contents.rocks.items() for _ in range(many)
    ]
    is_logged = sum(map(bool, logged)) > 0.8 * len(points)
    skipped = _domains_to_skip(model.names, logged if is_logged else found_in, journal)
    if (size := prod(proposal.shape)) > _MANY_BLOCKS:
        journal.warn(
            f"The grid has {size:,} blocks.",
            affects=(),
            remedy=f"Run {command('check')} for the time and the memory.",
        )
    keys = {"file": file, "column": table.find(column), "flag_samples": not is_logged, "skip": skipped}
    return GroundProposal(proposal, keys, is_logged)


def _parent_grid(centres: np.ndarray, sizes: np.ndarray | None, n: int, file: Path) -> Proposal:
    """Return the grid of a block model's largest blocks that covers all its rows, in `n` dimensions."""
    if not len(centres):
        raise InputError("no row has all its coordinates", "Check the columns.", file)
    azimuth = azimuth_of(centres, sizes) or 0.0
    frame = Grid.of(
        centres[0 if sizes is None else sizes.prod(axis=1).argmax(), :n].tolist(),
        [1] * n,
        [1] * n,
        None,
        azimuth,
    )
    along = frame.to_indices(centres)[:, :n]
    if sizes is None:
        gaps = [each[each > 2e-4 * np.ptp(along)] for each in np.diff(np.sort(along.T))]
        if not all(map(len, gaps)):
            raise InputError("the blocks' size cannot be told", "Add the columns dx, dy and dz.", file)
        sizes = np.array([[float(f"{np.quantile(each, 0.25):.4g}") for each in gaps]])
    spacing, halves = sizes[:, :n].max(axis=0), sizes[:, :n] / 2
    # The first block's corner lies on the lattice, since that block is a largest one.
    corner = -halves[sizes.prod(axis=1).argmax()]
    first = np.floor(((along - halves).min(axis=0) - corner) / spacing + 0.01)
    last = np.ceil(((along + halves).max(axis=0) - corner) / spacing - 0.01)
    origin = frame.to_world(np.pad(corner + (first + 0.5) * spacing, (0, 3 - n))[None])[0, :n]
    shape = (last - first).astype(int).tolist()
    return Proposal(origin.round(6).tolist(), spacing.tolist(), shape, 0, None, azimuth)


def _domains_to_skip(names: Sequence[str], labels: Sequence[str] | np.ndarray, journal: Journal) -> list[str]:
    """Return the domains to skip for having too few of the samples' `labels`. Refuse to skip them all."""
    counts = Counter(labels)
    journal.note(f"Samples: {', '.join(f'{counts[name]:,} in {name}' for name in names[:30])}.")
    skipped = [name for name in names if counts[name] < FEWEST_IN_DOMAIN]
    if len(skipped) == len(names):
        cause = f"no domain has {counted(FEWEST_IN_DOMAIN, 'sample')}"
        raise InputError(cause, "Check that the samples and the domains share their coordinates.")
    if skipped:
        journal.warn(
            f"Skipped, with under {FEWEST_IN_DOMAIN} samples: {', '.join(skipped[:30])}.",
            affects=(),
            remedy="To count them, join each to a domain that has more samples.",
        )
    return skipped
