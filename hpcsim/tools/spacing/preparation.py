"""From a request and its fitted model to the trials and the meshes that the ranks work on."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from hpcsim.engine.live import LiveRealizations
from hpcsim.errors import InputError, command, counted, option, rounded
from hpcsim.geometry.fields import BlockField
from hpcsim.job.schema import Job
from hpcsim.journal import Journal
from hpcsim.methods.categories.drawn import RockTypes
from hpcsim.methods.method import Feature
from hpcsim.methods.problem import Search
from hpcsim.model.model import Model
from hpcsim.parallel.memory import describe_size
from hpcsim.resource.inventory import NO_CUTOFF
from hpcsim.resource.parts import graded_codes
from hpcsim.terms.choice import stated_shares, undesigned_terms
from hpcsim.tools.drilling import VERTICAL, Direction, composite_length, describe_direction, usual_direction
from hpcsim.tools.spacing.meshes import DrillMesh, DrillPattern
from hpcsim.tools.spacing.ore import OreTest
from hpcsim.tools.spacing.request import SpacingRequest
from hpcsim.tools.spacing.trials import Trials
from hpcsim.tools.spacing.volumes import FULL_ENOUGH, VolumeBoxes
from hpcsim.workflow.execution import budget_of

_NEIGHBOURS = {2: 40, 3: 96}  # By dimension. The same on every mesh, so that the curves are smooth.
_LEAST_ROOM = 130e6  # Bytes for a window of blocks, and then for the page.
_LEAST_OBLIQUITY, _MOST_OBLIQUITY = 1.05, 2.0  # The holes are moved closer by a factor between these.
_MOST_TARGETS = 4000  # The blocks at which a mesh's obliquity is measured.
_UNUSED_IN_REPORT = {"title", "schedule", "specification", "panel", "metal_units", "classification"}
_LEFT_OUT = ("grade_control", "shell", "stopes")


class PreparedStudy(NamedTuple):
    """The trials, the drill meshes and the spare memory of a spacing study, as every rank gets them."""

    trials: Trials
    pattern: DrillPattern
    meshes: dict[float, DrillMesh]  # By their drill spacing.
    room: float  # The bytes that a rank has left for a window of blocks.


def prepare(request: SpacingRequest, model: Model, memory: int, journal: Journal) -> PreparedStudy:
    """Choose the study's method, terms and holes, and refuse a study that does not fit the `memory`."""
    job = _study_job(request.job, journal)
    _describe_model(request, model, journal)
    model = _study_model(request, model)
    test = _ore_test(request, job, model, journal)
    model = _with_search(model, Search(max_samples=_NEIGHBOURS[job.dimension]))
    graded, ground = _graded_blocks(model), test.terms.weights.ground
    filled = ground.division.total(ground.division.table.kinds != ground.wall).only(graded, 0)
    if not filled.count:
        cause = "no ground that is left to mine is likely to have grades"
        raise job.refuse(("geology",), cause, "A study needs grades.")
    trials = Trials(
        job, model, request.truths, [_boxes(each, filled, journal) for each in request.volumes], test
    )
    pattern = DrillPattern(model, _direction(request, model, journal), _length(request, model, journal))
    _room(trials, pattern, request.spacings, memory)
    distances = [_distance(pattern, each, graded, journal) for each in request.spacings]
    room = _room(trials, pattern, distances, memory)
    meshes = {
        each: _mesh(pattern, each, own, journal)
        for each, own in zip(request.spacings, distances, strict=True)
    }
    return PreparedStudy(trials, pattern, meshes, room)


def _study_job(job: Job, journal: Journal) -> Job:
    """Return the job without those keys of its report that need a stored result, or that judge no volume."""
    report = job.report
    for key in _LEFT_OUT:
        if getattr(report, key):
            journal.warn(
                f"The study leaves out report.{key}, and takes all the ground that reaches the cutoff "
                "as ore. The report's chances may differ.",
                affects=(),
                answer=f"report.{key}",
                remedy="To judge the ground within a design, name its solid as a zone in report.constraint.",
            )
    keys = {
        **dict.fromkeys([*_LEFT_OUT, "schedule", "panel", "classification"]),
        "constraint": report.constraint if report.constraint in report.zones else None,
        "block": report.block or (job.grid.spacing if report.has_mining_units else None),
    }
    geology = job.geology and job.geology.model_copy(update={"method": "turning-bands"})
    return job.model_copy(update={"report": report.model_copy(update=keys), "geology": geology})


def _describe_model(request: SpacingRequest, model: Model, journal: Journal) -> None:
    """Say what the study does otherwise than a run, and refuse a variogram that it cannot draw."""
    job = request.job
    for grades in model.grades:
        if any(structure.table for each in grades.covariances for structure in each.structures):
            key = ("variables", grades.variables[0]) if len(grades.variables) == 1 else ("multivariate",)
            remedy = f"Paste in its place the formula that {command('explore')} fits to the table."
            raise job.refuse(key, request.lacks(Feature.TABLE), remedy)
        if not grades.transform.steps:
            journal.warn(
                f"{grades.variables[0]} has Gaussian values, so only its deviation has a meaning.",
                affects=(),
                remedy="Go by the deviation, or give it a `transform`.",
            )
    if job.soft and not job.geology:
        journal.warn(
            "Soft boundaries shape the truths, but a mesh's samples inform only their own domain.",
            affects=(),
            remedy="Take the spacings as cautious, or study the job without `soft`.",
        )
    journal.note(f"The study draws by turning bands, with up to {_NEIGHBOURS[job.dimension]} samples a node.")
    replaced = {"paths", "checkpoint_minutes"} | (set() if job.method == request.method else {"method"})
    given = {
        "simulation": job.simulation.model_fields_set & replaced,
        "geology": {"method"} if _has_other_geology_method(request, model) else set(),
        "random_walk": job.random_walk.model_fields_set,
        "search": {key for grades in model.grades for key in grades.search.changed},
        "report": job.report.model_fields_set & _UNUSED_IN_REPORT,
        "output": job.output.model_fields_set,
    }
    if unused := [f"{table}.{key}" for table, keys in given.items() for key in sorted(keys)]:
        journal.note(f"These keys of the job have no part in the study: {', '.join(unused)}.")


def _has_other_geology_method(request: SpacingRequest, model: Model) -> bool:
    geology = model.categories
    return isinstance(geology, RockTypes) and type(geology.method) is not type(request.method)


def _study_model(request: SpacingRequest, model: Model) -> Model:
    """Return the model as turning bands draw it, with the default search."""
    categories = model.categories
    if isinstance(categories, RockTypes):
        categories = replace(categories, method=type(request.method)(), own_maps=())
    return _with_search(replace(model, categories=categories, method=request.method, control=None), Search())


def _with_search(model: Model, search: Search) -> Model:
    """Replace the job's searches, which were chosen for the holes that it has."""
    return replace(model, sets=[[replace(grades, search=search) for grades in some] for some in model.sets])


def _ore_test(request: SpacingRequest, job: Job, model: Model, journal: Journal) -> OreTest:
    """Return the test of the ore, on the terms that a report would choose and at its lowest cutoff.

    The job's first realizations give any automatic cutoff.
    """
    terms = undesigned_terms(LiveRealizations(model, 0), job, journal)
    name, cutoffs = terms.primary, terms.cutoffs[terms.primary]
    lowest, key = float(cutoffs.values[0]), f"report.cutoffs.{name}"
    text = f"Ore is the ground with {name} of at least {rounded(lowest)}, the lowest of the report's"
    if not cutoffs.are_automatic:
        journal.note(f"{text} cutoffs.")
    elif request.job.report.has_statement:
        journal.warn(f"{text} automatic cutoffs.", affects=(), answer=key, remedy=f"Set {key}.")
    else:
        lowest = NO_CUTOFF
        journal.warn(
            "The job has no cutoff and asks for no statement, so all ground with grades is taken as ore. "
            "Ore above a cutoff needs closer holes.",
            affects=(),
            remedy=f"Set {key}.",
            answer=key,
        )
    terms = replace(terms, cutoffs={**terms.cutoffs, name: replace(cutoffs, values=np.array([lowest]))})
    return OreTest(job, terms, stated_shares(terms), request.volumes)


def _graded_blocks(model: Model) -> BlockField:
    """Return the mask of the real blocks that are likely to have grades, or that hold an assay."""
    domains, codes = model.domains, graded_codes(model)
    if not model.categories.is_drawn:
        return domains.active
    points = model.coordinates.real_points(np.vstack([each.samples.points for each in model.grades]))
    blocks = np.unique(model.grid.block_of(points))
    assayed = BlockField.of_blocks(model.grid, blocks[blocks >= 0]).only(domains.active, False)
    return domains.codes.map(lambda own, has_assay: np.isin(own, codes) | has_assay, assayed)


def _boxes(lengths: Sequence[float], filled: BlockField, journal: Journal) -> VolumeBoxes:
    """Return the production volumes of these `lengths`, and warn if graded rock fills little of them."""
    boxes = VolumeBoxes.of(lengths, filled)
    count, share = counted(len(boxes), "volume"), f"{boxes.coverage:.0%}"
    journal.note(f"Volume {boxes.name}: {count}, with {share} of the ground that has grades")
    if (fill := boxes.fills.mean()) < FULL_ENOUGH:
        journal.note(
            f"A box of {boxes.name} is {1 - fill:.0%} barren or unsimulated. That bears only on the table's "
            "grades with no cutoff, which set no limit."
        )
    return boxes


def _direction(request: SpacingRequest, model: Model, journal: Journal) -> Direction:
    if model.grid.dimension == 2:
        return VERTICAL
    if direction := request.direction or usual_direction(model):
        origin = "" if request.direction else ", as most of the real ones are"
        journal.note(f"Trial holes are {describe_direction(direction)}{origin}.")
        return direction
    journal.warn(
        "The job has no samples down holes to take a direction from, so trial holes are vertical.",
        affects=(),
        remedy=f"Give {option('azimuth')} and {option('dip')}.",
    )
    return VERTICAL


def _length(request: SpacingRequest, model: Model, journal: Journal) -> float:
    """Return the distance between the samples down a trial hole. A 2-D grid is one unit thick."""
    if model.grid.dimension == 2:
        return 1.0
    if length := request.length or composite_length(model):
        origin = "" if request.length else ", as the real ones do"
        journal.note(f"Trial holes have a sample every {rounded(length)}{origin}.")
        return length
    journal.warn(
        "The job has no samples down holes to take a composite length from, so trial holes have one "
        f"every {rounded(model.grid.spacing[2])}, a block's height.",
        affects=(),
        remedy=f"Give {option('length')}.",
    )
    return model.grid.spacing[2]


def _room(trials: Trials, pattern: DrillPattern, distances: list[float], memory: int) -> float:
    """Return the bytes that are left for simulating blocks, and refuse a study that leaves too few."""
    model, sizes = trials.model, [*map(pattern.mesh_bytes, distances)]
    sums, meshes, budget = trials.sums_bytes(), sum(sizes), budget_of(trials.job, model, 1, memory)
    held = budget.resident() + trials.held_bytes()
    if model.categories.is_drawn:  # A truth is a run of its own, whose logs have values in each realization.
        held = budget.least_bytes() + trials.held_bytes()
        meshes += max(sizes) * (4 + model.ensemble.realizations * len(model.domains.names) / 50)
    if (need := held + sums + meshes + _LEAST_ROOM) > memory:
        size = describe_size(ceil(need / 1e6) * 1e6)
        cause = f"a rank needs about {size}, and the memory budget is {describe_size(memory)}"
        if max(sums, meshes) < _LEAST_ROOM / 10:
            raise InputError(cause, f"Raise {option('memory')}.")
        if meshes > sums:
            remedy = f"Give wider spacings, or raise {option('memory')}."
            raise InputError(cause, remedy, place=option("spacings"))
        remedy = f"Give larger volumes or fewer {option('truths')}, or raise {option('memory')}."
        raise InputError(cause, remedy, place=option("volumes"))
    return memory - need + _LEAST_ROOM


def _distance(pattern: DrillPattern, spacing: float, graded: BlockField, journal: Journal) -> float:
    """Return how far apart holes must be for a report to find this drill `spacing` in the `graded` blocks."""
    model, grid = pattern.model, pattern.model.grid
    if grid.dimension == 2:
        return spacing
    mesh = pattern.mesh(spacing)
    has_grades = np.ones(len(mesh.points), bool)
    if isinstance(model.categories, RockTypes):
        codes = model.categories.draw_at(mesh.points, replace(model.ensemble, realizations=1))
        has_grades = np.isin(codes[:, 0], graded_codes(model))
    blocks = graded.nth(np.arange(0, graded.count, graded.count // _MOST_TARGETS | 1))
    obliquity = pattern.obliquity(mesh, has_grades, grid.to_world(grid.block_indices(blocks)))
    if obliquity > _MOST_OBLIQUITY:
        journal.warn(
            "The trial holes run nearly along the ground that has grades, and so class little of it.",
            affects=(),
            remedy=f"Give an {option('azimuth')} and a {option('dip')} that cross it.",
        )
    return spacing / min(obliquity, _MOST_OBLIQUITY) if obliquity > _LEAST_OBLIQUITY else spacing


def _mesh(pattern: DrillPattern, spacing: float, distance: float, journal: Journal) -> DrillMesh:
    model, mesh = pattern.model, pattern.mesh(distance)
    if not len(mesh.points):
        cause = f"a mesh of {rounded(spacing)} has no sample in the simulated ground"
        remedy = "Give tighter spacings."
        if model.grid.dimension == 3:
            options = f"{option('azimuth')} and {option('dip')}"
            remedy = f"Give tighter spacings, a shorter {option('length')}, or {options} that cross it."
        raise InputError(cause, remedy, place=option("spacings"))
    holes, samples = counted(len(np.unique(mesh.holes)), "hole"), counted(len(mesh.points), "sample")
    apart = (
        "" if distance == spacing else f" {rounded(distance, 3)} apart, since they cut the ground at a slant"
    )
    journal.note(f"Spacing {rounded(spacing)}: {samples} in {holes}{apart}")
    if spacing < (step := max(model.averaged_points.node_spacing[:2])):
        journal.warn(
            f"A spacing of {rounded(spacing)} is tighter than the nodes, which are {rounded(step)} apart, "
            "so its uncertainty is overstated.",
            affects=("range",),
            remedy="Raise grid.discretization.",
            topic="A spacing is tighter than the nodes",
        )
    return mesh
