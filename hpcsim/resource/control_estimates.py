"""The grades of blocks as a mine would estimate them, by simple kriging of its grade-control samples.

The kriging is fitted to the realizations themselves, so it suits any transform, trend or geology. A few
small boxes of the first realizations give the blocks' variogram, and the error of a block's mean sample.
Their mean true grade at each kriged one then takes out the conditional bias.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcsim.analysis.calibration import Calibration
from hpcsim.analysis.declustering import probe_points
from hpcsim.compiled.lanes import LANES
from hpcsim.covariance.model import Covariance
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.windows import Window, block_numbers, ends_of, numbers_at, window_of
from hpcsim.kriging.nodes import add_weighted
from hpcsim.kriging.search import nearest
from hpcsim.kriging.solve import krige
from hpcsim.model.grade_control import SampleMesh
from hpcsim.model.model import Model, Output
from hpcsim.resource.boxes import block_indices
from hpcsim.resource.rock import Rock
from hpcsim.resource.sums import METAL, TONNES, Pieces, add_up
from hpcsim.resource.weights import Weights
from hpcsim.results.realizations import Realizations

_NEIGHBOURS = 20  # The sampled blocks that a block is kriged from.
_REACH = 1.6  # Neighbours lie within this many mesh spacings of a window, or within one block.
_PILOT_BOXES, _PILOT_BLOCKS, _PILOT_ROWS = 24, 4000, 24


class _SampledBlocks(NamedTuple):
    """The mean grade-control samples of the blocks in and around a window."""

    indices: np.ndarray  # [block, 3]
    counts: np.ndarray
    means: NDArray[np.float32]  # [block, realization]

    @classmethod
    def read(
        cls, source: Realizations, mesh: SampleMesh, name: str, window: Window, rows: slice
    ) -> "_SampledBlocks":
        """Read a variable's mean samples for the blocks that can be neighbours of a window's blocks."""
        grid, model = source.grid, source.model
        about = _widened(grid, window, _reach(grid, mesh))
        indices = block_indices(about, places := np.flatnonzero(model.domains.active.read(about)))
        counts = mesh.counts(grid, model.domains.nodes, numbers_at(grid, indices))
        means = source.read(Output(mesh.role, name), about, rows)
        means = means.reshape(len(means), -1).take(places[counts > 0], axis=1)
        return cls(indices[counts > 0], counts[counts > 0], means.T)

    def within(self, mask: BlockField) -> "_SampledBlocks":
        """Return only the sampled blocks that are in the `mask`."""
        is_kept = mask.at(self.indices)
        return self if is_kept.all() else _SampledBlocks(*(each[is_kept] for each in self))


@dataclass(frozen=True)
class _Kriging:
    """The simple kriging of one variable in one domain from one mesh of samples."""

    mean: float
    covariance: Covariance  # Of the blocks' grades, along the grid's axes. It has no nugget.
    noise: float  # The variance of one sample about its block's grade, as a share of the sill.
    calibration: Calibration | None = None
    least: float = -np.inf  # No estimate is lower.

    def estimate(self, grid: Grid, targets: np.ndarray, samples: _SampledBlocks) -> NDArray[np.float32]:
        """Return the estimates [block, realization] of the blocks with the indices `targets`."""
        count = samples.means.shape[1]
        kriged, departures = (
            np.zeros((rows, count + -count % LANES), np.float32)
            for rows in (len(targets), len(samples.means))
        )
        if len(departures):
            departures[:, :count] = np.nan_to_num(samples.means - np.float32(self.mean))
            # A neighbour on the very target would take all the weight, whatever its error.
            points, places = (
                np.multiply(each, grid.spacing, order="C") for each in (samples.indices, targets + 1e-6)
            )
            found = nearest(points, places, min(_NEIGHBOURS, len(points)), self.covariance.nearness())
            weights = krige(self.covariance, places, points, found, noise=self.noise / samples.counts).weights
            add_weighted(found, weights, departures, kriged)
        kriged += np.float32(self.mean)
        if self.calibration:
            self.calibration.apply(kriged, self.least)
        return kriged[:, :count]


@dataclass(frozen=True, eq=False)
class Estimates:
    """The kriged grades of blocks from one mesh of grade-control samples.

    Fixed domains are kriged apart, and simulated rock types as one.
    """

    mesh: SampleMesh
    krigings: Mapping[str, list[tuple[BlockField, _Kriging]]] = field(repr=False)

    def of(self, rock: Rock, name: str, places: np.ndarray) -> NDArray[np.float32]:
        """Return a variable's estimates [realization, block] at some `places` in a rock's window.

        A grade of a product is given times the product's mass.
        """
        assert rock.source is not None
        window, rows = rock.parts.window, slice(rock.realizations.start, rock.realizations.stop)
        samples, targets = (
            _SampledBlocks.read(rock.source, self.mesh, name, window, rows),
            block_indices(window, places),
        )
        found = np.full((len(places), len(rock.realizations)), np.nan, np.float32)
        for mask, kriging in self.krigings[name]:
            if (is_own := mask.at(targets)).any():
                found[is_own] = kriging.estimate(rock.grid, targets[is_own], samples.within(mask))
        return np.ascontiguousarray(found.T)


def per_tonne(rock: Rock, name: str, blocks: np.ndarray, count: int) -> np.ndarray:
    """Return a variable's true mean [realization, block] over the simulated rock, barren types included.

    `blocks` gives each part the number of its block, from 0 to below `count`, or -1 to leave it out. A grade
    of a product is given times the product's mass.
    """
    sums = np.zeros((len(rock.realizations), count, 1, 3))
    add_up(sums, Pieces.whole(blocks), rock.tonnes, rock.mass(name), rock.grade(name))
    full = rock.full_mass if rock.values.variables[name].is_recovered else 1
    with np.errstate(invalid="ignore"):
        return np.asarray(full * sums[:, :, 0, METAL] / sums[:, :, 0, TONNES])


def fit_estimates(source: Realizations, weights: Weights, meshes: Sequence[SampleMesh]) -> list[Estimates]:
    """Fit the kriging of each grade from each of the `meshes`, of which the first has all the grades."""
    from hpcsim.analysis.variograms.ensemble import block_covariance

    krigings: list[dict[str, list[tuple[BlockField, _Kriging]]]] = [
        {name: [] for name in mesh.names} for mesh in meshes
    ]
    rows = slice(0, min(source.model.ensemble.realizations, _PILOT_ROWS))
    for mask in _populations(source.model):
        pilots = [*_pilots(source, weights, mask, meshes[0], rows)]
        for name in meshes[0].names if pilots else ():
            indices, truths = zip(*((each.indices, each.truths[name]) for each in pilots), strict=True)
            covariance = block_covariance(source.grid, np.vstack(indices), np.vstack(truths))
            for mesh, own in zip(meshes, krigings, strict=True):
                if name in own:
                    samples = [
                        _SampledBlocks.read(source, mesh, name, p.window, rows).within(mask) for p in pilots
                    ]
                    own[name].append((mask, _calibrated(source.grid, covariance, pilots, name, samples)))
    return [*map(Estimates, meshes, krigings)]


class _PilotBox(NamedTuple):
    """Some blocks of one window, with the true grades [block, realization] that kriging is fitted to."""

    window: Window
    indices: np.ndarray
    truths: dict[str, np.ndarray]


def _populations(model: Model) -> list[BlockField]:
    """Return the masks of the blocks that are kriged together: each fixed domain, or all the ground."""
    if model.categories.is_drawn:
        return [model.domains.active]
    return [mask for mask in map(model.domains.mask, range(len(model.domains.names))) if mask.count]


def _pilots(
    source: Realizations, weights: Weights, mask: BlockField, mesh: SampleMesh, rows: slice
) -> Iterator[_PilotBox]:
    """Yield small windows of blocks from all over the `mask`, or one that holds it all if as cheap."""
    grid, random, taken = source.grid, np.random.default_rng(0), np.zeros(0, np.int64)
    half = np.maximum(_reach(grid, mesh), 3 if grid.dimension == 3 else 6)
    windows = [window_of(mask.box)]
    if np.diff(mask.box, axis=0).prod() > _PILOT_BOXES * np.prod(4 * half + 1):
        centres = np.rint(grid.to_indices(probe_points(mask, _PILOT_BOXES))).astype(np.int64)
        windows = [_widened(grid, window_of(np.array([each, each + 1])), half) for each in centres]
    for window in windows:
        places = np.flatnonzero(mask.read(window))
        places = places[~np.isin(block_numbers(grid, window)[places], taken)]
        places = np.sort(random.permutation(places)[: _PILOT_BLOCKS // len(windows)])
        rock = weights.weigh(source, window, rows)
        blocks = np.full(rock.parts.blocks, -1)
        blocks[places] = np.arange(len(places))
        blocks = np.where(rock.parts.is_unsimulated, -1, blocks[rock.parts.places])
        indices = block_indices(window, places)
        taken = np.append(taken, numbers_at(grid, indices))
        if len(places):
            yield _PilotBox(
                window, indices, {n: per_tonne(rock, n, blocks, len(places)).T for n in mesh.names}
            )


def _calibrated(
    grid: Grid,
    covariance: Covariance,
    pilots: Sequence[_PilotBox],
    name: str,
    samples: Sequence[_SampledBlocks],
) -> _Kriging:
    """Return a variable's kriging, with its samples' error and its conditional bias fitted to the pilots."""
    truths = np.vstack([each.truths[name] for each in pilots])
    if not (is_known := np.isfinite(truths)).any():
        return _Kriging(0.0, covariance, 1.0)
    errors = []
    for pilot, own in zip(pilots, samples, strict=True):
        numbers = numbers_at(grid, pilot.indices), numbers_at(grid, own.indices)
        _, blocks, sampled = np.intersect1d(*numbers, return_indices=True)
        errors.append(
            (own.counts[sampled, None] * (own.means[sampled] - pilot.truths[name][blocks]) ** 2).ravel()
        )
    squares, known = np.concatenate(errors), truths[is_known]
    squares = squares[np.isfinite(squares)]
    noise = squares.mean() / known.var() if len(squares) and known.var() else 1.0
    plain = _Kriging(float(known.mean()), covariance, float(noise))
    pairs = zip(pilots, samples, strict=True)
    kriged = np.vstack([plain.estimate(grid, pilot.indices, own) for pilot, own in pairs])[is_known]
    least = 0.0 if known.min() >= 0 else -np.inf
    return replace(plain, calibration=Calibration.of(kriged.astype(float), known), least=least)


def _reach(grid: Grid, mesh: SampleMesh) -> np.ndarray:
    """Return how many blocks beyond a window its neighbours can lie, along x, y and z."""
    sides = [ceil(_REACH * own / side) for own, side in zip(mesh.spacing, grid.spacing, strict=False)]
    return np.array([*sides, 0][:3])


def _widened(grid: Grid, window: Window, margins: np.ndarray) -> Window:
    """Return a window that is larger by `margins` blocks along x, y and z, as far as the grid goes."""
    box = np.array(ends_of(window))[::-1].T
    return window_of((box + np.array([-margins, margins])).clip(0, grid.shape))
