"""Closure and isometric log-ratios: from parts of a whole to free coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.compiled.functions import exp
from hpcsim.compiled.lanes import WIDE, like, load_wide, maximum, store
from hpcsim.transforms.mixing import mix


def default_partition(parts: int) -> np.ndarray:
    """Return the signs [balance, part] of the partition that sets each part against all those after it."""
    return (2 * np.eye(parts - 1, parts) - np.triu(np.ones((parts - 1, parts)))).astype(int)


def is_partition(signs: np.ndarray) -> bool:
    """Return whether `signs` [balance, part] are a sequential binary partition.

    Its rows of 1, -1 and 0 must split the parts in two, and each group again, until all stand alone.
    """
    groups = {frozenset(range(signs.shape[1]))}
    for row in sorted(signs.tolist(), key=lambda row: row.count(0)):
        halves = {frozenset(i for i, sign in enumerate(row) if sign == side) for side in (1, -1)}
        if not all(halves) or (whole := frozenset().union(*halves)) not in groups:
            return False
        groups = groups - {whole} | halves
    return all(len(group) == 1 for group in groups)


def balances(signs: np.ndarray) -> np.ndarray:
    """Return the orthonormal contrasts [balance, part] of a sequential binary partition's `signs`."""
    up, down = (signs > 0).sum(axis=1, keepdims=True), (signs < 0).sum(axis=1, keepdims=True)
    return np.sqrt(up * down / (up + down)) * ((signs > 0) / up - (signs < 0) / down)


@dataclass(frozen=True, eq=False)
class LogRatio:
    """The step that takes the parts of a composition to isometric log-ratios, which are called balances.

    The first columns are parts. Any others, such as a recovery, pass through after the balances.

    With a `filler` the remainder of the `total` is the last part. Otherwise the parts are rescaled to the
    total, or where it `keeps_sum`, their sum is one more coordinate.
    """

    contrasts: np.ndarray  # [balance, part]
    total: float
    filler: bool
    keeps_sum: bool
    # [part]: factors that turn grades into the oxides that sum to the total
    oxide_factors: Sequence[float] | None = None

    @property
    def measured(self) -> int:
        """The number of parts that are assayed, which is all of them but any filler."""
        return self.contrasts.shape[1] - self.filler

    @property
    def factors(self) -> np.ndarray:
        """The oxide factor of each assayed part, or ones if there are none."""
        return np.array(self.oxide_factors or [1.0] * self.measured)

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Return the balances of `values` [sample, variable], then any kept sum, then the other columns."""
        parts, others = np.hsplit(values, [self.measured])
        parts = parts * self.factors
        sums = parts.sum(axis=1, keepdims=True)
        logs = np.log(np.hstack([parts, self.total - sums]) if self.filler else parts)
        ratios = logs @ self.contrasts.T
        return np.hstack([ratios, sums, others] if self.keeps_sum else [ratios, others])

    def back_transform_lanes(self, rows: np.ndarray) -> np.ndarray:
        """Return the assayed parts and then the other variables, from float32 `rows` [coordinate, value]."""
        count, parts = self.contrasts.shape
        logs = mix(
            np.zeros(parts, np.float32), np.ascontiguousarray(self.contrasts.T, np.float32), rows[:count]
        )
        # With a filler, a shade less, so that rounding cannot carry a sum past the total.
        total = self.total * (1 - 1e-6 * self.filler)
        _close(logs, rows[count] if self.keeps_sum else np.full(rows.shape[1], total, np.float32))
        if self.oxide_factors:
            logs[: self.measured] /= self.factors[:, None].astype(np.float32)
        return np.concatenate([logs[: self.measured], rows[count + self.keeps_sum :]])


@kernel
def _close(logs: np.ndarray, totals: np.ndarray) -> None:
    """Replace `logs` [part, value] by their exponentials, scaled to sum to `totals`."""
    parts, n = logs.shape
    for start in range(0, n, WIDE):
        top = load_wide(logs, start)
        for part in range(1, parts):
            top = maximum(top, load_wide(logs, part * n + start))
        total = like(top, 0.0)
        for part in range(parts):
            share = exp(maximum(load_wide(logs, part * n + start) - top, -29.0))
            store(logs, part * n + start, share)
            total += share
        scale = load_wide(totals, start) / total
        for part in range(parts):
            store(logs, part * n + start, load_wide(logs, part * n + start) * scale)
