"""What is asked of a spacing study: its options and its job, checked, and resolved for the ranks."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from hpcsim.errors import InputError, counted
from hpcsim.io.tables import label_key
from hpcsim.job.rules.method import asked_features
from hpcsim.job.schema import Job
from hpcsim.journal import Journal
from hpcsim.methods import METHODS
from hpcsim.methods.method import Feature, Method
from hpcsim.methods.problem import Search
from hpcsim.model.model import Model
from hpcsim.parallel.memory import describe_size
from hpcsim.tools.spacing.meshes import DrillMesh, composite_length, mesh_bytes
from hpcsim.tools.spacing.redrilling import Redrilling
from hpcsim.tools.spacing.volumes import FULL_ENOUGH, Volumes, blocks_in, volume_name
from hpcsim.workflow.execution import budget_of

_LEAST_REALIZATIONS = 10
_NEIGHBOURS = {2: 40, 3: 96}  # By dimension. The same on every mesh, so that the curves are smooth.
_LEAST_ROOM = 130e6  # For a box of blocks, and then for the page.


class Request(NamedTuple):
    job: Job
    spacings: list[float]  # From the tightest,
    volumes: list[Sequence[float]]  # and from the smallest.
    truths: int
    length: float | None

    @property
    def method(self) -> Method:
        """It has no bias in large averages, and a value at any point, which a trial hole can sample."""
        return METHODS["turning-bands"].of(dict(self.job.simulation))

    def check(self) -> None:
        """All that can be refused before the job's files are read."""
        job, spacings, volumes, truths, length = self
        for place, lengths in (("--spacings", spacings), ("--length", [1 if length is None else length])):
            if not (lengths and all(1e-9 < each < 1e12 for each in lengths)):
                raise InputError("a length must be above 0", "Give it in the grid's unit.", place=place)
        for each in volumes or [[]]:
            blocks_in(each, job.block_grid)
        for place, given in (("--spacings", [[each] for each in spacings]), ("--volume", volumes)):
            names = [volume_name(each, ",") for each in given]
            if twice := [name for name in names if names.count(name) > 1]:
                raise InputError(f"{twice[0]} is given twice", "Keep one of them.", place=place)
        if length and job.dimension == 2:
            raise InputError("a hole of a 2-D job has one sample", "Leave out this option.", place="--length")
        if (count := job.simulation.realizations) < _LEAST_REALIZATIONS:
            cause = f"{counted(count, 'realization')} cannot show a chance of 90%"
            raise job.refuse(("simulation", "realizations"), cause, f"Give at least {_LEAST_REALIZATIONS}.")
        if not 1 <= truths <= count:
            remedy = f"Give from 1 to {count:,}, or raise simulation.realizations."
            raise InputError("the truths are the first of the job's realizations", remedy, place="--truths")
        _check_job(job, self.method)

    def resolved(
        self, model: Model, memory: int, journal: Journal
    ) -> tuple[Redrilling, list[DrillMesh], float]:
        """The study, its meshes, and the bytes that a rank has left for a box of blocks."""
        if model.categories.is_drawn:
            model = _in_likeliest_rocks(self.job, model, journal)
        model = _for_study(self.job, model, self.method, journal)
        volumes = [_volumes(each, model, journal) for each in self.volumes]
        study = Redrilling(model, self.truths, volumes, _densities(self.job, model, journal))
        length = _length(model, self.length, journal)
        room = _room(self.job, study, self.spacings, length, memory)
        return study, [_mesh(model, each, length, journal) for each in self.spacings], room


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
            raise job.refuse(key, _lacks(method, Feature.TABLE), "Give a variogram model for the study.")
        if not grades.transform.steps:
            journal.warn(f"{grades.variables[0]} has Gaussian values, so only its deviation has a meaning.")
    if job.soft:
        journal.warn("Soft boundaries shape the truths, but a mesh's samples inform only their own domain.")
    search = Search(max_samples=_NEIGHBOURS[job.dimension])
    journal.note(f"The study draws by turning bands, with up to {search.max_samples} samples a node.")
    replaced = {"paths", "checkpoint_minutes", *["method"] * (job.method != method)}
    given = {
        "simulation": job.simulation.model_fields_set & replaced,
        "random_walk": job.random_walk.model_fields_set,
        "search": {key for grades in model.grades for key in grades.search.changed},
        "report": job.report.model_fields_set - {"density"},
        "output": job.output.model_fields_set,
    }
    if unused := [f"{table}.{key}" for table, keys in given.items() for key in sorted(keys)]:
        journal.note(f"These keys of the job have no part in the study: {', '.join(unused)}.")
    sets = [[replace(grades, search=search) for grades in some] for some in model.sets]
    return replace(model, method=method, sets=sets)


def _volumes(lengths: Sequence[float], model: Model, journal: Journal) -> Volumes:
    volumes = Volumes.of(lengths, model.domains)
    count, share = counted(len(volumes), "volume"), f"{volumes.coverage:.0%}"
    journal.note(f"Volume {volumes.name}: {count}, with {share} of the simulated ground")
    if (fill := volumes.fills.mean()) < FULL_ENOUGH:
        journal.warn(
            f"Simulated ground fills only {fill:.0%} of a volume of {volumes.name}, which so stands for that "
            "much less production. Choose lengths whose ground is a period's."
        )
    return volumes


def _densities(job: Job, model: Model, journal: Journal) -> dict[int, float]:
    given, names = job.report.density, {each.code: model.domains.names[each.code] for each in model.grades}
    if not isinstance(given, dict):
        if not isinstance(given, int | float | None):
            journal.warn("Grades are weighted by volume: a study takes report.density only per domain.")
        return dict.fromkeys(names, 1.0)
    by_key = {label_key(name): value for name, value in given.items()}
    if lacking := [name for name in names.values() if label_key(name) not in by_key]:
        cause = f"there is no density for {', '.join(lacking[:30])}"
        raise job.refuse(("report", "density"), cause, "Give one for every domain that has grades.")
    return {code: by_key[label_key(name)] for code, name in names.items()}


def _length(model: Model, given: float | None, journal: Journal) -> float:
    """Between the samples down a hole. A 2-D grid is one unit thick."""
    if model.grid.dimension == 2:
        return 1.0
    if length := given or composite_length(model):
        journal.note(f"Trial holes have a sample every {length:g}{'' if given else ', as the real ones do'}.")
        return length
    journal.warn(
        "The job has no samples down holes to take a composite length from, so trial holes have one "
        f"every {model.grid.spacing[2]:g}, a block's height. Give --length."
    )
    return model.grid.spacing[2]


def _room(job: Job, study: Redrilling, spacings: list[float], length: float, memory: int) -> float:
    sums, meshes = study.sums_bytes(), sum(mesh_bytes(study.model, each, length) for each in spacings)
    held = budget_of(job, study.model, 1, memory).resident()
    held += sum(each.numbers.nbytes for each in study.volumes)
    if (need := held + sums + meshes + _LEAST_ROOM) > memory:
        size = describe_size(ceil(need / 1e6) * 1e6)
        cause = f"a rank needs about {size}, and the memory budget is {describe_size(memory)}"
        if max(sums, meshes) < _LEAST_ROOM / 10:
            raise InputError(cause, "Raise --memory.")
        if meshes > sums:
            raise InputError(cause, "Give wider spacings, or raise --memory.", place="--spacings")
        raise InputError(cause, "Give larger volumes or fewer --truths, or raise --memory.", place="--volume")
    return memory - need + _LEAST_ROOM


def _mesh(model: Model, spacing: float, length: float, journal: Journal) -> DrillMesh:
    mesh = DrillMesh.of(model, spacing, length)
    if not mesh.holes:
        cause = f"a mesh of {spacing:g} has no sample in the simulated ground"
        remedy = f"Give tighter spacings{', or a shorter --length' * (model.grid.dimension == 3)}."
        raise InputError(cause, remedy, place="--spacings")
    journal.note(f"Spacing {spacing:g}: {counted(mesh.holes, 'hole')}, {counted(mesh.samples, 'sample')}")
    if spacing < (step := max(model.averaged_points.node_spacing[:2])):
        journal.warn(
            f"A spacing of {spacing:g} is tighter than the nodes, which are {step:g} apart, so its "
            "uncertainty is overstated. Raise grid.discretization."
        )
    return mesh
