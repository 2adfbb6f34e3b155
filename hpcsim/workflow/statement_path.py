"""The statements that lie between an old one and a new, each of which differs from the last by one cause."""

import json
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from itertools import pairwise
from typing import NamedTuple

from hpcsim.errors import InputError, option_renamed
from hpcsim.job.stopes import check_stope_size, stope_attitude
from hpcsim.journal import Note, SilentJournal
from hpcsim.resource.changes import CAUSES
from hpcsim.terms.choice import Draft, draft_terms
from hpcsim.terms.comparable import SIDES
from hpcsim.terms.crossing import (
    NEW,
    OLD,
    Crossing,
    Keys,
    Version,
    crossed_keys,
    differing_keys,
    job_with_keys,
)
from hpcsim.terms.files import check_report_files
from hpcsim.terms.ground import ground_surface

MODEL = "model"
_OUTPUT_TABLES, _SAMPLES = ("report", "output"), "the samples"
_SAME_KEYS = "For the usual steps, state both results with keys of [report] that suit both models."


class StatementPath(NamedTuple):
    """Drafts of the statements to count, from the old one to the new."""

    drafts: list[tuple[int, Draft]]  # Each with the side of its model. No two are alike.
    steps: dict[str, tuple[int, int]]  # For each cause that has a step, the drafts before and after it.
    ends: tuple[int, int]
    differences: dict[str, list[str]]
    notes: list[Note]


def speaking_of(side: int) -> AbstractContextManager[None]:
    """Return a context in which messages name `--set-old` or `--set-new` in place of `--set`."""
    return option_renamed("overrides", f"set_{SIDES[side]}")


def statement_path(versions: Sequence[Version]) -> StatementPath:
    """Return the statements from the old one to the new, one cause apart, with their files read.

    Depletion and economics change on the old model, and classes on the new. Where the old model cannot take
    the new keys, the new model takes the old ones. A cause that neither allows changes with the model.
    """
    drafts, notes = _Drafts(versions), list[Note]()
    early, late = [Crossing(OLD, OLD, OLD, OLD)], [Crossing(NEW, NEW, NEW, NEW)]
    ends = drafts.number(early[0]), drafts.number(late[0])
    for side, end in enumerate(ends):
        with speaking_of(side):
            notes += check_report_files(versions[side].result, drafts.found[end][1].job)
    refusals: dict[str, InputError] = {}
    for cause in CAUSES[:2]:
        try:
            drafts.number(crossing := early[-1]._replace(**{cause: NEW}))
            early.append(crossing)
        except InputError as error:
            refusals[cause] = error
    for cause in ("classes", *reversed(refusals)):
        try:
            drafts.number(crossing := late[0]._replace(**{cause: OLD}))
            late.insert(0, crossing)
        except InputError as error:
            text = (
                f"The step of {cause} is 0, and what it would hold is in the model's step, since the new "
                f"model cannot be stated with the old {cause} ({_reason(error)})"
            )
            others = (
                f", nor the old model with the new ({_reason(refusals[cause])})" if cause in refusals else ""
            )
            notes.append(Note(f"{text}{others}.", "warning", subject=cause, affects=(), remedy=_SAME_KEYS))
        else:
            if cause in refusals:
                text = (
                    f"The step of {cause} is taken on the new model, since the old one cannot be stated with "
                    f"the new {cause} ({_reason(refusals[cause])})."
                )
                notes.append(Note(text, "warning", subject=cause, affects=(), remedy=_SAME_KEYS))
    steps = {}
    for before, after in pairwise([*early, *late]):
        cause = MODEL if before.model != after.model else differing_keys(before._asdict(), after._asdict())[0]
        steps[cause] = drafts.number(before), drafts.number(after)
    return StatementPath(drafts.found, steps, ends, _differences(versions), notes)


def _reason(error: InputError) -> str:
    return f"{error.place}: {error.cause}" if error.place else error.cause


class _Drafts:
    """The drafts of the statements between two results. Crossings with the same keys share one draft."""

    def __init__(self, versions: Sequence[Version]):
        self.versions, self.found = versions, list[tuple[int, Draft]]()
        self._numbers: dict[tuple[int, int | None, str], int] = {}

    def number(self, crossing: Crossing) -> int:
        """Return the index of a crossing's draft in `found`, or raise the reason why it cannot be stated."""
        keys = crossed_keys([each.job for each in self.versions], crossing)
        holes = crossing.classes if "classification" in keys else None
        # The order of the zones counts, and that of no other keys.
        key = crossing.model, holes, json.dumps([keys, [*keys.get("zones", ())]], sort_keys=True)
        if key not in self._numbers:
            version = self.versions[crossing.model]
            if len({*crossing}) == 1:
                keys["metal_units"] = version.job.report.metal_units
            with speaking_of(crossing.model):
                self.found.append((crossing.model, self._draft(version, keys, crossing)))
            self._numbers[key] = len(self.found) - 1
        return self._numbers[key]

    def _draft(self, version: Version, keys: Keys, crossing: Crossing) -> Draft:
        """Read the files of a crossing's `keys` and return its draft, or refuse keys that do not suit it."""
        job, result = job_with_keys(version, keys), version.result
        # The designs would find these faults only once all ranks are at work.
        for design in job.report.designs:
            ground_surface(job, design, result, SilentJournal())
        if job.report.stopes:
            check_stope_size(job, result.grid, stope_attitude(job), ", and run again")
        drilled = self.versions[crossing.classes].result.model
        draft = draft_terms(result, job, needs_statement=True, drilled=drilled, journal=SilentJournal())
        return draft._replace(only_counts=True)


def _differences(versions: Sequence[Version]) -> dict[str, list[str]]:
    """Return, for each cause, the keys and the files that differ between the two results."""
    jobs, found = [each.job for each in versions], {}
    old = Crossing(OLD, OLD, OLD, OLD)
    for cause in CAUSES:
        keys = crossed_keys(jobs, old), crossed_keys(jobs, old._replace(**{cause: NEW}))
        found[cause] = [f"report.{key}" for key in differing_keys(*keys)]
    found[MODEL] = [*_run_differences(versions), *found[MODEL]]
    if _SAMPLES in found[MODEL] and all(each.report.classification for each in jobs):
        found["classes"].append(_SAMPLES)
    return found


def _run_differences(versions: Sequence[Version]) -> Iterator[str]:
    """Yield the input files and the job's keys, outside `[report]`, in which two runs differ."""
    was, now = (each.result.provenance for each in versions)
    files = [name for name in differing_keys(was.checksums, now.checksums) if not name.startswith("report.")]
    yield from dict.fromkeys(
        _SAMPLES if name.startswith(("samples", "update_")) else f"the file of {name}" for name in files
    )
    for title in differing_keys(was.job, now.job):
        tables = was.job.get(title), now.job.get(title)
        if title not in _OUTPUT_TABLES and all(isinstance(each, dict) for each in tables):
            yield from (f"{title}.{key}" for key in differing_keys(*map(_without_files, tables)))
        elif title not in _OUTPUT_TABLES:
            yield title


def _without_files(table: object) -> dict:
    """Return a table with no paths, since a file is known by its checksum wherever it lies."""
    pruned: dict = json.loads(json.dumps(table), object_hook=lambda own: own | {"file": None})
    return pruned
