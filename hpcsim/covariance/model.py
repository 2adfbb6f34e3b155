"""The one owner of sills, ranges and rotations."""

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
    type: str
    sill: float
    ranges: Ellipsoid  # For a table, only a likeness.
    table: LagTable | None = None
    keys: str = ""  # For a table, the job's keys that made it, in JSON.

    @classmethod
    def from_table(cls, entry: dict[str, Any]) -> "Structure":
        return cls(entry["type"], entry["sill"], Ellipsoid.of(entry["ranges"], entry.get("angles") or ()))

    def as_table(self, dimension: int = 3) -> dict[str, Any]:
        ranges, angles = self.ranges.radii[:dimension], self.ranges.angles[: 3 if dimension == 3 else 1]
        return {"type": self.type, "sill": self.sill, "ranges": list(ranges), "angles": list(angles)}

    def support(self, axes: np.ndarray) -> np.ndarray:
        """Along each of `axes`, the lag past which the correlation is 0, or below 1e-3."""
        if self.table:
            return np.abs(axes @ np.linalg.inv(self.table.matrix)) @ self.table.half
        return half_widths(self.ranges.matrix, axes) * SUPPORTS[self.type]


class Packed(NamedTuple):
    """A covariance as kernels take it."""

    nugget: float
    shapes: np.ndarray  # [structure]
    sills: np.ndarray  # [structure]
    matrices: np.ndarray  # [structure, 3, 3]: from a lag to units of the range, or to a table's cells
    cells: np.ndarray  # All tables' values,
    layouts: np.ndarray  # [structure, 4]: and where each starts among them, with its nx, ny and nz.
    scales: np.ndarray  # Of two or three spherical structures with one anisotropy: the first range over each.


@dataclass(frozen=True)
class Covariance:
    """A nugget, which applies at zero distance alone, and nested structures."""

    nugget: float
    structures: tuple[Structure, ...]

    @property
    def sill(self) -> float:
        return self.nugget + sum(structure.sill for structure in self.structures)

    def scaled(self, factor: float) -> "Covariance":
        structures = tuple(replace(structure, sill=structure.sill * factor) for structure in self.structures)
        return Covariance(self.nugget * factor, structures)

    @cached_property
    def packed(self) -> Packed:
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
        """Return each structure's matrix over the first one's, or none if they cannot share a distance."""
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
        """With a sill of 1."""
        return self.scaled(1 / self.sill)

    def __call__(self, lags: np.ndarray) -> np.ndarray:
        """The covariance at lags [..., 3]."""
        flat = np.reshape(lags, (-1, 3))
        columns = np.zeros((3, len(flat) + -len(flat) % LANES))
        columns[:, : len(flat)] = flat.T
        values = _evaluate(self.packed, columns)[: len(flat)] + self.nugget * ~flat.any(axis=1)
        return values.reshape(np.shape(lags)[:-1])

    def variogram(self, lags: np.ndarray) -> np.ndarray:
        return self.sill - self(lags)

    def ellipsoid(self) -> Ellipsoid:
        """The longest structure's ellipsoid, widened where another structure reaches past it."""
        if not self.structures:
            return Ellipsoid((1.0, 1.0, 1.0))
        longest = max((structure.ranges for structure in self.structures), key=lambda e: max(e.radii))
        widths = [1 / np.linalg.norm(s.ranges.matrix @ longest.axes.T, axis=0) for s in self.structures]
        return Ellipsoid.of(np.max(widths, axis=0).tolist(), longest.angles)

    def support(self, axes: np.ndarray) -> np.ndarray:
        return np.max([np.zeros(len(axes)), *(each.support(axes) for each in self.structures)], axis=0)

    def nearness(self) -> np.ndarray:
        """A matrix that maps lags to vectors whose length ranks them about as the variogram does.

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
        """The model as a job file gives it."""
        structures = [
            json.loads(each.keys) | {"sill": each.sill} if each.table else each.as_table(dimension)
            for each in self.structures
        ]
        return {"nugget": self.nugget, "structures": structures}

    @classmethod
    def from_table(cls, table: dict[str, Any]) -> "Covariance":
        return cls(table.get("nugget") or 0.0, tuple(map(Structure.from_table, table["structures"])))

    def describe(self, dimension: int = 3) -> str:
        terms = [f"nugget {rounded(self.nugget, 3)}"]
        for entry in (structure.as_table(dimension) for structure in self.structures):
            ranges, angles = ("/".join(rounded(v, 4) for v in entry[key]) for key in ("ranges", "angles"))
            terms.append(f"{entry['type']} {rounded(entry['sill'], 3)} (ranges {ranges}, angles {angles})")
        return " + ".join(terms)


@inline
def structures_at(model: Packed, x: Vector, y: Vector, z: Vector) -> Vector:
    """The structures' sum at lags in lanes."""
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
    """At lags [3, n], with n a whole number of lanes."""
    n = lags.shape[1]
    total = np.empty(n)
    for i in range(0, n, LANES):
        store(total, i, structures_at(model, load(lags, i), load(lags, n + i), load(lags, 2 * n + i)))
    return total
