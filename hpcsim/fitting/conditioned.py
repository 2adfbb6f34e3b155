"""A fitted model, conditioned on other samples under the parameters that it has."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hpcsim.fitting.geology import logs_of, with_logs
from hpcsim.fitting.imputation import completed
from hpcsim.fitting.secondary import secondary_at
from hpcsim.fitting.sets import GradeSet
from hpcsim.fitting.soft import with_more_borrowed
from hpcsim.fitting.spikes import with_own_orders
from hpcsim.fitting.together import with_new_boxes
from hpcsim.geometry.nodes import snap_to_nodes
from hpcsim.inputs.reading import Inputs
from hpcsim.job.schema import Job
from hpcsim.journal import SilentJournal
from hpcsim.kriging.search import place_keys
from hpcsim.model.grades import GradeModel, SampleSet
from hpcsim.model.model import Model
from hpcsim.parallel.team import Team
from hpcsim.transforms.chain import Scores


@dataclass(frozen=True, eq=False)
class DrilledSamples:
    """Exact samples as arrays. In a seam that is laid flat, they have its flat coordinates."""

    points: np.ndarray  # [sample, 3]
    holes: np.ndarray  # [sample]: numbers, which need not differ from those of a model's own holes
    codes: np.ndarray  # [sample]: its domain or rock type, as an index of `Domains.names`, or -1 for none
    grades: Mapping[str, np.ndarray]  # [sample] by variable, with NaN where it was not assayed

    def as_set(self, values: np.ndarray) -> SampleSet:
        """Return the samples with these `values` [sample, column], and with no weight."""
        holes = np.char.add("new hole ", np.asarray(self.holes).astype(str)).astype(object)
        return SampleSet(self.points, holes, values, np.zeros(len(holes)), np.zeros(len(holes), np.int64))

    def assays(self, names: tuple[str, ...], code: int) -> SampleSet:
        """Return the samples of a domain that have any of these grades, with one at each position."""
        blank = np.full(len(self.points), np.nan)
        values = np.column_stack([self.grades.get(name, blank) for name in names]).astype(float)
        return self.as_set(values).take((self.codes == code) & np.isfinite(values).any(axis=1)).merged()

    def logs(self) -> SampleSet:
        """Return the first sample at each position that has a rock type, with its code as the value."""
        logged = self.as_set(self.codes[:, None].astype(float)).take(self.codes >= 0)
        return logged.take(np.unique(place_keys(logged.points), return_index=True)[1])


def conditioned_on(
    model: Model, job: Job, samples: DrilledSamples, replaces_own: bool = False, team: Team | None = None
) -> Model:
    """Return the `model` of this `job`, conditioned on `samples` besides its own or in place of them.

    Nothing is fitted: transforms, histograms, trends, variograms and the rock types' fields stay as they are.
    Simulated rock types are conditioned on the samples' codes, and get new maps. A sample at the place of one
    that the model keeps is left out. With a `team` this is collective, and each rank keeps its share of
    the maps. The draws at the samples follow the model's ensemble, which may differ from the job's.
    """
    points = np.ascontiguousarray(samples.points, float).reshape(-1, 3)
    samples = replace(samples, points=snap_to_nodes(model.coordinates.grid, points)[0] + 0.0)
    ensemble, journal = model.ensemble, SilentJournal()
    keys = {"realizations": ensemble.realizations, "seed": ensemble.seed}
    job = job.model_copy(update={"simulation": job.simulation.model_copy(update=keys)})
    if model.categories.is_drawn:
        logs = samples.logs()
        if not replaces_own:
            logs = SampleSet.joined(own := logs_of(model.categories), _elsewhere(logs, own))
        model = with_logs(model, job, logs, team or Team.alone(), journal)
    inputs = Inputs(job, journal, model.coordinates, model.domains, model.categories, None)

    def conditioned(old: GradeModel) -> GradeModel:
        def assays_in(domain: str) -> SampleSet:
            names = model.domains.names
            own = samples.assays(old.variables, names.index(domain) if domain in names else len(names))
            return _on_spikes(old, own)

        fresh, kept, grades = assays_in(old.domain), np.arange(len(old.samples)), old
        if replaces_own:
            kept, grades = kept[:0], replace(old, borrowed=None, inexact=None)
        grades = with_samples(inputs, grades, kept, _elsewhere(fresh, old.samples.take(kept)))[0]
        return with_more_borrowed(inputs, grades, old, assays_in)

    return for_whole_run(inputs, replace(model, sets=[[*map(conditioned, some)] for some in model.sets]))


def with_samples(
    inputs: Inputs, old: GradeModel, kept: np.ndarray, fresh: SampleSet
) -> tuple[GradeModel, np.ndarray]:
    """Return the grades with their `kept` samples and the `fresh` ones, which lie at other places.

    The histogram's tails are lengthened to reach the fresh samples. Also return which of those needed that.
    """
    both = SampleSet.joined(old.samples.take(kept), fresh)
    transform, scores, is_beyond = old.transform, old.scores[kept], np.zeros(0, bool)
    if len(fresh):
        grade_set = GradeSet.holding(inputs, old.variables[0], old.code)
        values = completed(grade_set, both, transform).values[len(kept) :]
        transform, is_beyond = transform.reaching(values, levels := transform.levels(fresh.points))
        scores = np.concatenate([scores, transform.apply(values, levels)])
    order = np.lexsort(both.points.T)
    # Each realization keeps its table, and its draws for the old samples. New ones are imputed once.
    variation = old.variation and replace(
        old.variation, slots=np.append(old.variation.slots[kept], np.full(len(fresh), -1))[order]
    )
    mean = old.mean.of_samples(kept).joined(secondary_at(inputs, old, fresh.points)).of_samples(order)
    grades = replace(old, samples=both.take(order), scores=scores[order], transform=transform)
    return replace(grades, variation=variation, mean=mean), is_beyond


def for_whole_run(inputs: Inputs, model: Model) -> Model:
    """Return a model whose samples have changed, ready to be simulated in every block.

    What its earlier plans recorded is forgotten, and each realization draws its own order within spikes.
    """
    sets = [[with_own_orders(inputs, replace(each, history=())) for each in some] for some in model.sets]
    return replace(model, sets=with_new_boxes(inputs, sets))


def _elsewhere(samples: SampleSet, others: SampleSet) -> SampleSet:
    """Return the `samples` that share no position with the `others`."""
    return samples.take(~np.isin(place_keys(samples.points), place_keys(others.points)))


def _on_spikes(grades: GradeModel, samples: SampleSet) -> SampleSet:
    """Return the samples, with any value that rounds to a spike of the histogram set to that spike.

    Simulated samples have single precision, and would otherwise miss it.
    """
    steps, values = grades.transform.steps, samples.values.copy()
    if steps and isinstance(steps[0], Scores):
        for table, column in zip(steps[0].tables, values.T, strict=True):
            ties = np.unique(table.values[1:][np.diff(table.values) == 0])
            if len(ties):
                closest = ties[np.searchsorted((ties[1:] + ties[:-1]) / 2, column)]
                np.copyto(column, closest, where=np.isclose(column, closest, 1e-6, 0))
    return replace(samples, values=values)
