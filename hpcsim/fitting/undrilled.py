"""The warning that much of a domain or rock type lies in ground which no hole has tested."""

from collections.abc import Sequence

import numpy as np

from hpcsim.analysis.declustering import automatic_size, probe_points
from hpcsim.errors import rounded
from hpcsim.fitting.ground import GeologySetting
from hpcsim.geometry.grid import Grid
from hpcsim.inputs.reading import Inputs
from hpcsim.journal import Journal
from hpcsim.kriging.search import Neighbourhood, SampleSearch, nearest
from hpcsim.methods.categories import Categories
from hpcsim.model.grades import GradeModel

_REACH = 2  # Ground is untested if it lies more than this many drill spacings from every sample.
_NOTABLE_SHARE = 0.25
_LEAST_SAMPLES = 10  # Fewer have no spacing to speak of.
_PROBES = 4000  # The points or blocks on which a share is measured.


def warn_of_undrilled_domain(inputs: Inputs, sets: Sequence[GradeModel]) -> None:
    """Warn if much of a fixed domain lies far from the samples of all the `sets` of grades in it."""
    grid, code = inputs.grid, sets[0].code
    samples = max((each.conditioning.samples for each in sets), key=len)
    points, probes = samples.points, probe_points(inputs.categories.possible(code), _PROBES)
    if len(points) < _LEAST_SAMPLES or (grid.block_of(points) < 0).all():  # Off-grid has its own warning.
        return
    is_far, reach = _untested(probes, points, samples.hole_numbers, grid)
    name = inputs.domains.names[code] if inputs.domains.is_named else "the simulated ground"
    _warn(inputs.journal, name, float(is_far.mean()), reach)


def warn_of_undrilled_types(ground: GeologySetting, geology: Categories, names: Sequence[str]) -> None:
    """Warn of each rock type with grades that has much of its expected volume far from the logs. Collective.

    The same blocks are probed, and their volumes are summed as integers, on any number of ranks.
    """
    part, chances = [*geology.maps()][geology.map_roles.index("probability")]
    grid, team = ground.share.grid, ground.share.team
    scattered = part.blocks * 0.6180339887498949 % 1  # The golden ratio spreads these evenly from 0 to 1.
    is_probed = scattered < _PROBES * len(names) * 10 / geology.active.count
    centres = grid.to_world(grid.block_indices(part.blocks[is_probed]))
    is_far, reach = _untested(centres, geology.logged()[0], geology.logged_holes(), grid)
    volumes = np.rint(1000.0 * chances[:, is_probed] * part.values_of(ground.volumes)[is_probed])
    far, whole = (team.totals(each.sum(axis=1)) for each in (volumes[:, is_far], volumes))
    for code, name in enumerate(names):
        if team.leads and ground.job.variables and whole[code] and code not in geology.barren:
            _warn(ground.journal, name, float(far[code] / whole[code]), reach)


def _untested(
    places: np.ndarray, samples: np.ndarray, holes: np.ndarray, grid: Grid
) -> tuple[np.ndarray, float]:
    """Return a mask of the `places` that are far from all `samples`, and the distance that counts as far."""
    reach = _REACH * max(_wide_spacing(samples, holes, grid.dimension), *grid.spacing[: grid.dimension])
    if not len(places):
        return np.zeros(0, bool), reach
    return np.linalg.norm(places - samples[nearest(samples, places)[:, 0]], axis=1) > reach, reach


def _wide_spacing(points: np.ndarray, holes: np.ndarray, dimension: int) -> float:
    """Return the drill spacing in the sparser part of the drilling.

    That is the width of a declustering cell, which a few scout holes can make far too large. So it is held
    to the distance within which nine samples in ten have another hole.
    """
    width = float(automatic_size(points, dimension)[0])
    if not 1 < len(np.unique(holes)) < len(points) / 2:  # One hole, or samples that name none.
        return width
    search = SampleSearch(points, Neighbourhood(np.eye(3)), holes)
    some = slice(None, None, len(points) // 500 + 1)
    others = search.find(points[some], 1, search.holes[some])[:, 0]
    return min(width, float(np.quantile(np.linalg.norm(points[others] - points[some], axis=1), 0.9)))


def _warn(journal: Journal, name: str, share: float, reach: float) -> None:
    if share >= _NOTABLE_SHARE:
        journal.warn(
            f"No hole has tested {share:.0%} of {name}: that ground is more than {rounded(reach, 2)} from "
            "every sample, which is about twice the drill spacing, and yet it is counted.",
            subject=name,
            affects=("tonnage", "metal"),
            effect=share / max(1 - share, 0.01),  # The untested ground, over that which the holes support.
            answer="mask.max_distance",
            remedy="Set mask.max_distance to about the drill spacing, or bound the ore with wireframes.",
            topic="Much of the counted ground is far from every sample",
        )
