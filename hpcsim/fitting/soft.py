"""Soft boundaries: a domain that is already fitted borrows its neighbours' samples near the contact."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from hpcsim.errors import counted, rounded, suggest
from hpcsim.fitting.effects import mean_change
from hpcsim.fitting.imputation import completed
from hpcsim.fitting.matching import changes_to
from hpcsim.fitting.sets import GradeSet
from hpcsim.geometry.nodes import snap_to_nodes
from hpcsim.inputs.reading import Inputs
from hpcsim.inputs.samples import read_reference
from hpcsim.io.tables import label_key
from hpcsim.journal import SilentJournal
from hpcsim.kriging.search import nearest, place_keys
from hpcsim.methods.categories.distances import distances_to
from hpcsim.model.grades import Borrowed, GradeModel, SampleSet

_STEP = 0.75  # In the Gaussian values' deviations: a mean rise across a contact that is hardly soft.
_REFERENCE_REACH = 3.5  # A score that stands for the extremes of a reference, which a result does not keep.


def check_soft_names(inputs: Inputs) -> None:
    """Refuse a soft boundary that names an unknown domain, or none that is simulated."""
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
    """Return the grades with the samples that neighbouring domains lend across soft boundaries.

    The histogram, the weights and the variograms stay as they are.
    """
    lent = {
        name: each for name, each in _lent(inputs, grades, partial(read_lender, inputs, grades)) if len(each)
    }
    if not lent:
        return grades
    span = grades.scores
    if (rules := GradeSet.holding(inputs, grades.variables[0], grades.code).first.rules).reference:
        span = read_reference(rules.reference, rules.trim, SilentJournal()).scores
    borrowed = _scored(inputs, grades, SampleSet.joined(*lent.values()), span)
    _warn_of_steps(inputs, grades, borrowed, lent)
    return replace(grades, borrowed=borrowed)


def with_more_borrowed(
    inputs: Inputs, grades: GradeModel, fitted: GradeModel, read: Callable[[str], SampleSet]
) -> GradeModel:
    """Return the grades with the new samples that neighbouring domains lend, beside the old ones.

    `read` gives a domain's new samples. `fitted` is the model before its own samples changed. If nothing
    changes, the `grades` are returned.
    """
    if not (lent := [each for _, each in _lent(replace(inputs, journal=SilentJournal()), grades, read)]):
        return grades
    given = SampleSet.joined(*lent).merged()
    held = grades.borrowed.samples if grades.borrowed else given.take(np.zeros(0, int))
    kept, fresh = changes_to(held, given, inputs.grid)
    kept = kept[~np.isin(_places(inputs, held.take(kept)), _places(inputs, grades.samples))]
    if len(kept) == len(held) and not len(fresh):
        return grades
    grade_set = GradeSet.holding(inputs, grades.variables[0], grades.code)
    inputs.journal.note(f"{grade_set.title}: {counted(len(fresh), 'new sample')} across soft boundaries")
    if not len(samples := SampleSet.joined(held.take(kept), fresh)):
        return replace(grades, borrowed=None)
    span = [fitted.scores, grades.scores, *([fitted.borrowed.scores] if fitted.borrowed else [])]
    if grade_set.first.rules.reference:
        span.append(np.array([[-_REFERENCE_REACH], [_REFERENCE_REACH]]))
    return replace(grades, borrowed=_scored(inputs, grades, samples, np.vstack(span)))


def read_lender(inputs: Inputs, grades: GradeModel, lender: str) -> SampleSet:
    """Return the table's samples of these grades in another domain, trimmed and capped by its keys."""
    alone = replace(inputs, domains=replace(inputs.domains, names=(lender,)))
    return GradeSet.holding(alone, grades.variables[0], 0).read()


def _scored(inputs: Inputs, grades: GradeModel, samples: SampleSet, span: np.ndarray) -> Borrowed:
    """Return borrowed `samples` with their scores under the transform of the domain that borrows them.

    The scores are held within the extremes of `span` [row, field].
    """
    own, samples = grades.samples, samples.merged()
    samples = replace(samples, weights=np.zeros(len(samples)))
    grade_set = GradeSet.holding(replace(inputs, journal=SilentJournal()), grades.variables[0], grades.code)
    values = completed(grade_set, SampleSet.joined(own, samples), grades.transform).values[len(own) :]
    scores = grades.transform.apply(values, levels := grades.transform.levels(samples.points))
    if lacking := int(np.isnan(samples.values).any(axis=1).sum()):
        some = counted(lacking, "borrowed sample")
        inputs.journal.note(f"{grade_set.title}: values are imputed for {some}, once for all realizations")
    if grades.transform.steps:
        # A tail's scores run far beyond any sample's, and one of them would sway all the ground near it.
        scores, unbounded = scores.clip(span.min(axis=0), span.max(axis=0)), scores
        is_beyond = grades.transform.reaching(values, levels)[1] | (scores != unbounded).any(axis=1)
        if len(lines := samples.lines[is_beyond & (samples.lines > 0)]):  # Stored samples have no line.
            pooled = np.vstack([own.values, samples.values])
            inputs.journal.warn(
                f"{grade_set.title}: its histogram does not reach {len(lines):,} of "
                f"{counted(len(samples), 'borrowed sample')}, which count as its lowest or highest value "
                f"({inputs.some_lines(lines)}).",
                subject=grade_set.title,
                affects=("grade", "metal"),
                effect=mean_change(pooled.clip(np.nanmin(own.values, 0), np.nanmax(own.values, 0)), pooled),
                answer="domains.soft",
                remedy="If they are many, shorten the distance of domains.soft, or remove that boundary.",
                topic="Samples from across a soft boundary lie beyond the domain's histogram",
            )
    return Borrowed(samples, scores)


def _warn_of_steps(
    inputs: Inputs, grades: GradeModel, borrowed: Borrowed, lent: dict[str, SampleSet]
) -> None:
    """Warn if a neighbour's samples differ from the domain's own as they would at a hard contact."""
    (samples, scores), title = borrowed, inputs.domains.title(", ".join(grades.variables), grades.code)
    deviations = np.sqrt([each.sill for each in grades.covariances])
    rises = (scores - grades.scores[nearest(grades.samples.points, samples.points)[:, 0]]) / deviations
    for name, each in lent.items():
        across = rises[np.isin(place_keys(samples.points), place_keys(each.points))]
        if (step := np.abs(across.mean(axis=0)).max()) > max(_STEP, 2 / np.sqrt(len(across))):
            inputs.journal.warn(
                f"{title}: the samples of {name} differ from its nearest own by {step:.2f} "
                "standard deviations on average, as at a hard contact, which a soft boundary smears.",
                subject=title,
                effect=mean_change(grades.samples.values, np.vstack([grades.samples.values, each.values])),
                answer="domains.soft",
                remedy="See the contact plot of hpcsim explore, and shorten the distance of domains.soft or "
                "remove that boundary.",
                topic="A soft boundary crosses a sharp change of grade",
            )


def _lent(
    inputs: Inputs, grades: GradeModel, read: Callable[[str], SampleSet]
) -> Iterator[tuple[str, SampleSet]]:
    """Yield each neighbour's samples near this domain, of all that `read` gives for that neighbour."""
    domains, own = inputs.domains, label_key(grades.domain)
    title = domains.title(", ".join(grades.variables), grades.code)
    for boundary in inputs.job.soft:
        others = [name for name in boundary.between if label_key(name) != own]
        if len(others) == 2 or not boundary.holds_for(grades.variables[0]):
            continue
        # A domain that is skipped has no code, and lends all the same.
        lender = next((name for name in domains.names if label_key(name) == label_key(others[0])), others[0])
        samples = read(lender)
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
                affects=(),
                answer="domains.soft",
                remedy="Lengthen the distance of domains.soft, or remove that boundary.",
                topic="A soft boundary has no sample to lend",
            )
        yield lender, samples.take(is_near & ~is_taken)


def _places(inputs: Inputs, samples: SampleSet) -> np.ndarray:
    """Return a key for the position at which each sample conditions, which is a node if samples are moved."""
    is_moved = bool(inputs.job.samples and inputs.job.samples.move_to_nodes)
    return place_keys(snap_to_nodes(inputs.grid, samples.points, is_moved)[0] + 0.0)
