"""Soft boundaries: a domain that is already fitted borrows its neighbours' samples near the contact."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hpcsim.errors import counted, rounded, suggest
from hpcsim.fitting.imputation import completed
from hpcsim.fitting.sets import GradeSet
from hpcsim.geometry.nodes import snap_to_nodes
from hpcsim.inputs.reading import Inputs
from hpcsim.inputs.samples import read_reference
from hpcsim.io.tables import label_key
from hpcsim.journal import Journal, Note
from hpcsim.kriging.search import nearest, place_keys
from hpcsim.methods.categories.distances import distances_to
from hpcsim.model.grades import Borrowed, GradeModel, SampleSet

_STEP = 0.75  # In the Gaussian values' deviations: a mean rise across a contact that is hardly soft.


class _Unsaid(Journal):
    """For work on a domain's own samples that its fit has told of already."""

    def add(self, note: Note) -> None:
        pass


def check_soft_names(inputs: Inputs) -> None:
    job, domains = inputs.job, inputs.domains
    simulated = {label_key(name) for name in domains.names}
    for number, boundary in enumerate(job.soft):
        key = ("domains", "soft", number, "between")
        for name in boundary.between:
            if label_key(name) not in (*simulated, *domains.skipped):
                remedy = suggest(name, (*domains.names, *domains.skipped), "domains")
                raise job.refuse(key, f"there is no domain {name!r}", remedy)
        if not simulated & {*map(label_key, boundary.between)}:
            raise job.refuse(key, "neither of these domains is simulated", "Remove this boundary.")


def with_borrowed(inputs: Inputs, grades: GradeModel) -> GradeModel:
    """Add the samples that neighbours lend. The histogram, weights and variograms stay as they are."""
    lent = {name: each for name, each in _lent(inputs, grades) if len(each)}
    if not lent:
        return grades
    own, samples = grades.samples, SampleSet.joined(*lent.values()).merged()
    samples = replace(samples, weights=np.zeros(len(samples)))
    grade_set = GradeSet.holding(replace(inputs, journal=_Unsaid()), grades.variables[0], grades.code)
    values = completed(grade_set, SampleSet.joined(own, samples), grades.transform).values[len(own) :]
    scores = grades.transform.apply(values, levels := grades.transform.levels(samples.points))
    if lacking := int(np.isnan(samples.values).any(axis=1).sum()):
        some = counted(lacking, "borrowed sample")
        inputs.journal.note(f"{grade_set.title}: values are imputed for {some}, once for all realizations")
    if grades.transform.steps:
        # A tail's scores run far beyond any sample's, and one of them would sway all the ground near it.
        span = grades.scores
        if (rules := grade_set.first.rules).reference:
            span = read_reference(rules.reference, rules.trim, _Unsaid()).scores
        scores, unbounded = scores.clip(span.min(axis=0), span.max(axis=0)), scores
        is_beyond = grades.transform.reaching(values, levels)[1] | (scores != unbounded).any(axis=1)
        if is_beyond.any():
            inputs.journal.warn(
                f"{grade_set.title}: its histogram does not reach {is_beyond.sum():,} of "
                f"{counted(len(samples), 'borrowed sample')}, for which its extremes stand "
                f"({inputs.some_lines(samples.lines[is_beyond])}).",
                subject=grade_set.title,
            )
    deviations = np.sqrt([each.sill for each in grades.covariances])
    rises = (scores - grades.scores[nearest(own.points, samples.points)[:, 0]]) / deviations
    for name, each in lent.items():
        across = rises[np.isin(place_keys(samples.points), place_keys(each.points))]
        if (step := np.abs(across.mean(axis=0)).max()) > max(_STEP, 2 / np.sqrt(len(across))):
            inputs.journal.warn(
                f"{grade_set.title}: the samples of {name} differ from its nearest own by {step:.2f} "
                "standard deviations on average, as at a hard contact, which a soft boundary smears. "
                "See the contact plot of hpcsim explore, and shorten the distance or remove the boundary.",
                subject=grade_set.title,
                answer="domains.soft",
            )
    return replace(grades, borrowed=Borrowed(samples, scores))


def _lent(inputs: Inputs, grades: GradeModel) -> Iterator[tuple[str, SampleSet]]:
    """Yield each neighbour's samples near this domain. They are read, trimmed and capped by its keys."""
    domains, own = inputs.domains, label_key(grades.domain)
    title = domains.title(", ".join(grades.variables), grades.code)
    for boundary in inputs.job.soft:
        others = [name for name in boundary.between if label_key(name) != own]
        if len(others) == 2 or not boundary.holds_for(grades.variables[0]):
            continue
        # A domain that is skipped has no code, and lends all the same.
        lender = next((name for name in domains.names if label_key(name) == label_key(others[0])), others[0])
        alone = replace(inputs, domains=replace(domains, names=(lender,)))
        samples = GradeSet.holding(alone, grades.variables[0], 0).read()
        is_near = np.isfinite(distances_to(inputs.categories, grades.code, samples.points, boundary.distance))
        is_taken = np.isin(_places(inputs, samples), _places(inputs, grades.samples))
        count, near = (
            int((is_near & ~is_taken).sum()),
            f"of {lender} within {rounded(boundary.distance)} of it",
        )
        if yielding := int((is_near & is_taken).sum()):
            near += f", besides {yielding:,} where it has a sample of its own"
        if count:
            inputs.journal.note(f"{title}: also conditioned on {counted(count, 'sample')} {near}")
        else:
            inputs.journal.warn(
                f"{title}: there is no sample {near}, so that boundary stays hard for it.",
                subject=title,
                answer="domains.soft",
            )
        yield lender, samples.take(is_near & ~is_taken)


def _places(inputs: Inputs, samples: SampleSet) -> np.ndarray:
    """A key for the place where each sample conditions."""
    is_moved = bool(inputs.job.samples and inputs.job.samples.move_to_nodes)
    return place_keys(snap_to_nodes(inputs.grid, samples.points, is_moved)[0] + 0.0)
