"""A job's wireframes: read, mended, and set against its grid."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcsim.errors import InputError, counted, rounded, suggest
from hpcsim.geometry.grid import Grid, describe_extent
from hpcsim.geometry.mending import mended
from hpcsim.geometry.meshes import Mesh
from hpcsim.geometry.node_codes import Flagged
from hpcsim.geometry.wireframes import Wireframes, pierce_vertically, volume_of
from hpcsim.inputs.nodes import with_nodes_for_contacts
from hpcsim.io.meshes import read_elements, read_mesh
from hpcsim.io.tables import label_key
from hpcsim.job.schema import Job
from hpcsim.journal import Journal
from hpcsim.parallel.team import Team

_MOST_OPEN = 0.1  # The largest area of holes in a solid, over its own area. A topography has nearly 1.
# The shares of a volume that earn a warning. That for rounding is larger, since its errors mostly cancel.
_NOTABLE, _ROUNDED = 0.005, 0.02


class OpenSurface(InputError):
    """A mesh that was given as a solid encloses nothing."""


class FlaggedWireframes(NamedTuple):
    """A job's wireframes, with the domain codes that they give to the nodes of its grid."""

    wireframes: Wireframes
    names: tuple[str, ...]  # The name of each simulated domain.
    tiles: Sequence[Flagged]  # The nodes' codes, tile by tile. Only rank 0 has them.
    job: Job  # The job with the discretization that was flagged.


def flag_wireframes(job: Job, journal: Journal, team: Team | None) -> FlaggedWireframes | None:
    """Read a job's wireframes and find each node's domain, or return None if it has no wireframes.

    Rank 0 reads the meshes, and each rank flags a share of the tiles. All ranks must call this.
    """
    if not (job.domains and job.domains.wireframes):
        return None

    def read() -> tuple[Wireframes, tuple[str, ...], Job]:
        wireframes, names = _read(job, journal)
        return wireframes, names, with_nodes_for_contacts(job, wireframes, len(names))

    wireframes, names, own = team.on_leader(read) if team else read()
    tiles = [*wireframes.flag(own.flagged_grid, slice(team.rank, None, team.size) if team else slice(None))]
    tiles = [each for some in team.gather(tiles) for each in some] if team else tiles
    return FlaggedWireframes(wireframes, names, tiles, own)


def _read(job: Job, journal: Journal) -> tuple[Wireframes, tuple[str, ...]]:
    """Read and check the job's wireframes, and return them with the names of the simulated domains."""
    assert job.domains is not None
    section, spellings = job.domains, dict[str, str]()
    given = [*(each.domain for each in section.wireframes), section.rest or ""]
    labels = tuple(spellings.setdefault(label_key(name), name) for name in given)
    skipped = {label_key(str(name)) for name in section.skip}
    if unknown := skipped - spellings.keys():
        remedy = suggest(min(unknown), filter(None, labels), "domains")
        raise job.refuse(("domains", "skip"), f"there is no domain {min(unknown)!r}", remedy)
    names = tuple(name for key, name in spellings.items() if key and key not in skipped)
    if not names:
        raise job.refuse(("domains", "skip"), "no domain is left to simulate", "Skip fewer.")
    codes = tuple(-1 if name not in names else 0 if job.geology else names.index(name) for name in labels)
    solids = []
    for each, code in zip(section.wireframes, codes, strict=False):
        solids.append(read_solid(each.file, each.element, journal, job.node_grid))
        if code >= 0:  # One that is skipped may lie anywhere.
            share = check_place(solids[-1], each.file, job.node_grid)
            if 1 - share > _NOTABLE:
                journal.warn(
                    f"{each.file.name}: {1 - share:.1%} of {each.domain} lies outside the grid, "
                    f"and is left out: {_extents(solids[-1], job.node_grid)}.",
                    subject=each.file.name,
                    affects=["tonnage", "metal"],
                    effect=1 - share,
                    remedy="To count all of it, widen the grid with grid.origin and grid.shape.",
                    topic="A wireframe reaches outside the grid",
                )
    return Wireframes(tuple(solids), labels, codes), names


def read_solid(path: Path, element: str | None, journal: Journal, grid: Grid | None = None) -> Mesh:
    """Read a mesh and mend it into a closed solid, with warnings of its repairs and flaws.

    Raise `OpenSurface` if it encloses nothing. With a `grid`, the rounding of its coordinates is also judged
    against the spacing of the nodes.
    """
    found = read_mesh(path, element)
    title = path.name if element is None else f"{path.name}, {element}"
    solid, repeats, flipped, leaks, openness = mended(found.mesh)
    if openness > _MOST_OPEN or not len(solid.triangles) or not (volume := volume_of(solid)):
        cause = f"this is an open surface, not a solid: its openings are {openness:.0%} of its area"
        cause = cause if openness > _MOST_OPEN else "this surface encloses no volume"
        remedy = "Close it in the program that made it. The ground's surface belongs in mask.topography."
        raise OpenSurface(f"{cause} ({describe_extent(found.mesh.extent, 3)})", remedy, path, element)
    size = np.format_float_positional(volume, 6, fractional=False, trim="-")
    journal.note(f"{title}: {counted(len(found.mesh.triangles), 'triangle')} enclose a volume of {size}")
    if len(found.elements) > 1:
        listed = ", ".join(map(repr, found.elements[:10]))
        journal.warn(
            f"{title}: its parts {listed} are taken as one solid.",
            subject=title,
            affects=("tonnage", "metal"),
            effect=_share_of_lesser_parts(path),
            remedy="To take one alone, set `element`.",
            topic="Several parts of a mesh are taken as one solid",
        )
    mends = [
        f"{verb} {counted(count, noun)}"
        for verb, count, noun in (
            ("closed", leaks, "leak"),
            ("turned", flipped, "flipped face"),
            ("dropped", repeats, "repeated face"),
        )
        if count
    ]
    if mends:
        text = f"{title}: mended the mesh: {', '.join(mends)}."
        if leaks:
            journal.warn(
                f"{text} The openings were {100 * openness:.2g}% of its area.",
                subject=title,
                affects=("tonnage", "metal"),
                effect=openness,
                remedy="Close it in the program that made it.",
                topic="A wireframe has leaks",
            )
        else:
            journal.note(text, subject=title)
    _, bottoms, tops, windings = pierce_vertically(solid, *solid.extent)[1]
    if (twice := np.average(np.abs(windings) > 1, weights=tops - bottoms)) > _NOTABLE / 10:
        journal.warn(
            f"{title}: {twice:.1%} of it lies within two of its shells, and counts once.",
            remedy="If the inner one is a cavity, list it as a wireframe before this one.",
            topic="A wireframe has one shell within another",
            subject=title,
            affects=["tonnage", "metal"],
            effect=twice,
        )
    doubt = np.abs(solid.areas).sum(axis=0) @ found.rounding / volume
    if doubt > _ROUNDED or (grid and (found.rounding > 0.05 * grid.node_spacing.min()).any()):
        journal.warn(
            f"{title}: its coordinates have so few digits that vertices have moved by up to "
            f"{rounded(found.rounding.max(), 2)}, and its volume by up to {doubt:.1%}.",
            remedy="Export it with all digits.",
            topic="A mesh's coordinates are coarsely rounded",
            subject=title,
            affects=["tonnage", "metal"],
            effect=doubt,
        )
    return solid


def _share_of_lesser_parts(path: Path) -> float:
    """Return the share of a file's meshes, by area, that is not in its largest element."""
    elements = (np.concatenate([part.corners for part in parts]) for parts in read_elements(path).values())
    sides = (corners[:, 1:] - corners[:, :1] for corners in elements)
    areas = [np.linalg.norm(np.cross(each[:, 0], each[:, 1]), axis=1).sum() for each in sides]
    return float(1 - max(areas) / sum(areas))


def check_place(solid: Mesh, path: Path, grid: Grid) -> float:
    """Return the share of a solid's volume that lies in the grid, and refuse it if none does."""
    if not (inside := volume_of(solid, grid)):
        is_swapped = volume_of(replace(solid, vertices=solid.vertices[:, [1, 0, 2]].copy()), grid) > 0
        remedy = "Its x and y seem to be swapped." if is_swapped else "Check its coordinate system and units."
        raise InputError(f"the mesh lies outside the grid: {_extents(solid, grid)}", remedy, path)
    return inside / volume_of(solid)


def _extents(solid: Mesh, grid: Grid) -> str:
    return f"it spans {describe_extent(solid.extent, 3)}, and the grid {describe_extent(grid.extent(), 3)}"
