"""What the page of `hpcsim explore` shows between domains, and between the variables of each."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from hpcsim.analysis.checks.distributions import rank_correlations
from hpcsim.analysis.declustering import automatic_size
from hpcsim.io.tables import label_key
from hpcsim.job.schema import Job, SoftBoundary
from hpcsim.methods.categories.distances import distances_to
from hpcsim.model.model import Model
from hpcsim.report.pages.assays import Assays, Joined
from hpcsim.report.pages.comparison_figures import (
    MOST_SCATTERED,
    ContactProfile,
    box_plots,
    contact_plots,
    correlation_table,
    quantile_plots,
    scatter_matrix,
)
from hpcsim.report.pages.pictures import Picture, labelled

MOST_CONTACTS = 6  # Besides which every soft one is shown.
_CLASSES = 8  # Of distance, on each side.
_LEAST_SAMPLES = 5  # On each side of a contact.


@dataclass(frozen=True)
class Contact:
    codes: tuple[int, int]
    distances: tuple[np.ndarray, np.ndarray]  # From each place of either domain to the other domain.
    span: float  # Of its plot, on each side.
    soft: list[SoftBoundary]


@dataclass(frozen=True)
class DomainsView:
    """One variable in all domains."""

    name: str
    boxes: Picture
    quantiles: Picture | None
    contacts: Picture | None


@dataclass(frozen=True)
class VariablesView:
    """All variables in one domain."""

    domain: str
    scatter: Picture
    correlations: Picture | None  # Where the variables are too many for the scatter matrix.


@dataclass(frozen=True)
class Comparison:
    between_domains: list[DomainsView]
    left_off: int  # The contacts with the fewest samples.
    between_variables: list[VariablesView]


def comparison_of(job: Job, model: Model, assays: list[Assays]) -> Comparison:
    names, domains = list(model.units), model.domains.names
    codes = dict.fromkeys(each.code for each in assays)
    joined = {code: Joined.of([each for each in assays if each.code == code], names) for code in codes}
    contacts = contacts_of(job, model, joined) if len(joined) > 1 else []
    shown = [each for rank, each in enumerate(contacts) if rank < MOST_CONTACTS or each.soft]
    largest = sorted(joined, key=lambda code: -len(joined[code].points))[:4]
    pairs = [each.codes for each in shown] or [*combinations(sorted(largest), 2)]
    between_domains = []
    for name in names:
        own = {domains[each.code]: each for each in assays if each.name == name}
        if len(own) < 2:
            continue
        label = labelled(name, model.units[name])
        both = [(domains[a], domains[b]) for a, b in pairs if domains[a] in own and domains[b] in own]
        profiles = [contact_profile(each, model, joined, name) for each in shown]
        profiles = [each for each in profiles if each.counts.any(axis=1).all()]
        quantiles = quantile_plots(own, both, label) if both else None
        plots = contact_plots(profiles, label) if profiles else None
        between_domains.append(DomainsView(name, box_plots(own, label), quantiles, plots))
    between_variables = []
    labels = [labelled(name, model.units[name], 12) for name in names]
    for code, (_, raw, weights) in joined.items() if len(names) > 1 else ():
        ranks = rank_correlations(raw, weights)
        if np.isfinite(ranks).sum() > len(names):
            table = None
            if len(names) > MOST_SCATTERED:
                table = correlation_table(ranks, names, names, "Rank correlation")
            between_variables.append(VariablesView(domains[code], scatter_matrix(raw, ranks, labels), table))
    return Comparison(between_domains, len(contacts) - len(shown), between_variables)


def contacts_of(job: Job, model: Model, joined: dict[int, Joined]) -> list[Contact]:
    """Domains that meet, with those first whose contact is the nearest one to the most samples."""
    grid, keys = model.coordinates.grid, [label_key(name) for name in model.domains.names]
    points = np.vstack([each.points for each in joined.values()])
    owners = np.repeat([*joined], [len(each.points) for each in joined.values()])
    finest = grid.node_spacing[: grid.dimension].min()
    limit = max(
        3 * automatic_size(points, grid.dimension)[0], 4 * finest, *(3 * each.distance for each in job.soft)
    )
    distances = np.full((len(keys), len(points)), np.inf)
    for code in joined:
        distances[code, owners != code] = distances_to(model.categories, code, points[owners != code], limit)
    nearest = np.where(np.isfinite(distances).any(axis=0), distances.argmin(axis=0), -1)
    found = []
    for a, b in combinations(joined, 2):
        sides = distances[b, owners == a], distances[a, owners == b]
        given = [each for each in job.soft if {*map(label_key, each.between)} == {keys[a], keys[b]}]
        near = [side[np.isfinite(side)] for side in sides]
        count = np.count_nonzero(nearest[owners == a] == b) + np.count_nonzero(nearest[owners == b] == a)
        if (count or given) and min(map(len, near)) >= _LEAST_SAMPLES:
            # As far as the thinner of the two goes.
            span = max(
                min(np.quantile(each, 0.8) for each in near),
                4 * finest,
                *(2 * each.distance for each in given),
            )
            found.append((count, Contact((a, b), sides, float(span), given)))
    return [contact for _, contact in sorted(found, key=lambda pair: -pair[0])]


def contact_profile(contact: Contact, model: Model, joined: dict[int, Joined], name: str) -> ContactProfile:
    counts, distances, means = np.zeros((3, 2, _CLASSES))
    for side, (code, apart) in enumerate(zip(contact.codes, contact.distances, strict=True)):
        values = joined[code].raw[:, list(model.units).index(name)]
        kept = np.isfinite(values) & (apart < contact.span)
        classes = (apart[kept] / contact.span * _CLASSES).astype(int)
        counts[side] = np.bincount(classes, minlength=_CLASSES)
        for table, each in ((distances, apart), (means, values)):
            table[side] = np.bincount(classes, each[kept], _CLASSES) / np.maximum(counts[side], 1)
    first, second = (model.domains.names[code] for code in contact.codes)
    soft = next((each.distance for each in contact.soft if each.holds_for(name)), None)
    return ContactProfile((first, second), counts, distances, means, contact.span, soft)
