"""Adding the samples of inexact sources to grades that were fitted to the trusted samples alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpcsim.errors import counted, rounded
from hpcsim.fitting.matching import changes_to
from hpcsim.fitting.readings import corrected, scores_and_noise
from hpcsim.fitting.secondary import secondary_ground
from hpcsim.fitting.sets import GradeSet
from hpcsim.fitting.source_pairs import (
    LEAST_ERROR,
    LEAST_PAIRS,
    SourceComparison,
    fit_bias,
    fit_error,
    pairs_for_error,
)
from hpcsim.inputs.reading import Inputs
from hpcsim.io.tables import label_key
from hpcsim.job.schema import SourceKeys
from hpcsim.kriging.means import Mean
from hpcsim.model.grades import GradeModel, Inexact, SampleSet
from hpcsim.model.sources import Source

_DOUBTFUL_BIAS = 0.03  # A fitted bias with a larger standard error is warned of.
_LEAST_FOR_VARIATION = 10  # Fewer samples do not show how much a source's values vary.


def with_sources(inputs: Inputs, domains: Sequence[GradeModel]) -> list[GradeModel]:
    """Add the table's inexact samples to one set of grades, which has a model in each of the `domains`.

    A source has one bias and one error in all domains. Those that the models have already stay as they are.
    A model that an update adds nothing to is returned itself.
    """
    table = inputs.table
    if not (table and table.section.source is not None):
        return [*domains]
    sets = [GradeSet.holding(inputs, each.variables[0], each.code) for each in domains]
    known = {label_key(part.source.name): part.source for each in domains for part in each.inexact or ()}
    models = [each if each.inexact is not None else replace(each, inexact=()) for each in domains]
    for name in table.sources.inexact:
        read = [read_source(each, name) for each in sets]
        if any(map(len, read)):
            source = known.get(label_key(name)) or _fitted(inputs, name, sets, domains, read)
            models = [_extended(*each, source) for each in zip(sets, models, read, strict=True)]
    return models


def read_source(grade_set: GradeSet, name: str) -> SampleSet:
    """Return one source's samples of a set of grades as they were assayed, with one at each position."""
    table, first = grade_set.inputs.table, grade_set.first
    assert table is not None
    columns = [member.column for member in grade_set.members]
    rows = table.select(
        columns, "signed" if first.is_gaussian else "grade", None, first.sample_domain, first.rules.trim, name
    )
    return replace(rows, weights=np.zeros(len(rows))).merged()


def comparisons_of(
    sets: Sequence[GradeSet], domains: Sequence[GradeModel], read: Sequence[SampleSet], index: int
) -> list[SourceComparison]:
    """Return each domain's comparison of one variable, between its trusted samples and those `read`."""
    return [
        SourceComparison(grade_set, grades, index, samples.take(np.isfinite(samples.values[:, index])))
        for grade_set, grades, samples in zip(sets, domains, read, strict=True)
    ]


def _fitted(
    inputs: Inputs, name: str, sets: Sequence[GradeSet], domains: Sequence[GradeModel], read: list[SampleSet]
) -> Source:
    """Return the source `name` with its bias and error for each variable, from its samples as `read`."""
    found = [
        _bias_and_error(inputs, variable, name, comparisons_of(sets, domains, read, index))
        for index, variable in enumerate(sets[0].names)
    ]
    return Source(name, *zip(*found, strict=True))


def _bias_and_error(
    inputs: Inputs, variable: str, name: str, comparisons: Sequence[SourceComparison]
) -> tuple[float, float, float]:
    """Return a source's bias, its error, and the bias's relative standard error, for one variable.

    What the job does not give is fitted to close pairs of samples.
    """
    job, title = inputs.job, f"{variable} from {name}"
    tables = job.variables[variable].sources
    spelling = next((each for each in tables if label_key(each) == label_key(name)), name)
    given, key = tables.get(spelling, SourceKeys()), ("variables", variable, "sources", spelling)
    samples = SampleSet.joined(*(each.samples for each in comparisons))
    bias, error, values = given.bias, given.error, samples.values[:, comparisons[0].index]
    if not len(samples):
        return bias or np.nan, np.nan if error is None else error, 0.0
    assert inputs.table is not None
    rows = f"{inputs.table.file.name}, {inputs.some_lines(np.sort(samples.lines))}"
    is_gaussian = any(each.grade_set.first.is_gaussian for each in comparisons)
    if is_gaussian and (bias is None or error is None):
        cause = f"{variable} is Gaussian already, so the bias and the error of {name} cannot be fitted"
        raise job.refuse(key, cause, "Give both, with the error in the values' own units.")
    how, doubt = "given", 0.0
    if bias is None:
        ratio = fit_bias(comparisons)
        if ratio.pairs < LEAST_PAIRS or np.isnan(ratio.value):
            cause = f"the bias of {title} cannot be fitted: its samples ({rows}) lie close to "
            cause += f"{counted(ratio.pairs, 'trusted sample')}, and {LEAST_PAIRS} with some metal are needed"
            raise job.refuse(
                (*key, "bias"), cause, "Give its grade over the true one, which is 1 for no bias."
            )
        bias, doubt = ratio.value, ratio.doubt
        how = f"fitted to {ratio.pairs:,} close pairs, give or take {doubt:.1%}"
        if doubt > _DOUBTFUL_BIAS and not all(each.grades.tables.size for each in comparisons):
            inputs.journal.warn(
                f"{title}: its bias of {bias:.3g} is known only to {ratio.doubt:.0%}, and so is the metal in "
                "the ground that it samples. With a fixed histogram, the ranges leave that doubt out.",
                subject=variable,
                affects=("metal",),
                effect=doubt,
                answer=f"variables.{variable}.sources.{spelling}.bias",
                remedy="Give the source's bias, if twin holes or the plant tell it better, or set "
                'simulation.histogram = "uncertain".',
                topic="The bias of a source of samples is poorly known",
            )
    if error is None:
        if (count := pairs_for_error(comparisons)) < LEAST_PAIRS:
            cause = f"the error of {title} cannot be fitted: its samples ({rows}) are in "
            cause += f"{counted(count, 'close pair')}, and {LEAST_PAIRS} are needed"
            raise job.refuse((*key, "error"), cause, "Give its relative standard deviation, as in 0.3.")
        if (error := fit_error(comparisons, bias)) < 1.01 * LEAST_ERROR:
            trusted = sum(len(each.grades.samples) for each in comparisons)
            inputs.journal.warn(
                f"{title}: its close pairs differ no more than the variogram expects of exact samples, so "
                f"its error is taken as {LEAST_ERROR}.",
                subject=variable,
                affects=("range",),
                effect=len(samples) / (len(samples) + trusted),
                answer=f"variables.{variable}.sources.{spelling}.error",
                remedy="Give the source's error, or check the variogram at short lags.",
                topic="No error was found in a source of inexact samples",
            )
    variation = values.std() / (bias if is_gaussian else values.mean() or 1.0)
    if len(values) >= _LEAST_FOR_VARIATION and error > variation:
        cause = f"the error of {title}, {rounded(error, 3)}, is larger than the whole variation of its "
        cause += f"samples, {rounded(variation, 3)} ({rows})"
        remedy = "Give it as a share, as in 0.3 for 30%, or leave the source out with samples.where."
        raise job.refuse((*key, "error"), cause, remedy)
    inputs.journal.note(
        f"{title}: {counted(len(samples), 'inexact sample')} with a bias of {bias:.3g} ({how}) "
        f"and an error of {error:.3g} ({'fitted' if given.error is None else 'given'})"
    )
    return bias, error, doubt


def _extended(grade_set: GradeSet, grades: GradeModel, read: SampleSet, source: Source) -> GradeModel:
    """Return the grades with a `source`'s samples, as `read`, added to any that they hold already.

    A sample that is given again with another value or place replaces the old one.
    """
    inputs, title, parts = grade_set.inputs, grade_set.title, grades.inexact or ()
    if len(lines := read.lines[np.isfinite(read.values[:, np.isnan(source.bias)]).any(axis=1)]):
        cause = f"{source.name} has assays of a grade of {title} that it lacked before, and so has no bias "
        cause += f"for ({inputs.some_lines(lines)})"
        raise inputs.job.refuse(("samples", "source"), cause, "Run the job again with all the samples.")
    fresh = corrected(grade_set, read, np.array(source.bias))
    if type(grades.mean) is not Mean:
        is_inside = secondary_ground(inputs.categories, grades.code).at_blocks(
            inputs.grid.block_of(fresh.points)
        )
        if outside := int((~is_inside).sum()):
            some = f"{counted(outside, 'sample')} of {source.name}"
            inputs.journal.note(f"{title}: not used, for lying outside the secondary's blocks: {some}")
        fresh = fresh.take(is_inside)
    old = next((part for part in parts if part.source.name == source.name), None)
    if old and len(fresh):
        held = old.samples
        kept, fresh = changes_to(held, fresh, inputs.grid)
        inputs.journal.note(
            f"{title}: {counted(len(fresh), 'new sample')} of {source.name}, "
            f"in place of {len(held) - len(kept):,} that the result had"
        )
    if not len(fresh):
        return grades
    raised = replace(fresh, values=fresh.values * (1 + np.array(source.doubt)))
    both = scores_and_noise(grade_set, grades, SampleSet.joined(fresh, raised), np.nan_to_num(source.error))
    (scores, higher), (noise, _) = (np.split(each, 2) for each in both)
    columns = np.array([scores, noise, higher - scores])
    if old:
        fresh = SampleSet.joined(held.take(kept), fresh)
        columns = np.hstack([np.array([old.scores, old.noise, old.sways])[:, kept], columns])
    fresh = fresh.take(order := np.lexsort(fresh.points.T))
    scores, noise, sways = columns[:, order]
    new = Inexact(source, fresh, scores, noise, sways, grades.mean.of_points(inputs.grid, fresh.points))
    return replace(
        grades, inexact=tuple(new if each is old else each for each in parts) if old else (*parts, new)
    )
