"""How an update has changed the tonnes and the metal, by the `[report]` that a report would take."""

import json
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from hpcsim.errors import InputError
from hpcsim.job.load import validate
from hpcsim.job.origin import Origin
from hpcsim.job.schema import Job
from hpcsim.journal import SilentJournal, log, log_note
from hpcsim.parallel.team import Team
from hpcsim.resource.groupings import INSIDE, WITHIN
from hpcsim.resource.inventory import USUAL_MEMORY, Count, Inventory, inventories
from hpcsim.resource.terms import Terms
from hpcsim.resource.variables import allowed_to_fail
from hpcsim.results.format import VOLUME
from hpcsim.results.stored import StoredResult
from hpcsim.terms.choice import draft_terms, settle_terms
from hpcsim.terms.report_keys import choose_report_keys

# These keys of [report] move no total, or need more than one reading of the realizations.
_LEFT_OUT = ("classification", "schedule", "specification", "panel", "shell", "stopes")


def print_change_in_figures(old: Path, new: Path, job: Job, team: Team, budget: float) -> None:
    """Print the ore of the `old` and the `new` result, and any volumes of rock types. Collective.

    `budget` is the bytes that each rank may use. The new result is already written, so if `[report]` cannot
    be counted, as when a file is gone, that is only logged.
    """
    from hpcsim.report.update_tables import print_ore_change, print_volume_change

    memory = min(budget / 4, USUAL_MEMORY)
    with ExitStack() as stack:
        try:
            results = team.on_each(
                lambda: [stack.enter_context(closing(StoredResult(each, True))) for each in (old, new)]
            )
            if job.geology and team.leads:
                before, after = (each.file[VOLUME][:] for each in results)
                print_volume_change(results[1].model.domains.names, before, after, results[1].grid)
            if not job.variables:
                return
            current = team.on_leader(lambda: _with_current_report(job, results[0]))
            job = team.on_leader(lambda: _for_totals(current, old))
            terms = [_terms(each, job, team, memory) for each in results]
        except InputError as error:
            if team.leads:
                log.info("The change in tonnes and metal is not counted, since [report] fails: %s", error)
            return
        ore = [_ore(result, own, team, memory) for result, own in zip(results, terms, strict=True)]
    if ore[0] and ore[1]:
        print_ore_change(ore[0], ore[1], terms[1], current.report.designs)


def _with_current_report(job: Job, result: StoredResult) -> Job:
    """Return the job with the `[report]` that a report of the `result` would take, and say which that is."""
    for note in (chosen := choose_report_keys(result)).notes:
        log_note(note)
    tables = json.loads(job.model_dump_json(exclude_unset=True))
    return validate(tables | {"report": chosen.keys}, chosen.origin)


def _for_totals(job: Job, result: Path) -> Job:
    """Return the job without the keys of `[report]` that are left out, or a constraint that needs them."""
    tables = json.loads(job.model_dump_json(exclude_unset=True))
    report = {key: value for key, value in tables.get("report", {}).items() if key not in _LEFT_OUT}
    if report.get("constraint") in job.report.designs:
        del report["constraint"]
    return validate(tables | {"report": report}, Origin(result))


def _terms(result: StoredResult, job: Job, team: Team, memory: float) -> Terms:
    """Return the terms to count a result by. The warnings of a report are not repeated for an update."""
    draft = team.on_leader(lambda: draft_terms(result, job, needs_statement=True, journal=SilentJournal()))
    return settle_terms(result, draft._replace(only_counts=True), team, memory, memory)


def _ore(result: StoredResult, terms: Terms, team: Team, memory: float) -> Inventory | None:
    """Return the resource at the main cutoff to rank 0, and None to others. A formula that fails is NaN."""
    variables = allowed_to_fail(terms.variables)
    count = Count([*variables], terms.within, terms.selection(terms.primary, [terms.main_cutoff]))
    found = inventories(result, replace(terms.weights, variables=variables), {0: count}, team, memory)
    return found[0].total(WITHIN, INSIDE) if found else None
