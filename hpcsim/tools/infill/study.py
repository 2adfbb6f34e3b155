"""The order of an infill study's steps."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hpcsim.digest import digesting
from hpcsim.engine.progress import Progress
from hpcsim.errors import InputError, counted, option, rounded
from hpcsim.inputs.domains import read_surface
from hpcsim.inputs.reading import study_files
from hpcsim.io.destination import check_folder, expand_home
from hpcsim.io.tables.reader import TableSource, source_name
from hpcsim.job.load import JobSource
from hpcsim.job.schema import Job
from hpcsim.journal import Journal
from hpcsim.model.model import Model
from hpcsim.parallel.cores import Cores, using_cores
from hpcsim.parallel.memory import return_freed_memory
from hpcsim.parallel.team import Team
from hpcsim.resource.ore_map import OreMap
from hpcsim.resource.variables import pilot_values
from hpcsim.results.in_memory import DatasetResult
from hpcsim.terms.choice import choose_terms
from hpcsim.terms.ground import mined_out
from hpcsim.tools.drilling import Direction, composite_length, describe_direction
from hpcsim.tools.infill.assays import Bends, SampledHoles
from hpcsim.tools.infill.candidates import candidate_holes, from_pit_floor
from hpcsim.tools.infill.files import FILES, write_plan
from hpcsim.tools.infill.gains import Bearing, Gains, best_holes, gains_in_order
from hpcsim.tools.infill.holes import NewHoles
from hpcsim.tools.infill.ore import OreCells, cutoff_of, ore_of
from hpcsim.tools.infill.plan import DrillPlan, plan_table
from hpcsim.tools.infill.planned import read_planned
from hpcsim.tools.infill.request import InfillRequest, Prospect
from hpcsim.tools.infill.trials import TrialDrilling, trial_ranks, with_needed_grades
from hpcsim.tools.infill.upgrades import upgrades_of
from hpcsim.workflow.execution import job_with
from hpcsim.workflow.fits import fit_job
from hpcsim.workflow.run import simulate_in_memory

if TYPE_CHECKING:
    import pandas
    import xarray

_MOST_PILOTS = 128  # Realizations that find the ore, and make any pit or stopes.


@digesting(has_page=True)
def infill(
    job: JobSource,
    output: str | Path | None = None,
    *,
    holes: "TableSource | None" = None,
    propose: int | None = None,
    samples: "TableSource | None" = None,
    azimuth: float | None = None,
    dip: float | None = None,
    dip_down: str | None = None,
    trials: int | None = None,
    ranks: int | None = None,
    memory: str | int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> "pandas.DataFrame":
    """Value planned drill holes, or propose some, by how much better the ore's metal would be known.

    The ore is that of the job's `[report]`, at the lowest cutoff of its primary variable and within any pit
    or stopes. Bad input raises `InputError`. Notes and warnings go to the logger "hpcsim".
    Under MPI, every rank must call this, and each gets the table.

    Parameters
    ----------
    job, samples
        As for `simulate`. The samples are the holes that exist.
    output
        A folder for index.html and infill.csv, and in 3-D collars.csv and surveys.csv.
        Without it no file is written.
    holes
        A DataFrame or a file of planned holes, with `hole`, `x` and `y`, and in 3-D `z`, `azimuth`, `dip`
        and `length`. They are valued in the table's order.
    propose
        How many holes to propose, in place of `holes`.
    azimuth, dip
        The direction of proposed holes, in degrees. The default is that of the real ones.
    dip_down
        Which dips of `holes` point down: "positive", "negative" or "both". If all have one sign, all do.
    trials
        How many realizations are drilled. The default is 2,000, or 10 for each hole if that is more.
    ranks, memory, progress
        As for `run`.
    overwrite
        Replace the files in `output` if they exist.

    Returns
    -------
    pandas.DataFrame
        The table of infill.csv, with a row per hole. `deviation` is the standard deviation of the ore's
        metal once the holes so far are drilled, over today's. `attrs["summary"]` gives the outcome in words.

    Examples
    --------
    >>> plan = hpcsim.infill(job, propose=10, samples=samples)
    >>> plan.plot(x="drilled", y="deviation")
    """
    job, folder = job_with(job, samples), None if output is None else expand_home(output)

    def begin() -> NewHoles | None:
        if folder:
            inputs = [*study_files(job), *([] if holes is None else [source_name(holes, "holes")])]
            check_folder(folder, FILES[job.dimension], overwrite, inputs)
        return None if holes is None else read_planned(holes, dip_down, job.block_grid, journal)

    def conclude() -> "pandas.DataFrame":
        assert scored is not None
        plan = DrillPlan(prospect, chosen, *scored, upgrades, request.propose is not None)
        table = plan_table(plan)
        if folder:
            write_plan(folder, plan, table, job, model, journal)
        return table

    with using_cores(ranks, memory) as cores:
        world, journal = cores.world, Journal()
        request = InfillRequest.of(job, holes is not None, propose, azimuth, dip, dip_down, trials)
        planned = world.on_leader(begin)
        count = request.realizations(len(planned) if planned else request.propose or 0)
        prospect = _survey(request, planned, samples, journal, cores)
        return_freed_memory()
        model = fit_job(_with_realizations(job, count), samples, journal, cores, keeps=False).model
        drawn = with_needed_grades(model, prospect.cells.terms)
        size, batch = world.on_leader(lambda: trial_ranks(job, drawn, prospect.sampled, cores))
        drilling = TrialDrilling(drawn, prospect.cells, prospect.bends, batch)
        with cores.team(size) as team, Progress(progress and team.leads) as bar:
            chosen, sampled, scored = _drill(request, prospect, drilling, team, bar)
            del drilling
            upgrades = upgrades_of(job, model, prospect.ore, sampled, team)
        return world.on_leader(conclude)


def _with_realizations(job: Job, count: int) -> Job:
    """Return the job with `count` independent realizations, which all follow one path."""
    simulation = job.simulation.model_copy(update={"realizations": count, "sampling": "random", "paths": 1})
    return job.model_copy(update={"simulation": simulation})


def _survey(
    request: InfillRequest,
    planned: NewHoles | None,
    samples: "TableSource | None",
    journal: Journal,
    cores: Cores,
) -> Prospect:
    """Simulate a few of the job's realizations, and return its ore and the holes to try. Collective."""
    job = request.job
    pilot = job if job.simulation.realizations <= _MOST_PILOTS else _with_realizations(job, _MOST_PILOTS)
    model = fit_job(pilot, samples, journal, cores, keeps=False).model
    direction = cores.world.on_leader(lambda: request.direction_in(model))
    blocks = simulate_in_memory(pilot, model, samples, journal, cores)

    def find(blocks: "xarray.Dataset") -> Prospect:
        with closing(DatasetResult(blocks)) as result:
            terms = choose_terms(result, pilot, only_counts=True)
            ore, values = (
                OreMap.of(result, terms, ore_of(terms)),
                pilot_values(result, terms.variables)[terms.primary],
            )
        journal.entries += [each for each in terms.notes if each.is_warning and each not in journal.entries]
        cutoff, step = cutoff_of(terms), _composite_length(model, journal)
        if not len(ore.blocks):
            remedy = "Lower the cutoff, or check the zones."
            raise job.refuse(("report",), "the resource has no ore in any realization", remedy)
        if cutoff is None:
            journal.note(f"The job has no cutoff for {terms.primary}, so the metal of all the ground counts.")
        low = float(np.median(values)) if cutoff is None else cutoff
        bends = Bends(low, float(np.percentile(np.append(values[values >= low], low), 90)))
        mined = mined_out(job, model.grid)
        holes = planned or _candidates(request, ore, model, direction, step, journal)
        holes = from_pit_floor(holes, mined) if mined and not planned and job.dimension == 3 else holes
        taken = holes.samples(model.grid, step)
        in_rock = taken.take(mined.at(taken.points) < 0) if mined else taken
        sampled = SampledHoles.of(len(holes), in_rock, model)
        if planned and len(idle := np.delete(planned.names, sampled.samples.holes)):
            listed = ", ".join([*idle[:5], "..."] if len(idle) > 5 else idle)
            text = f"{counted(len(idle), 'hole')} met no simulated ground, or only mined ground: {listed}."
            journal.warn(text, affects=(), remedy="Check the collars and directions.")
        return Prospect(ore, OreCells.of(ore, model.domains.active, terms), bends, holes, sampled)

    return cores.world.on_leader(lambda: find(blocks))


def _composite_length(model: Model, journal: Journal) -> float:
    """Return the distance between samples down a new hole: that of the real holes, or else of the nodes."""
    if model.grid.dimension == 2:
        return 1.0
    length = composite_length(model) or model.grid.node_spacing[2]
    journal.note(f"New holes have a sample every {rounded(length)}.")
    return length


def _candidates(
    request: InfillRequest, ore: OreMap, model: Model, direction: Direction, step: float, journal: Journal
) -> NewHoles:
    """Return the holes among which a proposal chooses. Refuse if they are fewer than are asked for."""
    job, wanted = request.job, request.propose or 0
    ground = read_surface(job.mask.topography, journal) if job.mask.topography else None
    holes = candidate_holes(ore, model.domains.active, wanted, direction, ground, step)
    if len(holes) < wanted:
        cause = f"the ore has room for only {counted(len(holes), 'hole')}, with no two in one block"
        raise InputError(cause, "Ask for fewer.", place=option("propose"))
    if job.dimension == 3:
        top = "the topography" if ground else "the top of the grid, since the job has no mask.topography"
        journal.note(f"Proposed holes are {describe_direction(direction)}, and are collared on {top}.")
    journal.note(f"The holes are chosen among {len(holes):,} candidates.")
    return holes


def _drill(
    request: InfillRequest, prospect: Prospect, drilling: TrialDrilling, team: Team, bar: Progress
) -> tuple[NewHoles, SampledHoles, tuple[Gains, np.ndarray] | None]:
    """Choose the holes and fit their weights on some realizations, and score them on the rest. Collective.

    Return the holes in order, their samples, and the score. The score is the gains, with the total metal of
    each realization that was scored on. All ranks but rank 0 get None for it.
    """
    count, cells = drilling.model.ensemble.realizations, prospect.cells
    bar.start(count)
    first = drilling.drill(prospect.sampled, range(split := 2 * count // 5), team, bar)

    def choose() -> tuple[np.ndarray, Bearing]:
        assert first is not None
        bearing = Bearing.of(first, prospect.sampled.distances(cells.centres), cells.side)
        order = np.arange(len(prospect.holes))
        if request.propose:
            order = best_holes(bearing.readings(first), prospect.holes.lengths, request.propose)
        return order, bearing.take(order)

    order, bearing = team.on_leader(choose)
    holes, sampled = prospect.holes.take(order), prospect.sampled.take(order)
    if request.propose:
        holes = replace(holes, names=_new_names(len(holes), drilling.model))
    others = drilling.drill(sampled, range(split, count), team, bar)
    bar.finish()
    return holes, sampled, others and (gains_in_order(bearing.readings(others)), others.metal.sum(axis=0))


def _new_names(count: int, model: Model) -> np.ndarray:
    """Return names for proposed holes that no real hole has."""
    taken = {name.casefold() for each in model.grades for name in {*each.samples.holes}}
    names = (f"INF{number:03}" for number in range(1, count + len(taken) + 1))
    return np.array([each for each in names if each.casefold() not in taken][:count], object)
