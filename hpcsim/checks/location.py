"""Whether grades are in the right place: swaths, and the grid's position over the samples."""

from typing import NamedTuple

import numpy as np

from hpcsim.analysis.declustering import automatic_size
from hpcsim.checks.findings import Check, Swath
from hpcsim.covariance.model import Covariance
from hpcsim.errors import rounded
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid, turn
from hpcsim.kriging.search import Neighbourhood, SampleSearch, nearest
from hpcsim.kriging.solve import krige, weighted_sum

_SLICES, _LEAST_NODES = 16, 20


class _Slices(NamedTuple):
    """The slice that each of some places lies in, counted from 1. Places beyond the ends are in none."""

    numbers: np.ndarray
    size: int

    @classmethod
    def of(cls, edges: np.ndarray, places: np.ndarray) -> "_Slices":
        return cls(edges.searchsorted(places, "right") - (places == edges[-1]), len(edges) - 1)

    def totals(self, values: np.ndarray | None = None) -> np.ndarray:
        """Return the sum of the `values` in each slice, or the number of its places."""
        return np.bincount(self.numbers, values, self.size + 2)[1:-1]

    def means(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the weighted mean of the `values` in each slice."""
        return self.ratios(values * weights, weights)

    def ratios(self, metal: np.ndarray, mass: np.ndarray) -> np.ndarray:
        """Return each slice's metal over its mass, or NaN where it has no mass."""
        masses, sums = self.totals(mass), self.totals(metal)
        return np.divide(sums, masses, out=np.full(self.size, np.nan), where=masses > 1e-12)


def swaths(
    subject: tuple[str, str],
    grid: Grid,
    model: Covariance,
    samples: tuple[np.ndarray, np.ndarray, np.ndarray],
    nodes: np.ndarray,
    simulated: np.ndarray,
    masses: tuple[np.ndarray, np.ndarray] | None = None,
) -> tuple[list[Swath], list[Check]]:
    """Compare the means of slices with those of the samples, kriged with the shape of the Gaussian `model`.

    `samples` are points, values and weights. Any `masses` are those of the samples and of the `simulated`
    nodes. Mass and metal are then kriged apart, and a slice's grade is its metal over its mass.
    """
    points, values, weights = samples
    found = SampleSearch(points, Neighbourhood(model.nearness(), spread=True)).find(
        nodes, min(24, len(points))
    )
    mass, drawn_mass = masses or (np.ones(len(values)), np.ones(simulated.shape))
    kriging = krige(model, nodes, points, found, ordinary=True).weights
    kriged_metal, kriged_mass = (weighted_sum(kriging, found, each) for each in (mass * values, mass))
    closest = nearest(points, nodes, 1, model.nearness())[:, 0]
    pictures, errors, spreads, shifts = [], [0.0], [0.0], [0.0]
    places = [""]
    for axis in range(grid.dimension):
        at_nodes, at_samples = (grid.to_indices(each)[:, axis] for each in (nodes, points))
        first, last = np.rint([at_nodes.min(), at_nodes.max()])
        edges = np.arange(first, last + (width := np.ceil((last - first + 1) / _SLICES)) + 1, width) - 0.5
        if len(edges) < 3:
            continue
        centres = grid.origin[axis] + grid.spacing[axis] * (edges[1:] + edges[:-1]) / 2
        of_nodes, of_samples = _Slices.of(edges, at_nodes), _Slices.of(edges, at_samples)
        drawn = np.array([*map(of_nodes.means, simulated, drawn_mass)])
        references = (
            of_nodes.means(values[closest], mass[closest]),
            of_nodes.ratios(kriged_metal, kriged_mass),
        )
        sampled, counts = of_samples.means(values, weights), of_samples.totals()
        pictures.append(Swath("xyz"[axis], centres, sampled, *references, drawn, counts))
        has_mass = np.isfinite(drawn).all(axis=0) & np.isfinite(references[1])
        if (full := has_mass & (of_nodes.totals() >= _LEAST_NODES)).any():
            gaps = (drawn.mean(axis=0) - references[1])[full]
            errors.append(np.sqrt(np.mean(gaps**2)))
            at = np.flatnonzero(full)[np.abs(gaps).argmax()]
            places.append(
                f", and most in the slice at {'xyz'[axis]} = {rounded(centres[at], 7)}, where it is "
                f"{rounded(drawn[:, at].mean(), 3)} against {rounded(references[1][at], 3)}"
            )
            shifts.append(np.average(np.abs(gaps), weights=of_nodes.totals()[full]))
            spreads.append(np.sqrt(drawn.var(axis=0)[full].mean()))
    scale, worst = max(np.abs(kriged_metal).sum() / kriged_mass.sum(), 1e-300), int(np.argmax(errors))
    finding = f"Slice by slice, the realizations' mean is {errors[worst] / scale:.1%} off the kriged model's"
    finding += places[worst]
    advice = "There may be a trend, or ground with few samples. Try `trend`, split the domain, or mask it."
    error, limit = errors[worst] / scale, 0.1 + spreads[worst] / scale
    check = Check.of("swath", subject, error, limit, finding, advice, effect=shifts[worst] / scale)
    return pictures, [check] if pictures else []


def position(
    subject: tuple[str, str],
    mask: BlockField,
    points: np.ndarray,
    nodes: np.ndarray,
    chosen: np.ndarray,
) -> Check:
    """Check that the grid is not shifted from the samples at `points`.

    A shift leaves samples outside their domain's blocks, and as much of the domain without samples. Either
    alone is ordinary: a grid may be a window on the drilling, or reach past it. The `chosen` samples give the
    drill spacing.
    """
    grid = mask.grid
    outside = 1 - np.mean(mask.at_blocks(grid.block_of(points)))
    mesh = automatic_size(points[chosen], grid.dimension)[0]
    undrilled = np.mean(np.linalg.norm(points[nearest(points, nodes)[:, 0]] - nodes, axis=1) > mesh)
    if grid.dimension == 3:  # Holes are far apart beside the levels that they leave unsampled.
        levels = turn(points, grid.axes)[:, 2]
        margin = max(grid.spacing[2], 0.05 * np.ptp(levels))
        undrilled = max(
            undrilled, np.mean((nodes[:, 2] < levels.min() - margin) | (nodes[:, 2] > levels.max() + margin))
        )
    finding = (
        f"{outside:.0%} of the samples lie outside the domain's blocks, "
        f"and {undrilled:.0%} of the domain is undrilled"
    )
    advice = (
        "The grid seems shifted. Check grid.origin, which is the centre of the first block, and the azimuth."
    )
    return Check.of(
        "grid_position",
        subject,
        min(outside, undrilled),
        0.08,
        finding,
        advice,
        effect=min(outside, undrilled),
    )
