"""The page of `hpcsim report`."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from netCDF4 import Dataset

from hpcsim.checks.block_support import are_points
from hpcsim.checks.findings import Validation
from hpcsim.checks.meanings import failure_warning
from hpcsim.digest import Digest
from hpcsim.journal import Note
from hpcsim.report.concerns import ResourceShares
from hpcsim.report.pages import risk_maps, risk_tables, statement_tables
from hpcsim.report.pages.control_table import control_table
from hpcsim.report.pages.cuts import Cut, axis_labels, choose_cuts
from hpcsim.report.pages.design_tables import shown_design
from hpcsim.report.pages.headline import headline, scope
from hpcsim.report.pages.long_section_figures import long_sections
from hpcsim.report.pages.page import render_page, viewer_scripts
from hpcsim.report.pages.pictures import Picture
from hpcsim.report.pages.reconciliation import ShownReconciliation
from hpcsim.report.pages.risk_figures import grade_tonnage, schedule_plots
from hpcsim.report.pages.risk_tables import PageTable
from hpcsim.report.pages.scales import Scales
from hpcsim.report.pages.statement_tables import ShownStatement, describe_basis
from hpcsim.report.pages.validation_figures import validation_exhibits
from hpcsim.report.pages.viewer import viewer_data
from hpcsim.resource.assessment import Assessment
from hpcsim.resource.composites import Composites
from hpcsim.resource.curves import Curves
from hpcsim.resource.panels import Panels
from hpcsim.results.format import VOLUME
from hpcsim.results.stored import StoredResult

PAGE_BYTES = 14e6  # The viewer's data take what the rest of the page leaves of this.
_VIEWER_BYTES = 0.5e6, 7e6  # The least and the most that they take.


@dataclass(frozen=True)
class _VariableView:
    """The tables and pictures of one variable in the page's detail."""

    curves: Curves
    table: PageTable
    kriged: PageTable | None
    plots: Picture
    maps: dict[str, Picture]
    panels: Panels | None
    panel_maps: Picture | None


def render_report(
    result: StoredResult,
    assessment: Assessment,
    scales: Scales,
    validation: Validation,
    summary: Path,
    inputs: list[str],
    preface: list[str],
    notes: Sequence[Note],
) -> str:
    """Return the page. `summary` is the path of summary.nc, and `inputs` name the study's files.

    The sentences of the `preface` stand above the main figures, and the warnings among the `notes` below.
    """
    model, grid, terms, log = result.model, result.grid, assessment.terms, result.notes
    samples, shown = Composites.of(model, terms.variables), [*risk_maps.shown_realizations(assessment)]
    cuts = [
        each.with_samples(grid, samples.indices) for each in choose_cuts(result.file, model.domains.active)
    ]
    units = {name: each.units for name, each in terms.variables.items()}
    includes, leaves_out = scope(model, terms)

    def view(name: str) -> _VariableView:
        curves, kriged, panels = (
            assessment.curves[name],
            assessment.kriged.get(name),
            assessment.panels.get(name),
        )
        in_situ = assessment.in_situ_curves[name]
        return _VariableView(
            curves,
            risk_tables.cutoff_table(curves, scales),
            risk_tables.kriged_table(curves, kriged, scales) if kriged else None,
            grade_tonnage(curves, scales),
            risk_maps.grade_maps(result.file, maps, cuts, in_situ, terms, samples.values[name], shown[0]),
            panels,
            risk_maps.panel_maps(grid, cuts, panels) if panels else None,
        )

    with Dataset(summary.absolute()) as maps:
        maps.set_auto_maskandscale(False)
        page = partial(
            render_page,
            "report.html",
            viewer_scripts(),
            title=terms.title,
            today="{0.day} {0:%B %Y}".format(date.today()),
            inputs=inputs,
            preface=preface,
            realizations=assessment.realizations,
            seed=model.ensemble.seed,
            method=model.method.title if model.sets else "",
            headline=headline(assessment, scales),
            units_name=statement_tables.units_name(terms),
            basis=describe_basis(terms),
            digest=Digest.of(notes, ResourceShares.of(model, terms)),
            links={
                failure_warning(check): f"check-{number}"
                for number, check in enumerate(validation.checks)
                if not check.passed
            },
            includes=includes,
            leaves_out=leaves_out,
            statement=_statement(assessment, scales, maps, cuts),
            grid=grid,
            are_points=are_points(model),
            maps_wall=terms.maps_wall,
            notes=[*assessment.notes, *validation.notes],
            variables=[*map(view, terms.variables)],
            ranking=risk_tables.ranking_table([*assessment.in_situ_curves.values()]),
            specification=risk_maps.specification_map(maps, cuts),
            geology=_geology(result, cuts, samples, shown),
            schedule=_schedule(assessment, scales),
            reconciliation=assessment.reconciliation and ShownReconciliation(assessment.reconciliation),
            validation=validation,
            chapters=validation_exhibits(
                validation, units, dict(zip("xyz", axis_labels(grid.azimuth), strict=True))
            ),
            log=log,
        )
        room = min(max(PAGE_BYTES - len(page(viewer={})), _VIEWER_BYTES[0]), _VIEWER_BYTES[1])
        return page(viewer=viewer_data(result, maps, assessment, samples, room))


def _statement(
    assessment: Assessment, scales: Scales, summary: Dataset, cuts: list[Cut]
) -> dict[str, Any] | None:
    """Return what statement.html shows, or None if the report has no statement."""
    terms, plans = assessment.terms, assessment.plans
    if not (every := ShownStatement.all_of(assessment, scales)):
        return None
    cutoffs, money = statement_tables.cutoff_titles(terms), statement_tables.money_unit(plans)
    first = sorted(terms.variables, key=lambda name: name != terms.primary)
    (shown, *in_situ), levels = every, range(len(cutoffs))
    has_domains = len(terms.domains) > 1 or terms.is_diluted
    return {
        "primary": terms.primary,
        "title": shown.title,
        "constraint": terms.constraint,
        "is_diluted": terms.is_diluted,
        "main": terms.cutoffs[terms.primary].main,
        "cutoffs": cutoffs,
        "tables": [shown.table(at) for at in levels],
        "in_situ": [each.table(at) for each in in_situ for at in levels],
        "by_domain": [shown.table(at, by_domain=True) for at in levels if has_domains],
        "nearest": shown.nearest_table(assessment.nearest, terms.cutoffs[terms.primary].main)
        if assessment.nearest
        else None,
        "intercepts": _intercepts(assessment),
        "control": assessment.control and control_table(assessment.control, terms, scales),
        "designs": [
            (shown_design(each, scales), risk_maps.design_maps(summary, each, terms))
            for each in terms.designs
        ],
        "evidence": statement_tables.evidence_tables(assessment, scales),
        "classes": risk_maps.class_maps(summary, cuts),
        "profit": risk_maps.profit_maps(summary, cuts),
        "plans": [statement_tables.plan_table(each, terms, scales, money) for each in plans],
        "plots": schedule_plots(plans[0].ore, first, scales, plans[0], money) if plans else None,
        "present_value": statement_tables.value_table(assessment),
    }


def _intercepts(assessment: Assessment) -> dict[str, Any] | None:
    """Return the table and the long sections of the holes' intercepts, or None if there are none."""
    terms, intercepts, section = assessment.terms, assessment.intercepts, assessment.long_section
    if not (intercepts and section):
        return None
    primary, length = terms.variables[terms.primary], terms.weights.grid.units
    return {
        "count": len(intercepts.holes),
        "plane": section.plane,
        "table": statement_tables.intercept_table(intercepts, terms),
        "sections": long_sections(section, intercepts, primary, length, assessment.realizations),
    }


def _geology(
    result: StoredResult, cuts: list[Cut], samples: Composites, realizations: list[int]
) -> dict[str, Any] | None:
    """Return the volumes and the maps of simulated rock types, or None if none were simulated."""
    if VOLUME not in result.file.variables:
        return None
    names = list(result.model.domains.names)
    return {
        "table": risk_tables.volume_table(names, result.file[VOLUME][:], result.grid),
        "caveats": result.model.categories.caveats,
        "maps": risk_maps.geology_maps(result.file, cuts, names, samples.codes, realizations),
    }


def _schedule(assessment: Assessment, scales: Scales) -> dict[str, Any] | None:
    """Return the tables and the plots of the schedule's periods, or None without a schedule."""
    if not (schedule := assessment.schedule):
        return None
    return {
        "source": assessment.terms.schedule_name,
        "plots": schedule_plots(schedule, [*schedule.variables], scales),
        "tables": {name: risk_tables.period_table(schedule, name, scales) for name in schedule.variables},
        "specification": risk_tables.specification_table(schedule),
    }
