"""The pictures that compare domains, and that compare variables, on the page of `hpcsim explore`."""

from dataclasses import dataclass

from hpcsim.exploration.findings import BetweenDomains, BetweenVariables, DomainComparison
from hpcsim.report.pages.comparison_figures import (
    MOST_SCATTERED,
    box_plots,
    contact_plots,
    correlation_table,
    quantile_plots,
    scatter_matrix,
)
from hpcsim.report.pages.pictures import Picture, labelled


@dataclass(frozen=True)
class DomainsView:
    """The pictures that compare one variable between the domains."""

    name: str
    boxes: Picture
    quantiles: Picture | None
    contacts: Picture | None


@dataclass(frozen=True)
class VariablesView:
    """The pictures that compare the variables within one domain."""

    domain: str
    scatter: Picture
    correlations: Picture | None  # Only where the variables are too many for the scatter matrix.


@dataclass(frozen=True)
class ComparisonView:
    """The page's two chapters of comparisons: between domains, and between variables."""

    between_domains: list[DomainsView]
    left_off: int  # This many contacts, which have the fewest samples, are not shown.
    between_variables: list[VariablesView]


def view_comparison(comparison: DomainComparison) -> ComparisonView:
    """Draw the pictures of a comparison."""
    return ComparisonView(
        [_view_domains(each, comparison.units[each.name]) for each in comparison.between_domains],
        comparison.left_off,
        [_view_variables(each, comparison.units) for each in comparison.between_variables],
    )


def _view_domains(found: BetweenDomains, units: str | None) -> DomainsView:
    label = labelled(found.name, units)
    return DomainsView(
        name=found.name,
        boxes=box_plots(found.spreads, label),
        quantiles=quantile_plots(found.spreads, found.pairs, label) if found.pairs else None,
        contacts=contact_plots(found.profiles, label) if found.profiles else None,
    )


def _view_variables(found: BetweenVariables, units: dict[str, str | None]) -> VariablesView:
    names, ranks = list(units), found.rank_correlations
    labels = [labelled(name, units[name], 12) for name in names]
    table = None
    if len(names) > MOST_SCATTERED:
        table = correlation_table(ranks, names, names, "Rank correlation")
    return VariablesView(found.domain, scatter_matrix(found.raw, ranks, labels), table)
