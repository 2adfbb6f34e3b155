"""Covariance models: a nugget and nested structures, with their sills, ranges and rotations."""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.compiled.lanes import LANES, Vector, at, fma, like, load, store
from hpcsim.covariance.shapes import SHAPES, SUPPORTS, TABLE, correlation
from hpcsim.covariance.table import LagTable, look_up
from hpcsim.errors import rounded
from hpcsim.geometry.ellipsoid import Ellipsoid, half_widths


@dataclass(frozen=True)
class Structure:
    """One nested structure of a covariance: a formula of some `type`, or a covariance `table`."""

    type: str
    sill: float
    ranges: Ellipsoid  # A table has the ranges of a formula that resembles it, to guide searches.
    table: LagTable | None = None
    keys: str = ""  # The job's keys that made any table, in JSON.

    @classmethod
    def from_table(cls, entry: dict[str, Any]) -> "Structure":
        """Return the structure that an entry of a job file's `structures` describes."""
        return cls(entry["type"], entry["sill"], Ellipsoid.of(entry["ranges"], entry.get("angles") or ()))

    def as_table(self, dimension: int = 3) -> dict[str, Any]:
        """Return the structure's type, sill, ranges and angles, as a job file gives them."""
        ranges, angles = self.ranges.radii[:dimension], self.ranges.angles[: 3 if dimension == 3 else 1]
        return {"type": self.type, "sill": self.sill, "ranges": list(ranges), "angles": list(angles)}

    def support(self, axes: np.ndarray) -> np.ndarray:
        """Return, along each of the `axes`, the lag past which the correlation is 0, or below 1e-3."""
        if self.table:
            return np.abs(axes @ np.linalg.inv(self.table.matrix)) @ self.table.half
        return half_widths(self.ranges.matrix, axes) * SUPPORTS[self.type]


class Packed(NamedTuple):
    """A covariance model in plain arrays, as compiled kernels take it."""

    nugget: float
    shapes: np.ndarray  # [structure]
    sills: np.ndarray  # [structure]
    matrices: np.ndarray  # [structure, 3, 3]: from a lag to units of the range, or to a table's cells
    cells: np.ndarray  # The values of all the tables, one table after another.
    layouts: np.ndarray  # [structure, 4]: where its table starts in `cells`, and the table's nx, ny and nz
    # [structure]: the first structure's range over its own. It is empty unless there are two or three
    # spherical structures with one anisotropy.
    scales: np.ndarray


@dataclass(frozen=True)
class Covariance:
    """A covariance model: a nugget, which applies at zero distance alone, and nested structures.

    Call it with lags [..., 3] for the covariance there, or use `variogram`. Lags are in the world's x, y and
    z, and z is 0 in 2-D. A model is immutable.
    """

    nugget: float
    structures: tuple[Structure, ...]

    @property
    def sill(self) -> float:
        """The total sill, nugget included."""
        return self.nugget + sum(structure.sill for structure in self.structures)

    def scaled(self, factor: float) -> "Covariance":
        """Return the model with its nugget and all its sills multiplied by `factor`."""
        structures = tuple(replace(structure, sill=structure.sill * factor) for structure in self.structures)
        return Covariance(self.nugget * factor, structures)

    @cached_property
    def packed(self) -> Packed:
        """The model in plain arrays, as compiled kernels take it."""
        structures = self.structures
        tables = [each.table.values if each.table else np.zeros((0, 0, 0), np.float32) for each in structures]
        starts = np.cumsum([0, *(table.size for table in tables)])
        return Packed(
            float(self.nugget),
            np.array([TABLE if each.table else SHAPES.index(each.type) for each in structures], np.int64),
            np.array([each.sill for each in structures], np.float64),
            np.array([(each.table or each.ranges).matrix for each in structures]).reshape(-1, 3, 3),
            np.concatenate([np.zeros(0, np.float32), *(table.ravel() for table in tables)]),
            np.array(
                [(start, *table.shape[::-1]) for start, table in zip(starts, tables, strict=False)], np.int64
            ).reshape(-1, 4),
            self._scales(),
        )

    def _scales(self) -> np.ndarray:
        """Return the first structure's range over each one's, so that all can share one distance.

        The result is empty unless there are two or three spherical structures with one anisotropy.
        """
        if len(self.structures) in (2, 3) and all(
            s.type == "spherical" and not s.table for s in self.structures
        ):
            ratios = np.array([each.ranges.matrix for each in self.structures]) @ np.linalg.inv(
                self.structures[0].ranges.matrix
            )
            if np.abs(ratios / np.abs(ratios).max(axis=(1, 2), keepdims=True) - np.eye(3)).max() < 1e-12:
                return ratios[:, 0, 0].copy()
        return np.zeros(0)

    @cached_property
    def unit(self) -> "Covariance":
        """The same model, scaled to a total sill of 1."""
        return self.scaled(1 / self.sill)

    def __call__(self, lags: np.ndarray) -> np.ndarray:
        """Return the covariance at `lags` [..., 3]."""
        flat = np.reshape(lags, (-1, 3))
        columns = np.zeros((3, len(flat) + -len(flat) % LANES))
        columns[:, : len(flat)] = flat.T
        values = _evaluate(self.packed, columns)[: len(flat)] + self.nugget * ~flat.any(axis=1)
        return values.reshape(np.shape(lags)[:-1])

    def variogram(self, lags: np.ndarray) -> np.ndarray:
        """Return the variogram at `lags` [..., 3]."""
        return self.sill - self(lags)

    def ellipsoid(self) -> Ellipsoid:
        """Return the longest structure's ellipsoid, widened where another structure reaches past it."""
        if not self.structures:
            return Ellipsoid((1.0, 1.0, 1.0))
        longest = max((structure.ranges for structure in self.structures), key=lambda e: max(e.radii))
        widths = [1 / np.linalg.norm(s.ranges.matrix @ longest.axes.T, axis=0) for s in self.structures]
        return Ellipsoid.of(np.max(widths, axis=0).tolist(), longest.angles)

    def support(self, axes: np.ndarray) -> np.ndarray:
        """Return, along each of the `axes`, the lag past which the covariance is 0 or negligible."""
        return np.max([np.zeros(len(axes)), *(each.support(axes) for each in self.structures)], axis=0)

    def nearness(self) -> np.ndarray:
        """Return a search metric: a matrix M such that lags rank by |M @ lag| about as by the variogram.

        Near the origin the variogram is a sum of norms, one per structure. Their squares, weighted by
        sill over typical range, give the one norm that follows it. A short structure thus counts for more
        than a long one, whose anisotropy says little about close neighbours.
        """
        if not self.structures:
            return np.eye(3)
        sills, matrices = self.packed.sills, np.array([each.ranges.matrix for each in self.structures])
        steepness = np.linalg.norm(matrices, axis=(1, 2))
        rows = (matrices * np.sqrt(sills / steepness)[:, None, None]).reshape(-1, 3)
        matrix = np.linalg.qr(rows).R
        return matrix / np.linalg.norm(matrix)

    def as_table(self, dimension: int = 3) -> dict[str, Any]:
        """Return the model as a job file of this dimension gives it, with `nugget` and `structures`."""
        structures = [
            json.loads(each.keys) | {"sill": each.sill} if each.table else each.as_table(dimension)
            for each in self.structures
        ]
        return {"nugget": self.nugget, "structures": structures}

    @classmethod
    def from_table(cls, table: dict[str, Any]) -> "Covariance":
        """Return the model that a job file's `nugget` and `structures` describe."""
        return cls(table.get("nugget") or 0.0, tuple(map(Structure.from_table, table["structures"])))

    def describe(self, dimension: int = 3) -> str:
        """Return the model in one line of text, with rounded sills, ranges and angles."""
        terms = [f"nugget {rounded(self.nugget, 3)}"]
        for entry in (structure.as_table(dimension) for structure in self.structures):
            ranges, angles = ("/".join(rounded(v, 4) for v in entry[key]) for key in ("ranges", "angles"))
            terms.append(f"{entry['type']} {rounded(entry['sill'], 3)} (ranges {ranges}, angles {angles})")
        return " + ".join(terms)


@inline
def structures_at(model: Packed, x: Vector, y: Vector, z: Vector) -> Vector:
    """Return the covariance without its nugget, at the lag (x, y, z) of each lane."""
    total, matrices = like(x, 0.0), model.matrices
    for s in range(len(model.sills)):
        u = fma(x, at(matrices, 9 * s), fma(y, at(matrices, 9 * s + 1), z * at(matrices, 9 * s + 2)))
        v = fma(x, at(matrices, 9 * s + 3), fma(y, at(matrices, 9 * s + 4), z * at(matrices, 9 * s + 5)))
        w = fma(x, at(matrices, 9 * s + 6), fma(y, at(matrices, 9 * s + 7), z * at(matrices, 9 * s + 8)))
        if at(model.shapes, s) == TABLE:
            rho = look_up(model.cells, model.layouts, s, u, v, w)
        else:
            rho = correlation(at(model.shapes, s), fma(u, u, fma(v, v, w * w)))
        total = fma(rho, at(model.sills, s), total)
    return total


@kernel
def _evaluate(model: Packed, lags: np.ndarray) -> np.ndarray:
    """Return the covariance without its nugget at `lags` [3, n], where n fills whole vectors."""
    n = lags.shape[1]
    total = np.empty(n)
    for i in range(0, n, LANES):
        store(total, i, structures_at(model, load(lags, i), load(lags, n + i), load(lags, 2 * n + i)))
    return total
