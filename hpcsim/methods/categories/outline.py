"""The kriged model of signed distances, its measure U of nearness to a contact, and the zone of doubt."""

import numpy as np

from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.windows import tiling, window_of
from hpcsim.kriging.nodes import krige_nodes
from hpcsim.kriging.search import Neighbourhood, SampleSearch
from hpcsim.methods.categories.anisotropy import Rocks
from hpcsim.methods.categories.drawn import add_logged
from hpcsim.parallel.halo import Share
from hpcsim.parallel.team import Team

_CHUNK = 2**17
_KNEE_BINS, _KNEE_RANGE = 200, (0.75, 0.95)


def krige_distances(rocks: Rocks, grid: Grid, blocks: np.ndarray, most: int) -> np.ndarray:
    """Return [2, type, block]: the distances and their signs, by ordinary kriging at the blocks' centres.

    The search has no limit, so no block is left out.
    """
    centres = Grid(grid.origin, grid.spacing, grid.shape, (1, 1, 1), grid.azimuth, grid.dimension)
    distances = np.empty((2, len(rocks.names), len(blocks)), np.float32)
    for covariance in dict.fromkeys(rocks.covariances):
        search = SampleSearch(rocks.points, Neighbourhood(covariance.nearness(), spread=True, for_fit=True))
        for start in range(0, len(blocks), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            kriged = krige_nodes(covariance, search, centres, blocks[chunk], most, True)
            for code in (code for code, own in enumerate(rocks.covariances) if own == covariance):
                distances[0, code, chunk] = kriged.estimate(rocks.distances[code])
                distances[1, code, chunk] = kriged.estimate(np.sign(rocks.distances[code])).clip(-1, 1)
    return distances


def uncertainty(distances: np.ndarray, team: Team) -> tuple[np.ndarray, float]:
    """Return each block's nearness U to a contact, and the greatest depth within any type. Collective.

    U = 1 - min(D, 0) / min D, where D is a block's smallest distance. It is 1 at a contact, and 0 deepest
    inside.
    """
    smallest = distances.min(axis=0)
    depth = max(-min(team.all_gather(float(smallest.min(initial=0)))), 1e-30)
    return 1 + np.minimum(smallest, 0) / np.float32(depth), depth


def knee(u: np.ndarray, team: Team) -> float:
    """Return the default cutoff on U for the zone, where the distribution of U bends most. Collective."""
    counts = team.totals(np.histogram(u, _KNEE_BINS, (0, 1))[0])
    edges = np.arange(1, _KNEE_BINS + 1) / _KNEE_BINS
    return float(edges[np.abs(np.cumsum(counts) / counts.sum() - edges).argmax()].clip(*_KNEE_RANGE))


def probabilities(distances: np.ndarray, gamma: float) -> np.ndarray:
    """Return each type's probability [type, place], in proportion to exp(-distance / `gamma`)."""
    weights = np.exp((distances.min(axis=0) - distances).astype(float) / gamma)
    return (weights / sum(weights)).astype(np.float32)


def outline(
    rocks: Rocks, share: Share, distances: np.ndarray, width: float, in_band: np.ndarray | bool
) -> tuple[BlockField, BlockField]:
    """Return each block's kriged type, and a bit for each type that it may take. Collective.

    Those are the types of the blocks around it and of its samples. Within `width` of a contact, they are also
    the types whose own distance is as near. So are those that are `in_band` [type, block].
    """
    grid, blocks = share.grid, share.part.blocks
    bits = 1 << np.arange(len(distances), dtype=np.min_scalar_type(2 ** len(distances) - 1))
    smallest = distances.min(axis=0)
    near = (distances <= smallest + np.float32(2 * width)) & (smallest > -width) | in_band
    own = distances.argmin(axis=0).astype(np.int16), (near * bits[:, None]).sum(axis=0, dtype=bits.dtype)
    codes = share.gathered(blocks, own[0], -1)
    rivals, first, bit_of = own[1], 0, np.append(bits, bits[:1] * 0)
    for tile, places in share.part.tiles:
        low, high = (corner := tiling(grid).corners[tile]) - 1, corner + tiling(grid).shapes[tile] + 1
        box = np.clip([low, high], 0, grid.shape)
        around = np.pad(bit_of[codes.read(window_of(box))], np.transpose([box[0] - low, high - box[1]])[::-1])
        for _ in range(3):
            around = np.moveaxis(around[:-2] | around[1:-1] | around[2:], 0, -1)
        rivals[first : (first := first + len(places))] |= around.ravel()[places]
    add_logged(share.part, rivals, rocks.points, rocks.codes)
    return codes, share.gathered(blocks, rivals, 0)
