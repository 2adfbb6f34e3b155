"""The order of the steps that compare two results."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas
import xarray

from hpcsim.digest import digesting
from hpcsim.errors import as_texts, option, rounded
from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.inputs.reading import study_files
from hpcsim.io.destination import check_folder, expand_home, writing_folder
from hpcsim.io.spreadsheet import Row, write_csv
from hpcsim.job.reported import primary_of, reported_names
from hpcsim.journal import Journal, Note
from hpcsim.parallel.cores import using_cores
from hpcsim.parallel.team import Team
from hpcsim.report.pages.changes_page import ShownChanges, changes_page
from hpcsim.resource.assessment import held_bytes
from hpcsim.resource.changes import Changes, LikeForLike, Stated, counted_classes
from hpcsim.resource.common_ground import Region, ore_in, simulated_nodes
from hpcsim.resource.inventory import NO_CUTOFF
from hpcsim.resource.projection import cells_over
from hpcsim.resource.stopes import STOPES
from hpcsim.resource.terms import Terms
from hpcsim.results.in_memory import open_realizations
from hpcsim.results.recorded import RecordedResult
from hpcsim.results.stored import StoredResult
from hpcsim.terms.choice import Draft
from hpcsim.terms.comparable import SIDES, assumptions_of_comparison, check_comparable
from hpcsim.terms.crossing import Version
from hpcsim.terms.report_keys import notes_on_unused_edits
from hpcsim.terms.request import requested_job
from hpcsim.workflow.report import counting_seconds, settled_within, usual_need
from hpcsim.workflow.statement_path import MODEL, StatementPath, speaking_of, statement_path

PAGE, TABLE, RANGES, BY_CLASS = FILES = "index.html", "changes.csv", "ranges.csv", "changes_by_class.csv"
ResultSource = str | Path | xarray.Dataset


@digesting(has_page=True)
def compare(
    old: ResultSource,
    new: ResultSource,
    output: str | Path | None = None,
    *,
    overrides: Iterable[str] = (),
    set_old: Iterable[str] = (),
    set_new: Iterable[str] = (),
    ranks: int | None = None,
    memory: str | int | None = None,
    overwrite: bool = False,
) -> pandas.DataFrame:
    """Say why the statement of one result differs from that of another, each by its stored `[report]`.

    Bad input raises `InputError`. Warnings go to the logger "hpcsim".
    Under MPI, every rank must call this, and each gets the table.

    Parameters
    ----------
    old, new
        The paths of files that `run` or `update` wrote, or Datasets that `simulate` returned.
    output
        A folder for index.html, changes.csv, changes_by_class.csv and ranges.csv. Without it none is written.
    overrides, set_old, set_new
        Keys of `[report]` to replace in both results, in the old and in the new, as for `make_report`.
    ranks, memory, overwrite
        As for `run`.

    Returns
    -------
    pandas.DataFrame
        The table of changes.csv, with a row per step and variable. `attrs["within"]` says whether the new
        metal lies within the old range, like for like, or is None if that cannot be told. `attrs["summary"]`
        has what the command prints. `attrs["ranges"]` and `attrs["by_class"]` have the other tables' rows.

    Examples
    --------
    >>> table = hpcsim.compare("2025.nc", "2026.nc")
    >>> table.pivot(index="step", columns="variable", values="metal")
    """
    folder, sources = None if output is None else expand_home(output), (old, new)
    shared = as_texts(overrides)
    settings = [[*shared, *as_texts(own)] for own in (set_old, set_new)]
    journal, versions = Journal(is_quiet=True), list[Version]()

    def begin() -> tuple[StatementPath, str, int]:
        for side, result in enumerate(_opened(sources, cleanup, leads=True)):
            with speaking_of(side) if settings[side] != shared else nullcontext():
                versions.append(Version(result, requested_job(result, overrides=settings[side])))
        if folder:
            files = [file for each in versions for file in (each.result.path, *study_files(each.job)) if file]
            check_folder(folder, FILES, overwrite, files)
        check_comparable(*versions)
        path = statement_path(versions)
        for note in (*_unused_edits(versions), *assumptions_of_comparison(*versions), *path.notes):
            journal.add(note)
        drafts = [(versions[side].result, draft) for side, draft in path.drafts]
        need = max(usual_need(*each) for each in drafts) + _held([each.result for each in versions], path)
        seconds = sum(counting_seconds(result.model) for result, _ in drafts)
        return path, _mapped(*versions), cores.ranks_for(seconds, lambda _: need)

    def conclude() -> pandas.DataFrame:
        assert changes is not None
        for note in changes.notes:
            journal.add(note)
        shown = ShownChanges(replace(changes, notes=journal.entries), [each.result for each in versions])
        tables = {
            TABLE: [*changes.rows()],
            RANGES: [*changes.range_rows()],
            BY_CLASS: [*changes.class_rows()],
        }
        if folder:
            page = changes_page(shown)
            with writing_folder(folder, FILES) as paths:
                paths[PAGE].write_text(page, "utf-8", "replace")
                for name, (header, *rows) in tables.items():
                    write_csv(paths[name], [*map(str, header)], rows)
        table = _frame(tables[TABLE])
        table.attrs = {
            "within": shown.is_within,
            "summary": shown.summary,
            "ranges": _frame(tables[RANGES]).to_dict("records"),
            "by_class": _frame(tables[BY_CLASS]).to_dict("records"),
        }
        return table

    with using_cores(ranks, memory) as cores, ExitStack() as cleanup:
        path, mapped, count = cores.world.on_leader(begin)
        with cores.team(count) as team, ExitStack() as own:
            results = [each.result for each in versions] if team.leads else _opened(sources, own, leads=False)
            for result in dict.fromkeys(results):
                result.verify(team)
            changes = _count(results, path, mapped, team, cores.share(count) - _held(results, path))
        return cores.world.on_leader(conclude)


def _opened(sources: Sequence[ResultSource], cleanup: ExitStack, leads: bool) -> list[RecordedResult]:
    """Open both results. A file that is given twice is opened once, since the NetCDF library shares it."""
    results: list[RecordedResult] = []
    for source in sources:
        if isinstance(source, xarray.Dataset):
            results.append(cleanup.enter_context(closing(open_realizations(source))))
        elif results and (first := results[0].path) and first.resolve() == expand_home(source).resolve():
            results.append(results[0])
        else:
            results.append(cleanup.enter_context(closing(StoredResult(expand_home(source), not leads))))
    return results


def _unused_edits(versions: Sequence[Version]) -> Iterator[Note]:
    """Yield a warning for each result whose job file has another `[report]` now than the stored one."""
    for side, version in zip(SIDES, versions, strict=True):
        yield from notes_on_unused_edits(
            version.result, f"To use the new keys, give them with {option(f'set_{side}')}."
        )


def _held(results: Sequence[RecordedResult], path: StatementPath) -> int:
    """Return about the bytes that a rank holds of the other statements while it counts one."""
    sizes = [held_bytes(results[side], draft.terms) for side, draft in path.drafts]
    return sum(sizes) - min(sizes)


def _mapped(old: Version, new: Version) -> str:
    """Return the variable that leads the comparison: the new primary one, or else a grade that both have."""
    names = [primary_of(new.job), primary_of(old.job), *new.job.variables]
    return next(name for name in names if all(name in reported_names(each.job) for each in (old, new)))


def _count(
    results: Sequence[RecordedResult], path: StatementPath, mapped: str, team: Team, budget: int
) -> Changes | None:
    """Compute each statement on the `path` from old to new, and return the changes. Collective.

    All ranks but rank 0 get None.
    """
    cells, settled, stated = cells_over([each.model for each in results]), [], []
    for side, draft in path.drafts:
        with speaking_of(side):
            terms, memory = settled_within(results[side], draft, team, budget)
        settled.append((terms, memory))
        stated.append(Stated.of(results[side], terms, cells, mapped, team, memory))

    (before, _), (after, _) = pair = [settled[at] for at in path.steps[MODEL]]
    inventories = []
    if "economics" in path.steps:
        region = _resource_region(before, path.drafts[path.steps[MODEL][0]][1], after)
        names = [name for name in after.variables if name in before.variables]
        cutoff = NO_CUTOFF if before.resource == [STOPES] else before.main_cutoff  # Stopes are mined whole.
        for result, (terms, memory) in zip(results, pair, strict=True):
            inventories.append(ore_in(region, result, terms, names, cutoff, team, memory))
    if not team.leads:
        return None

    every, like = [*filter(None, stated)], None
    if inventories:
        old, new = filter(None, inventories)
        common = old.of(before.primary)[1]
        whole = every[path.steps[MODEL][0]].figures(before.primary)[1, 0]
        if common.tonnes.any():
            like = LikeForLike(old, new, common.metal.mean() / whole if whole else np.nan)
    causes = {cause: (every[first], every[second]) for cause, (first, second) in path.steps.items()}
    old_stated, new_stated = (every[at] for at in path.ends)
    notes = [*_statement_notes(old_stated.terms, new_stated.terms)]
    return Changes(old_stated, new_stated, causes, path.differences, like, cells, mapped, notes)


def _resource_region(terms: Terms, draft: Draft, other: Terms) -> Region:
    """Return the rock that both models simulate, within the resource and the classes that `terms` counts."""
    within = [simulated_nodes(each.weights.ground) for each in (terms, other)]
    if terms.classes:
        counted = [*counted_classes(terms)]
        within.append(NodeCodes.of_mask(terms.classes.codes.map(lambda codes: np.isin(codes, counted))))
    if terms.constraint in draft.zones:
        zones, at = [*draft.zones.values()], [*draft.zones].index(terms.constraint)
        return Region([*within, zones[at]], zones[:at])
    solids = [each.solid for each in terms.designs if each.name in terms.resource and not each.is_empty]
    return Region(within, solids=solids if terms.resource else None)


def _statement_notes(old: Terms, new: Terms) -> Iterator[Note]:
    """Yield the warnings of the two statements, and notes on the variables and cutoffs that differ."""
    warnings = [  # These terms leave out any schedule.
        [note for note in each.notes if note.is_warning and note.answer != "report.schedule"]
        for each in (old, new)
    ]
    for side, own, others in zip(SIDES, warnings, warnings[::-1], strict=True):
        for note in own:
            yield note.about("Both statements" if note in others else f"The {side} statement")
    for side, one, other in zip(SIDES, (old, new), (new, old), strict=True):
        if lacking := [name for name in one.variables if name not in other.variables]:
            yield Note(f"Only the {side} statement has {', '.join(lacking)}. The other counts it as 0.")
    are_automatic = all(each.cutoffs[each.primary].are_automatic for each in (old, new))
    if are_automatic and old.primary == new.primary and old.main_cutoff != new.main_cutoff:
        cutoffs = f"from {rounded(old.main_cutoff)} to {rounded(new.main_cutoff)}"
        text = f"The automatic cutoff has moved {cutoffs} with the grades, and that is in the steps too."
        key = f"report.cutoffs.{new.primary}"
        yield Note(text, "warning", affects=(), answer=key, remedy=f"Give both results the same {key}.")


def _frame(rows: Sequence[Row]) -> pandas.DataFrame:
    return pandas.DataFrame(rows[1:], columns=rows[0])
