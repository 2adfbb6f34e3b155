"""Contact analysis: where domains meet, and how a variable changes across those contacts."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from hpcsim.analysis.declustering import automatic_size
from hpcsim.exploration.assays import Joined
from hpcsim.exploration.findings import ContactProfile
from hpcsim.io.tables import label_key
from hpcsim.job.schema import Job, SoftBoundary
from hpcsim.methods.categories.distances import distances_to
from hpcsim.model.model import Model

_CLASSES = 8  # Each side has this many classes of distance.
_LEAST_SAMPLES = 5  # A contact needs this many on each side.


@dataclass(frozen=True)
class Contact:
    """The boundary between two domains, with the distances of their samples from it."""

    codes: tuple[int, int]
    distances: tuple[np.ndarray, np.ndarray]  # From each domain's samples to the other domain.
    span: float  # Its profiles reach this far on each side.
    soft: list[SoftBoundary]


def contacts_of(job: Job, model: Model, joined: dict[int, Joined]) -> list[Contact]:
    """Return the contacts between domains, beginning with the one that is nearest to the most samples."""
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
            # A profile goes as far as the thinner of the two domains does.
            span = max(
                min(np.quantile(each, 0.8) for each in near),
                4 * finest,
                *(2 * each.distance for each in given),
            )
            found.append((count, Contact((a, b), sides, float(span), given)))
    return [contact for _, contact in sorted(found, key=lambda pair: -pair[0])]


def contact_profile(contact: Contact, model: Model, joined: dict[int, Joined], name: str) -> ContactProfile:
    """Return a variable's mean raw value in classes of distance on both sides of a contact."""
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
