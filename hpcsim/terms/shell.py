"""A report's own pit shell, from `report.shell`: the waste over the ore, and what is assumed."""

from math import ceil, prod

import numpy as np

from hpcsim.errors import option, rounded
from hpcsim.geometry.coordinates import Surface
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.windows import whole
from hpcsim.job.schema import Job
from hpcsim.journal import Journal
from hpcsim.mining.pits import MOST_BLOCKS
from hpcsim.mining.slopes import Slopes
from hpcsim.parallel.memory import describe_size
from hpcsim.parallel.team import Team
from hpcsim.resource.block_values import BlockValues
from hpcsim.resource.effects import NEARLY_ALL
from hpcsim.resource.shell import (
    BYTES_PER_BLOCK,
    Nested,
    PitBox,
    Shell,
    ShellStudy,
    Waste,
    box_over,
    price_factors,
)
from hpcsim.resource.terms import Terms
from hpcsim.results.recorded import RecordedResult
from hpcsim.terms.ground import ground_surface, mined_out

_KEY = ("report", "shell")


def design_shell(
    result: RecordedResult,
    job: Job,
    terms: Terms,
    journal: Journal,
    team: Team,
    room: float,
    memory: float,
    solves_each: bool,
) -> Shell | None:
    """Return the job's optimal pit shell to rank 0, and None to the other ranks. Collective.

    A rank has `room` bytes in all, and spends `memory` on blocks. Without `solves_each`, no realization's own
    pit is solved, so the pit of hindsight and the map of chances mean nothing.
    """
    section, prices, grid = job.report.shell, terms.prices, result.grid
    assert section is not None and prices is not None
    slopes, values = (
        Slopes.of(section.slope),
        BlockValues(terms, prices, price_factors(section.price_factors)),
    )
    surface = team.on_leader(lambda: _topography(job, result, journal))
    found = values.ranges(result, team, memory)

    def nest() -> tuple[PitBox, Waste, Nested]:
        assert found is not None
        paying = found.blocks[(found.most > 0) | (found.means[0] > 0)]
        box = _box(grid, paying if len(paying) else found.blocks[-1:], surface, slopes)
        if (need := BYTES_PER_BLOCK * box.own.blocks) > room - memory / 2 or box.own.blocks > MOST_BLOCKS:
            cause = f"a pit could take {box.own.blocks:,} blocks, which need {describe_size(need)} on a rank"
            raise job.refuse(_KEY, cause, f"Check the slope and the topography, or raise {option('memory')}.")
        waste = _waste(job, result, terms, box, surface, journal)
        return box, waste, ShellStudy(values, box, waste, slopes, section.benches).nest(found)

    box, waste, nested = team.on_leader(nest)
    found = None
    if not solves_each:
        nested = nested._replace(doubtful=nested.doubtful[:0])
    shell = ShellStudy(values, box, waste, slopes, section.benches).shell(result, nested, team, memory)
    if shell:
        _describe(job, terms, slopes, shell, journal)
    return shell


def _topography(job: Job, result: RecordedResult, journal: Journal) -> Surface | None:
    """Return the surface at which the pit starts. If the job has none, warn and return None."""
    if surface := ground_surface(job, "shell", result, journal):
        return surface
    top = rounded(result.grid.extent()[1, 2], 6)
    journal.warn(
        f"The job has no topography, so the pit starts at the top of the grid, at {top}. "
        "If the ground is higher, the pit is too large, and if it is lower, too small.",
        affects=("tonnage", "metal"),
        answer="mask.topography",
        remedy="Set report.shell.topography, or set mask.topography and run again.",
    )
    return None


def _box(grid: Grid, paying: np.ndarray, surface: Surface | None, slopes: Slopes) -> PitBox:
    """Return the box that holds every pit down to the `paying` blocks, from the ground's surface."""
    box = box_over(grid, paying, grid.shape[2] if surface is None else 0, slopes)
    while surface and box.own.blocks <= MOST_BLOCKS // 4:
        if (top := ceil(_surface_benches(box, surface).max()) + box.bounds[0, 2]) <= box.bounds[1, 2]:
            break
        box = box_over(grid, paying, top, slopes)
    return box


def _surface_benches(box: PitBox, surface: Surface) -> np.ndarray:
    """Return the height of the topography over the floor of the pit's box (y, x), in benches."""
    own = box.own
    y, x = np.indices(box.shape[1:]).reshape(2, -1)
    heights = surface.heights(own.to_world(np.column_stack([x, y, 0 * x])))[0]
    return ((heights - own.origin[2]) / own.spacing[2] + 0.5).reshape(box.shape[1:])


def _waste(
    job: Job, result: RecordedResult, terms: Terms, box: PitBox, surface: Surface | None, journal: Journal
) -> Waste:
    """Return the tonnes of the box's rock that is neither simulated nor wall rock of a mining unit."""
    weights, (theirs, own) = terms.weights, box.overlap
    shares = np.ones(box.shape, np.float32)
    if surface:  # By the nodes or blocks whose centres are below it, as in a run.
        steps = box.grid.discretization[2] if result.model.domains.nodes else 1
        below = (_surface_benches(box, surface) - np.arange(box.shape[0])[:, None, None]).clip(0, 1)
        shares[:] = np.floor(below * steps + 0.5) / steps
    weighed = weights.ground.division.total(np.ones(len(weights.ground.division.table.places), bool)).read(
        theirs
    )
    if (in_air := weighed[shares[own] == 0].sum()) > 0.02 * weighed.sum():
        journal.warn(
            f"{in_air / weighed.sum():.0%} of the ground that is counted in the pit's reach lies above its "
            "topography.",
            affects=("tonnage", "metal"),
            effect=min(in_air / weighed.sum(), NEARLY_ALL),
            remedy="Set mask.topography to that surface, and run again.",
            answer="mask.topography",
        )
    if section := job.report.depleted:  # A block model has only the grid's own blocks.
        every = whole(box.shape)
        grid, source, target = (box.own, every, every) if section.column is None else (box.grid, theirs, own)
        mined = mined_out(job, grid)
        assert mined is not None
        shares[target] = np.minimum(shares[target], 1 - mined.shares.read(source))
    shares[own] -= weighed
    has_rock = shares > 0
    has_rock[own] |= weighed > 0
    assert weights.density is not None
    density = job.report.waste_density or weights.density.usual
    journal.note(f"In the pit, rock that is not simulated is waste with the density {rounded(density, 4)}.")
    return Waste(
        shares.clip(0) * np.float32(density * weights.cubic_metres * prod(box.grid.spacing)), has_rock
    )


def _describe(job: Job, terms: Terms, slopes: Slopes, shell: Shell, journal: Journal) -> None:
    """Note what the shell assumes, and warn if it is empty or reaches the edge of the grid."""
    assert terms.prices is not None
    angles = " to ".join(dict.fromkeys(rounded(each) for each in (min(slopes.angles), max(slopes.angles))))
    journal.note(
        f"The shell is the pit of the blocks' mean values, with slopes of {angles} degrees, a mining cost of "
        f"{rounded(terms.prices.mining_cost)} a tonne, and no discounting. Its ore is what pays at the plant."
    )
    if terms.classes:
        journal.note(
            "In the shell's value, Inferred ore earns as the better classes do. Unclassified ground is waste."
        )
    if shell.is_empty:
        text = "No pit pays at these prices and costs, so the shell is empty, and holds no resource."
        remedy = (
            "Check the revenue and the costs in report.value, and that they are in one currency per tonne."
        )
        journal.warn(
            text, affects=("tonnage", "metal"), effect=NEARLY_ALL, answer="report.value", remedy=remedy
        )
    if faces := shell.at_edge[1]:
        journal.warn(
            f"The shell reaches the edge of the grid ({', '.join(faces)}), so it is not known to be optimal. "
            "All the ground beyond is taken as waste.",
            affects=("tonnage", "metal"),
            remedy="If ore may go on there, enlarge the grid with grid.shape and grid.origin, and run again.",
            answer="grid.shape",
        )
