"""Comparisons of each variable between domains, and of the variables within each domain."""

from itertools import combinations

import numpy as np

from hpcsim.analysis.correlation import rank_correlations
from hpcsim.exploration.assays import Assays, Joined
from hpcsim.exploration.contacts import contact_profile, contacts_of
from hpcsim.exploration.findings import BetweenDomains, BetweenVariables, DomainComparison, DomainDistribution
from hpcsim.exploration.statistics import quantiles
from hpcsim.job.schema import Job
from hpcsim.model.model import Model

_MOST_CONTACTS = 6  # Every soft contact gets a profile besides these.


def comparison_of(job: Job, model: Model, assays: list[Assays]) -> DomainComparison:
    """Return the distributions, contact profiles and correlations of the assays of all domains."""
    names, domains = list(model.units), model.domains.names
    codes = dict.fromkeys(each.code for each in assays)
    joined = {code: Joined.of([each for each in assays if each.code == code], names) for code in codes}
    contacts = contacts_of(job, model, joined) if len(joined) > 1 else []
    kept = [each for rank, each in enumerate(contacts) if rank < _MOST_CONTACTS or each.soft]
    largest = sorted(joined, key=lambda code: -len(joined[code].points))[:4]
    pairs = [each.codes for each in kept] or [*combinations(sorted(largest), 2)]
    between_domains = []
    for name in names:
        spreads = {domains[each.code]: _spread(each) for each in assays if each.name == name}
        if len(spreads) < 2:
            continue
        both = [(domains[a], domains[b]) for a, b in pairs if domains[a] in spreads and domains[b] in spreads]
        profiles = [contact_profile(each, model, joined, name) for each in kept]
        profiles = [each for each in profiles if each.counts.any(axis=1).all()]
        between_domains.append(BetweenDomains(name, spreads, both, profiles))
    between_variables = []
    for code, (_, raw, weights) in joined.items() if len(names) > 1 else ():
        ranks = rank_correlations(raw, weights)
        if np.isfinite(ranks).sum() > len(names):
            between_variables.append(BetweenVariables(domains[code], raw, ranks))
    return DomainComparison(dict(model.units), between_domains, len(contacts) - len(kept), between_variables)


def _spread(assays: Assays) -> DomainDistribution:
    """Return the declustered mean, extremes and percentiles of a variable's raw values."""
    values, weights = assays.weighed
    mean = float(np.average(values, weights=weights))
    percentiles = quantiles(values, weights, [*np.arange(1, 100) / 100])
    return DomainDistribution(assays.raw, (values.min(), values.max()), mean, percentiles)
