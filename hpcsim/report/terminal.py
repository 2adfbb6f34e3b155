"""What `hpcsim report` prints: its assumptions, the verdict of its checks, and the statement."""

from collections.abc import Sequence

from hpcsim.checks.findings import Check
from hpcsim.errors import counted
from hpcsim.journal import log
from hpcsim.report.pages.control_table import control_table
from hpcsim.report.pages.design_tables import shown_design
from hpcsim.report.pages.reconciliation import ShownReconciliation
from hpcsim.report.pages.risk_tables import PageTable, ranged
from hpcsim.report.pages.scales import Scales
from hpcsim.report.pages.statement_tables import (
    ShownStatement,
    cutoff_titles,
    describe_basis,
    evidence_columns,
    value_table,
)
from hpcsim.resource.assessment import Assessment
from hpcsim.resource.reconciliation import Reconciliation


def print_verdict(assessment: Assessment, checks: Sequence[Check]) -> None:
    """Print what was assumed, the range of each mean grade, and how many of the checks pass."""
    for note in assessment.notes:
        if not note.is_warning:  # The warnings come at the end, ranked.
            log.info("%s", note.worded)
    if assessment.curves:
        terms = assessment.terms
        ground = "all the unmined ground" if terms.is_depleted else "all the simulated ground"
        where = "" if terms.constraint else f"over {ground}, "
        log.info("\nGrades with no cutoff, %sin %s:", where, describe_basis(terms))
    for name, curves in assessment.curves.items():
        _, low, middle, high = (own[0] for own in ranged(curves.table.figures[1]).values())
        log.info("Mean %s: P10 %s, P50 %s, P90 %s", name, low, middle, high)
    failed = [check for check in checks if not check.passed]
    verdict = f"{len(checks) - len(failed)} of {len(checks)} checks pass" if checks else "no check applies"
    if failed:
        verdict += f", and {len(failed)} {'warns' if len(failed) == 1 else 'warn'}"
    log.info("\nVerdict: %s", verdict)


def print_statement(assessment: Assessment, scales: Scales) -> None:
    """Print the statement at the main cutoff, and any tests of classes, grade control, designs and plans."""
    terms = assessment.terms
    for shown in ShownStatement.all_of(assessment, scales):
        main = terms.cutoffs[terms.primary].main
        title = f"Statement for {cutoff_titles(terms)[main]}, as means, in {describe_basis(terms)}"
        _print_means(shown.title if shown.is_in_situ else title, shown.table(main))
    if columns := evidence_columns(assessment, scales):
        print_columns(f"Production volumes, for {cutoff_titles(terms)[0]}", columns)
    if assessment.control:
        _print_means("Grade control, as means", control_table(assessment.control, terms, scales))
    for design in terms.designs:
        own = shown_design(design, scales)
        _print_means(f"{own.title}, as means", own.table)
    if values := value_table(assessment):
        _print_means(f"Plan for {values.corner}, as means" if terms.counting else "Plan, as means", values)


def print_reconciliation(found: Reconciliation) -> None:
    """Print the production of all periods together, beside the prediction."""
    table = (shown := ShownReconciliation(found)).totals
    columns = [[name, *cells] for own in table.groups.values() for name, cells in own.items()]
    title = f"Production in {counted(len(found.periods) - 1, 'period')}, against {shown.basis}"
    print_columns(title, [["", *table.rows], *columns])


def _print_means(title: str, table: PageTable) -> None:
    """Print a table's means, with the range of its first figure."""
    columns = [[heading, *own["Mean"]] for heading, own in table.groups.items() if "Mean" in own]
    first = next(iter(table.groups.values()))
    columns[1:1] = [[name, *first[name]] for name in ("P10", "P90")]
    print_columns(title, [["", *table.rows], *columns])


def print_columns(title: str, columns: Sequence[Sequence[str]]) -> None:
    """Print a table whose columns begin with their headings. The first has the rows' names."""
    names = [name.ljust(max(map(len, columns[0]))) for name in columns[0]]
    cells = [[cell.rjust(max(map(len, own))) for cell in own] for own in columns[1:]]
    log.info("\n%s:\n%s", title, "\n".join(map("  ".join, zip(names, *cells, strict=True))))
