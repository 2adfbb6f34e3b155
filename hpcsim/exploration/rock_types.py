"""Statistics of the logged samples of a job that simulates its rock types."""

import numpy as np

from hpcsim.analysis.rock_statistics import Proportions, sample_statistics
from hpcsim.exploration.findings import LoggedRocks
from hpcsim.model.model import Model


def logged_rocks(model: Model, declustered: np.ndarray, modelled: np.ndarray) -> LoggedRocks:
    """Return the counts, contacts and indicator variograms of the logged rock types.

    `declustered` and `modelled` give each type's share by the samples and in the deterministic model.
    """
    points, codes = model.categories.logged()
    holes, names = model.categories.logged_holes(), model.domains.names
    counts = np.bincount(codes, minlength=len(names))
    contacts, variograms = sample_statistics(names, model.coordinates.grid, points, codes)
    return LoggedRocks(
        samples=counts,
        holes=np.array([len(np.unique(holes[codes == code])) for code in range(len(names))]),
        contact_counts=np.rint(contacts.samples.sum(axis=1) * contacts.pairs).astype(int),
        sample_shares=counts / len(codes),
        proportions=Proportions(names, declustered, modelled, np.zeros((0, len(names)))),
        contacts=contacts,
        variograms=variograms,
    )
