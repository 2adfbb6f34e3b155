"""Block support: the means of nodes, and the discrete Gaussian model for direct blocks."""

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.compiled.lanes import LANES, at, convert, load, load_columns, put, store
from hpcsim.transforms.chain import Chain, Scores
from hpcsim.transforms.normal_score import NormalScore

_RUN = 64  # Blocks that are transposed together: a few cache lines of the output.


@inline
def _transpose(source: np.ndarray, first: int, rows: int, target: np.ndarray, offset: int) -> None:
    """Copy `rows` rows of `source`, from its flat index `first`, to the columns of `target` from `offset`."""
    (count, stride), width, whole = target.shape, source.shape[1], rows - rows % LANES
    for column in range(0, count, LANES):
        for row in range(0, whole, LANES):
            columns = load_columns(source, first + row * width + column, width)
            for n in range(LANES):
                if column + n < count:
                    store(target, (column + n) * stride + offset + row, columns[n])
    for row in range(whole, rows):
        for column in range(count):
            put(target, column * stride + offset + row, at(source, first + row * width + column))


@kernel
def average_blocks(nodes: np.ndarray, per_block: int, blocks: np.ndarray, offset: int) -> None:
    """Fill `blocks` [realization, offset:] with the means of consecutive rows of `nodes` [node, lane]."""
    width, length = nodes.shape[1], len(nodes) // per_block
    means = np.empty((_RUN, width), np.float32)
    for start in range(0, length, _RUN):
        run = min(_RUN, length - start)
        if per_block == 1:
            _transpose(nodes, start * width, run, blocks, offset + start)
            continue
        for block in range(run):
            first = (start + block) * per_block * width
            for column in range(0, width, LANES):
                total = convert(load(nodes, first + column), np.float64)
                for node in range(1, per_block):
                    total += convert(load(nodes, first + node * width + column), np.float64)
                store(means, block * width + column, convert(total * (1 / per_block), np.float32))
        _transpose(means, 0, run, blocks, offset + start)


_STEP, _EDGE = 2.0**-9, 9.0


def block_chain(chain: Chain, deviations: np.ndarray) -> Chain:
    """The discrete Gaussian model: a block with the mean Gaussian value Y has the grade E[phi(Y + s U)].

    U is standard normal, and s^2 is the variance within a block: with a sill of 1, it is 1 - r^2.
    For variables that are back-transformed one by one, the expectation is again a table.
    """
    scores, tables = np.arange(-_EDGE, _EDGE, _STEP), []
    for table, deviation in zip(chain.tables, deviations, strict=False):
        half = int(6 * deviation / _STEP) + 1
        bell = np.exp(-0.5 * (np.arange(-half, half + 1) * _STEP / max(deviation, 1e-9)) ** 2)
        values = np.pad(np.interp(scores, table.scores, table.values), half, mode="edge")
        tables.append(NormalScore(scores[::4], np.convolve(values, bell / bell.sum(), "valid")[::4]))
    return Chain((Scores(tuple(tables)),) if tables else ())


def fixed_points(fields: int) -> np.ndarray:
    """[point, field]: a few points in opposite pairs, with the very mean and covariance of U."""
    from scipy.special import ndtri

    half, rng = max(8, 2 * fields), np.random.default_rng(0)
    magnitudes, best, least = ndtri(0.5 + (np.arange(half) + 0.5) / (2 * half)), np.zeros(0), np.inf
    for _ in range(300):  # Of many Latin hypercubes, the one whose fourth moments are nearest the normal's.
        points = np.column_stack(
            [rng.permutation(magnitudes) * rng.choice([-1, 1], half) for _ in range(fields)]
        )
        variances, axes = np.linalg.eigh(points.T @ points / half)
        points = points @ (axes / np.sqrt(np.maximum(variances, 1e-9))) @ axes.T
        miss = np.square((points**2).T @ points**2 / half - 1 - 2 * np.eye(fields)).sum()
        if variances[0] > 0.05 and miss < least:
            best, least = points, miss
    return np.concatenate([best, -best])
