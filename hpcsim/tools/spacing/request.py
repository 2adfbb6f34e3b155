"""What is asked of a spacing study: its options and its job, checked, and resolved for the ranks."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import ceil, prod
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from hpcsim.errors import InputError, command, counted, expect, option, rounded
from hpcsim.job.rules.method import asked_features
from hpcsim.job.schema import Job
from hpcsim.journal import Journal
from hpcsim.methods import METHODS
from hpcsim.methods.method import Feature, Method
from hpcsim.methods.problem import Search
from hpcsim.model.model import Model
from hpcsim.parallel.memory import describe_size
from hpcsim.resource.boxes import ONE_BLOCK
from hpcsim.resource.ground import Ground
from hpcsim.resource.variables import Values
from hpcsim.resource.weights import Weights
from hpcsim.terms.ground import unmined_ground
from hpcsim.terms.weights import variables_of, weights_of
from hpcsim.tools.drilling import composite_length
from hpcsim.tools.spacing.meshes import DrillMesh, mesh_bytes
from hpcsim.tools.spacing.trials import Trials
from hpcsim.tools.spacing.volumes import FULL_ENOUGH, Volumes, blocks_in, volume_name
from hpcsim.workflow.execution import budget_of

_LEAST_REALIZATIONS = 10
_NEIGHBOURS = {2: 40, 3: 96}  # By dimension. The same on every mesh, so that the curves are smooth.
_LEAST_ROOM = 130e6  # For a box of blocks, and then for the page.


class Request(NamedTuple):
    job: Job
    spacings: list[float]  # From the tightest,
    volumes: list[list[float]]  # and from the smallest.
    truths: int
    length: float | None

    @classmethod
    def of(
        cls,
        job: Job,
        spacings: Sequence[float],
        volumes: Sequence[Sequence[float]],
        truths: int,
        length: float | None,
    ) -> "Request":
        """Sort a caller's arguments, and refuse all that can be refused before the job's files are read."""
        expect(Integral, "Give a whole number.", truths=truths)
        expect(Real | None, "Give a number.", length=length)
        meshes = _numbers(spacings, "spacings", "Give a list of numbers, as in [25, 50, 100].")
        remedy = "Give a list of lengths for each volume, as in [[100, 100, 20]]."
        expect(Iterable, remedy, volumes=volumes)
        sizes = [_numbers(each, "volumes", remedy) for each in volumes]
        request = cls(job, sorted(meshes), sorted(sizes, key=prod), int(truths), length)
        request._check()
        return request

    @property
    def method(self) -> Method:
        """It has no bias in large averages, and a value at any point, which a trial hole can sample."""
        return METHODS["turning-bands"].of(dict(self.job.simulation))

    def _check(self) -> None:
        job, spacings, volumes, truths, length = self
        for name, lengths in (("spacings", spacings), ("length", [1 if length is None else length])):
            if not (lengths and all(1e-9 < each < 1e12 for each in lengths)):
                raise InputError(
                    "a length must be above 0", "Give it in the grid's unit.", place=option(name)
                )
        for each in volumes or [[]]:
            blocks_in(each, job.block_grid)
        for name, given in (("spacings", [[each] for each in spacings]), ("volumes", volumes)):
            names = [volume_name(each, ",") for each in given]
            if twice := [each for each in names if names.count(each) > 1]:
                raise InputError(f"{twice[0]} is given twice", "Keep one of them.", place=option(name))
        if length and job.dimension == 2:
            raise InputError(
                "a hole of a 2-D job has one sample", "Leave out this option.", place=option("length")
            )
        if (count := job.simulation.realizations) < _LEAST_REALIZATIONS:
            cause = f"{counted(count, 'realization')} cannot show a chance of 90%"
            raise job.refuse(("simulation", "realizations"), cause, f"Give at least {_LEAST_REALIZATIONS}.")
        if not 1 <= truths <= count:
            remedy = f"Give from 1 to {count:,}, or raise simulation.realizations."
            raise InputError(
                "the truths are the first of the job's realizations", remedy, place=option("truths")
            )
        _check_job(job, self.method)

    def resolved(self, model: Model, memory: int, journal: Journal) -> tuple[Trials, list[DrillMesh], float]:
        """The study, its meshes, and the bytes that a rank has left for a box of blocks."""
        if model.categories.is_drawn:
            model = _in_likeliest_rocks(self.job, model, journal)
        model = _for_study(self.job, model, self.method, journal)
        weights = _weights(self.job, model, journal)
        volumes = [_volumes(each, weights.ground, journal) for each in self.volumes]
        study = Trials(model, self.truths, volumes, weights)
        length = _length(model, self.length, journal)
        room = _room(self.job, study, self.spacings, length, memory)
        return study, [_mesh(model, each, length, journal) for each in self.spacings], room


def _numbers(given: Sequence[float], name: str, remedy: str) -> list[float]:
    expect(Iterable, remedy, **{name: given})
    for each in (numbers := [*given]):
        expect(Real, remedy, **{name: each})
    return [*map(float, numbers)]


def _check_job(job: Job, method: Method) -> None:
    for feature, key in asked_features(job).items():
        if not method.supports(feature):
            raise job.refuse(key, _lacks(method, feature), "Leave this out for the study.")


def _lacks(method: Method, feature: Feature) -> str:
    reason = method.reasons.get(feature, "that method does not provide for it")
    return f"a spacing study draws by turning bands, and so cannot take {feature.value}: {reason}"


def _in_likeliest_rocks(job: Job, model: Model, journal: Journal) -> Model:
    """Simulated rock types would give each truth other logs, and so its own contacts and kriging weights."""
    graded = [each.code for each in model.grades if model.domains.mask(each.code).count]
    if not graded:
        raise job.refuse(("geology",), "no block's likeliest rock type has grades", "A study needs grades.")
    journal.warn("Each block is held at its likeliest rock type, so the contacts' uncertainty is left out.")
    codes = model.domains.codes.map(lambda own: np.where(np.isin(own, graded), own, np.int16(-1)))
    domains = replace(model.domains, codes=codes)
    sets = [[each for each in some if each.code in graded] for some in model.sets]
    return replace(model, domains=domains, categories=domains.categories(model.coordinates), sets=sets)


def _for_study(job: Job, model: Model, method: Method, journal: Journal) -> Model:
    """With the study's own method and search. A job's are chosen for the holes that it has."""
    for grades in model.grades:
        if any(structure.table for each in grades.covariances for structure in each.structures):
            key = ("variables", grades.variables[0]) if len(grades.variables) == 1 else ("multivariate",)
            remedy = f"Paste in its place the formula that {command('explore')} fits to the table."
            raise job.refuse(key, _lacks(method, Feature.TABLE), remedy)
        if not grades.transform.steps:
            journal.warn(f"{grades.variables[0]} has Gaussian values, so only its deviation has a meaning.")
    if job.soft:
        journal.warn("Soft boundaries shape the truths, but a mesh's samples inform only their own domain.")
    search = Search(max_samples=_NEIGHBOURS[job.dimension])
    journal.note(f"The study draws by turning bands, with up to {search.max_samples} samples a node.")
    replaced = {"paths", "checkpoint_minutes"} | (set() if job.method == method else {"method"})
    given = {
        "simulation": job.simulation.model_fields_set & replaced,
        "random_walk": job.random_walk.model_fields_set,
        "search": {key for grades in model.grades for key in grades.search.changed},
        "report": job.report.model_fields_set - _weighing_keys(job),
        "output": job.output.model_fields_set,
    }
    if unused := [f"{table}.{key}" for table, keys in given.items() for key in sorted(keys)]:
        journal.note(f"These keys of the job have no part in the study: {', '.join(unused)}.")
    sets = [[replace(grades, search=search) for grades in some] for some in model.sets]
    domains = replace(model.domains, wall=None)  # Volumes are in situ.
    return replace(model, domains=domains, method=method, sets=sets)


def _weighing_keys(job: Job) -> set[str]:
    """Return the keys of `[report]` that bear on the weights of the grades."""
    keys = {"density", "depleted", "recovery_unit"}
    return keys | {"derived"} if job.report.density in [*job.report.derived] else keys


def _volumes(lengths: Sequence[float], ground: Ground, journal: Journal) -> Volumes:
    volumes = Volumes.of(lengths, ground)
    count, share = counted(len(volumes), "volume"), f"{volumes.coverage:.0%}"
    journal.note(f"Volume {volumes.name}: {count}, with {share} of the simulated ground")
    if (fill := volumes.fills.mean()) < FULL_ENOUGH:
        journal.warn(
            f"Simulated ground fills only {fill:.0%} of a volume of {volumes.name}, which so stands for that "
            "much less production. Choose lengths whose ground is a period's."
        )
    return volumes


def _weights(job: Job, model: Model, journal: Journal) -> Weights:
    """Weigh the ground as a report does. Nothing is simulated yet, so the samples give the usual density."""

    def median(name: str) -> np.ndarray:
        own = [each for each in model.grades if name in each.variables]
        values = np.concatenate([each.samples.values[:, each.variables.index(name)] for each in own])
        values = values[np.isfinite(values)]
        return np.array([np.median(values) if len(values) else np.nan], np.float32)

    variables = variables_of(job, journal)
    ground = unmined_ground(job, Ground.of(model), model, ONE_BLOCK, journal)
    return weights_of(job, model, variables, ground, ONE_BLOCK, Values(variables, median).numbers, journal)


def _length(model: Model, given: float | None, journal: Journal) -> float:
    """Between the samples down a hole. A 2-D grid is one unit thick."""
    if model.grid.dimension == 2:
        return 1.0
    if length := given or composite_length(model):
        origin = "" if given else ", as the real ones do"
        journal.note(f"Trial holes have a sample every {rounded(length)}{origin}.")
        return length
    journal.warn(
        "The job has no samples down holes to take a composite length from, so trial holes have one "
        f"every {rounded(model.grid.spacing[2])}, a block's height. Give {option('length')}."
    )
    return model.grid.spacing[2]


def _room(job: Job, study: Trials, spacings: list[float], length: float, memory: int) -> float:
    sums, meshes = study.sums_bytes(), sum(mesh_bytes(study.model, each, length) for each in spacings)
    held = budget_of(job, study.model, 1, memory).resident() + study.held_bytes()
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


def _mesh(model: Model, spacing: float, length: float, journal: Journal) -> DrillMesh:
    mesh = DrillMesh.of(model, spacing, length)
    if not mesh.holes:
        cause = f"a mesh of {rounded(spacing)} has no sample in the simulated ground"
        shorter = f", or a shorter {option('length')}" if model.grid.dimension == 3 else ""
        remedy = f"Give tighter spacings{shorter}."
        raise InputError(cause, remedy, place=option("spacings"))
    holes, samples = counted(mesh.holes, "hole"), counted(mesh.samples, "sample")
    journal.note(f"Spacing {rounded(spacing)}: {holes}, {samples}")
    if spacing < (step := max(model.averaged_points.node_spacing[:2])):
        journal.warn(
            f"A spacing of {rounded(spacing)} is tighter than the nodes, which are {rounded(step)} apart, "
            "so its uncertainty is overstated. Raise grid.discretization."
        )
    return mesh
