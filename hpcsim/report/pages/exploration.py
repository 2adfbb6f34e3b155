"""The page of `hpcsim explore`, laid out from what `hpcsim.exploration` has found."""

from collections.abc import Sequence
from dataclasses import dataclass

from hpcsim.exploration.findings import (
    DomainComparison,
    Exploration,
    FieldContinuity,
    LoggedRocks,
    SourcePairs,
    Table,
    VariableSummary,
)
from hpcsim.journal import Journal
from hpcsim.report.pages.comparison import view_comparison
from hpcsim.report.pages.comparison_figures import correlation_table
from hpcsim.report.pages.geology_figures import MOST_TYPES, contact_bars, indicator_plots, proportion_bars
from hpcsim.report.pages.page import render_page
from hpcsim.report.pages.pictures import Picture
from hpcsim.report.pages.sample_figures import MOST_DOTS, distribution, probability_plot, sample_maps
from hpcsim.report.pages.source_figures import pair_plots, source_table
from hpcsim.report.pages.trend_figures import trend_swaths
from hpcsim.report.pages.variogram_figures import (
    bigaussian_check,
    formula_curves,
    variogram_curves,
    variogram_maps,
)


@dataclass(frozen=True)
class VariableView:
    """The pictures of one variable's samples in one domain."""

    summary: VariableSummary
    drawn: int  # The maps show this many of the samples.
    maps: Picture
    distribution: Picture
    probability: Picture | None


@dataclass(frozen=True)
class FieldView:
    """The pictures of one Gaussian field's continuity. One for which there are too few pairs is None."""

    continuity: FieldContinuity
    maps: Picture | None
    curves: Picture | None
    bigaussian: Picture | None
    formula: Picture | None  # A covariance table beside the formula that was fitted to it.


@dataclass(frozen=True)
class PopulationView:
    """The page's chapter on the variables that are simulated together in one domain."""

    title: str
    samples: int
    variables: list[VariableView]
    loadings: Picture | None
    fields: list[FieldView]
    trend: Picture | None


@dataclass(frozen=True)
class RockView:
    """The table and pictures of the logged rock types. A picture with too few pairs is None."""

    samples: int
    neighbours: int
    table: Table
    proportions: Picture
    variograms: Picture | None
    left_off: int  # The variograms of this many of the rarest types are not shown.
    contacts: Picture | None


def exploration_page(
    title: str,
    journal: Journal,
    rocks: LoggedRocks | None,
    comparison: DomainComparison,
    populations: Sequence[Exploration],
    sources: Sequence[SourcePairs] = (),
) -> str:
    """Return the page as HTML, with a chapter for each population."""
    return render_page(
        "explore.html",
        title=title,
        journal=journal.entries,
        rocks=_view_rocks(rocks) if rocks else None,
        comparison=view_comparison(comparison),
        sources=source_table(sources),
        pairs={each.title: pair_plots(each) for each in sources if len(each.trusted) > 1},
        chapters=[_view_population(each) for each in populations],
    )


def _view_rocks(rocks: LoggedRocks) -> RockView:
    proportions, contacts, curves = rocks.proportions, rocks.contacts, rocks.variograms
    names = proportions.names
    table = {
        name: {
            "Samples": rocks.samples[code],
            "Holes": rocks.holes[code],
            "Contacts": rocks.contact_counts[code],
            "Samples (%)": round(100 * rocks.sample_shares[code], 1),
            "Declustered (%)": round(100 * proportions.samples[code], 1),
            "Deterministic model (%)": round(100 * proportions.model[code], 1),
        }
        for code, name in enumerate(names)
    }
    return RockView(
        samples=int(rocks.samples.sum()),
        neighbours=contacts.pairs,
        table=table,
        proportions=proportion_bars(proportions, rocks.sample_shares),
        variograms=indicator_plots(names, proportions.samples, curves) if curves else None,
        left_off=max(len(names) - MOST_TYPES, 0),
        contacts=contact_bars(names, contacts) if contacts.samples.any() else None,
    )


def _view_population(found: Exploration) -> PopulationView:
    table = None
    if loadings := found.loadings:
        table = correlation_table(loadings.values, loadings.variables, loadings.factors, "Loading")
    return PopulationView(
        title=found.title,
        samples=found.samples,
        variables=[_view_variable(each) for each in found.variables],
        loadings=table,
        fields=[_view_field(each) for each in found.fields],
        trend=trend_swaths(found.swaths) if found.swaths else None,
    )


def _view_variable(variable: VariableSummary) -> VariableView:
    label = f"{variable.name} ({variable.units})" if variable.units else variable.name
    probability = None
    if variable.probability and variable.trials:
        probability = probability_plot(variable.probability, variable.trials, variable.cap, label)
    return VariableView(
        summary=variable,
        drawn=min(len(variable.raw), MOST_DOTS),
        maps=sample_maps(variable.points, variable.raw, variable.dimension, label),
        distribution=distribution(variable, label),
        probability=probability,
    )


def _view_field(field: FieldContinuity) -> FieldView:
    return FieldView(
        continuity=field,
        maps=variogram_maps(field.maps, field.covariance) if field.maps else None,
        curves=variogram_curves(field.curves, field.covariance) if field.curves else None,
        bigaussian=bigaussian_check(field.bigaussian) if field.bigaussian else None,
        formula=formula_curves(field.covariance, field.formula) if field.formula else None,
    )
