"""Base models: grids filled from the samples, whose autocovariance becomes a covariance table."""

from collections.abc import Callable

import numpy as np

from hpcsim.analysis.spacing import nearest_gaps
from hpcsim.geometry.grid import Grid, turn
from hpcsim.kriging.search import Neighbourhood, SampleSearch, lie_down_holes, nearest

# Both are by dimension. Cells much finer than the samples' spacing add nothing to a table but its size.
_CELLS_PER_SAMPLE, _MOST_CELLS = {2: 200, 3: 100}, {2: 90_000, 3: 600_000}
_MOST_LEVELS = 96  # The most layers of cells along drill holes.


def make_base(
    kind: str,
    points: np.ndarray,
    values: np.ndarray,
    holes: np.ndarray,
    grid: Grid,
    window: str | list[list[float]],
    cells: int | None = None,
) -> tuple[Grid, np.ndarray]:
    """Interpolate the samples onto a new grid, and return that grid with its values [z, y, x].

    `kind` names the interpolator, among `FILLERS`. The `window` is "all" for the samples' bounding box,
    "dense" for its densely sampled part, with NaN elsewhere, or the two corners of a box. The new grid has
    about `cells` cells. It is rotated as `grid` is, unless corners are given.
    """
    if not isinstance(window, str):
        grid = Grid.of(grid.origin[: grid.dimension], [1] * grid.dimension, [1] * grid.dimension)
    cells = cells or min(_CELLS_PER_SAMPLE[grid.dimension] * len(points), _MOST_CELLS[grid.dimension])
    frame = _frame(points, grid, window, cells)
    inside = _dense_cells(points, frame) if window == "dense" else np.ones(frame.shape[::-1], bool)
    centres = frame.to_world(frame.block_indices(np.flatnonzero(inside)))
    filled = np.full(inside.shape, np.nan)
    filled[inside] = FILLERS[kind](points, values, holes, centres)
    return frame, filled


def _frame(points: np.ndarray, grid: Grid, window: str | list[list[float]], cells: int) -> Grid:
    """Return a grid of about `cells` square cells that covers the `window`.

    Where the samples lie along drill holes, the cells are about as high as the samples are long.
    """
    n, rotated = grid.dimension, turn(points, grid.axes)
    low, high = (
        (rotated.min(axis=0)[:n], rotated.max(axis=0)[:n]) if isinstance(window, str) else np.array(window)
    )
    sides = np.maximum(high - low, 1e-6 * np.max(high - low))
    shape = np.ones(n)
    free = sides > 1e-3 * sides.max()
    if n == 3 and lie_down_holes(points):
        length = np.median(nearest_gaps(points))
        shape[2], free[2] = np.clip(np.ceil(sides[2] / length), 1, _MOST_LEVELS), False
    if free.any():
        cell = (sides[free].prod() * shape.prod() / cells) ** (1 / free.sum())
        shape[free] = np.ceil(sides[free] / cell).clip(1, 2000)
    spacing = np.where(shape > 1, sides / shape, sides.max())
    first = np.append((low + high - spacing * (shape - 1)) / 2, np.zeros(3 - n))
    return Grid.of(
        (first @ grid.axes)[:n].tolist(), spacing.tolist(), shape.astype(int).tolist(), None, grid.azimuth
    )


def _dense_cells(points: np.ndarray, frame: Grid) -> np.ndarray:
    """Return a mask [z, y, x] of the cells of `frame` that lie in densely sampled ground.

    Each sample has a radius: the distance to the farthest cell that it is the nearest sample of. A cell is
    dense if most cells around it are within the upper quartile of those radii from a sample.
    """
    from scipy import ndimage

    centres = frame.to_world(frame.block_indices(np.arange(frame.blocks)))
    owners = nearest(points, centres)[:, 0]
    distances = np.linalg.norm(points[owners] - centres, axis=1)
    radii = np.zeros(len(points))
    np.maximum.at(radii, owners, distances)
    usual = np.quantile(radii[radii > 0], 0.75) if radii.any() else 0.0
    drilled = (distances <= usual).reshape(frame.shape[::-1])
    sides = (1, *(int(4 * usual / frame.spacing[axis]) | 1 for axis in (1, 0)))
    dense = ndimage.uniform_filter(drilled.astype(float), sides, mode="reflect") >= 0.6
    return dense if dense.sum() >= 0.1 * drilled.sum() else drilled


def _nearest(points: np.ndarray, values: np.ndarray, holes: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return the value of the nearest sample at each of the cells' `centres`."""
    return values[nearest(points, centres)[:, 0]]


def _inverse_distance(
    points: np.ndarray, values: np.ndarray, holes: np.ndarray, centres: np.ndarray
) -> np.ndarray:
    """Return the inverse-distance-squared mean of eight nearby samples at each of the cells' `centres`."""
    found = SampleSearch(points, Neighbourhood(np.eye(3), spread=True, for_fit=True)).find(
        centres, min(8, len(points))
    )
    weights = np.column_stack(
        [1 / (np.square(points[each] - centres).sum(axis=1) + 1e-30) for each in found.T]
    )
    return (weights * values[found]).sum(axis=1) / weights.sum(axis=1)


def _ensemble(points: np.ndarray, values: np.ndarray, holes: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return the prediction at the cells' `centres` of a blend of four regressors on the coordinates.

    The blend's weights are fitted by cross-validation that leaves whole holes out.
    """
    from scipy.optimize import nnls
    from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingRegressor
    from sklearn.kernel_approximation import Nystroem
    from sklearn.linear_model import Ridge
    from sklearn.model_selection import GroupKFold, cross_val_predict
    from sklearn.neighbors import KNeighborsRegressor
    from sklearn.pipeline import make_pipeline

    # Trees cut along their inputs, so oblique ones keep the axes from showing in the table.
    turns = np.arange(6) * np.pi / 6
    axes = np.vstack([np.column_stack([np.cos(turns), np.sin(turns), 0 * turns]) / 3**0.5, [0, 0, 1]])
    known, wanted = ((each - points.mean(axis=0)) @ axes.T for each in (points, centres))
    spread = known.var(axis=0).sum()
    regressors = [
        KNeighborsRegressor(min(4, len(points) // 2), weights="distance"),
        ExtraTreesRegressor(30, min_samples_leaf=1, max_features=0.5, random_state=0),
        HistGradientBoostingRegressor(max_iter=60, min_samples_leaf=5, early_stopping=False, random_state=0),
        make_pipeline(
            Nystroem(gamma=30 / spread, n_components=min(150, len(points) // 2), random_state=0), Ridge(0.3)
        ),
    ]
    groups = holes if len(np.unique(holes)) >= 5 else np.arange(len(points))
    folds = GroupKFold(min(5, len(points)))
    tried = np.column_stack(
        [cross_val_predict(each, known, values, groups=groups, cv=folds) for each in regressors]
    )
    shares = nnls(tried - values.mean(), values - values.mean())[0]
    shares = shares / shares.sum() if shares.any() else np.full(len(shares), 1 / len(shares))
    blend = np.zeros(len(centres))
    for share, regressor in zip(shares, regressors, strict=True):
        if share:
            regressor.fit(known, values)
            blend += share * np.concatenate(
                [regressor.predict(some) for some in np.array_split(wanted, len(wanted) // 50_000 + 1)]
            )
    return blend


FILLERS: dict[str, Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]] = {
    "nearest": _nearest,
    "inverse-distance": _inverse_distance,
    "ensemble": _ensemble,
}
