"""The parts of blocks: each block's ground in each domain or rock type, with grades of its own."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
from numpy.typing import NDArray

from hpcsim.geometry.windows import Window, shape_of
from hpcsim.model.model import Model, Output
from hpcsim.resource.ground import MinableGround
from hpcsim.results.realizations import Realizations


@dataclass(frozen=True, eq=False)
class Parts:
    """The parts of a window's blocks in some realizations. A *part* is one block's rock in one category.

    A block that no contact cuts is one part. Parts that have grades come first, in the order of their codes
    and then of their places, and wall rock comes last. A simulated rock type is a part of every block that
    has it in any of the realizations, with a share of 0 in the others.
    """

    window: Window
    places: NDArray[np.int64]  # [part]: its block, counted through the window with x fastest
    codes: NDArray[np.int64]  # [part]: its domain or rock type, or `unsimulated`
    kinds: NDArray[np.int64]  # [part]: its kind of ground
    left: NDArray[np.float64]  # [part]: the share of the block's volume that is of that kind, and unmined
    shares: NDArray[np.float64]  # [realization or 1, part]: its share of `left`, which only rock types divide
    graded: int  # How many of the parts have grades.
    are_whole: bool  # Whether no block can have more than one of those, in any realization.
    unsimulated: int  # The code of wall rock that is not simulated.

    @classmethod
    def read(cls, realizations: Realizations, ground: MinableGround, window: Window, rows: slice) -> "Parts":
        """Return the parts of a window's unmined blocks, in the slice `rows` of the realizations."""
        model, size = realizations.model, prod(shape_of(window))
        places, kinds, _, left = ground.division.read(window)
        is_simulated, wall = kinds != ground.wall, len(model.domains.names)
        order = np.argsort(kinds, kind="stable")
        codes = np.where(is_simulated, kinds, wall)
        if not model.categories.is_drawn:
            places, codes, kinds, left = (each[order] for each in (places, codes, kinds, left))
            return cls._of(model, window, places, codes, kinds, left, np.ones((1, len(places))))
        unmined = np.bincount(places[is_simulated], left[is_simulated], size)
        found = [
            (code, own, unmined[own], shares) for code, own, shares in _types(realizations, window, rows)
        ]
        count = len(found[0][3])
        walls = places[~is_simulated]
        found.append((wall, walls, left[~is_simulated], np.ones((count, len(walls)))))
        codes = np.concatenate([np.full(len(each[1]), each[0]) for each in found])
        places, left, shares = (np.hstack([each[at] for each in found]) for at in (1, 2, 3))
        return cls._of(model, window, places, codes, np.where(codes == wall, ground.wall, 0), left, shares)

    @classmethod
    def _of(
        cls,
        model: Model,
        window: Window,
        places: np.ndarray,
        codes: np.ndarray,
        kinds: np.ndarray,
        left: np.ndarray,
        shares: np.ndarray,
    ) -> "Parts":
        """Return these parts, with the number that have grades and whether a block can have several."""
        graded = int(np.isin(codes, graded_codes(model)).sum())
        if model.categories.is_drawn:
            are_whole = len(graded_codes(model)) == 1
        else:
            are_whole = np.bincount(places[:graded]).max(initial=0) < 2
        return cls(
            window, places, codes, kinds, left, shares, graded, bool(are_whole), len(model.domains.names)
        )

    def __len__(self) -> int:
        return len(self.places)

    @property
    def blocks(self) -> int:
        """How many blocks the window has."""
        return prod(shape_of(self.window))

    @property
    def is_unsimulated(self) -> NDArray[np.bool]:
        """Whether each part of a block is wall rock that is not simulated, as against a barren rock type."""
        return self.codes == self.unsimulated

    def grades(self, realizations: Realizations, name: str, rows: slice) -> NDArray[np.float32]:
        """Return a simulated variable [realization, graded part], which is NaN where a part lacks it.

        An empty fraction has no grades. Here they are 0, of no mass, so that the part's tonnes still count.
        """
        values = self._stored(realizations, name, rows)
        mass = next(filter(None, (each.mass_of(name) for each in realizations.model.grades)), None)
        if mass and np.isnan(values).any():
            return np.where(self._stored(realizations, mass, rows) == 0, np.float32(0), values)
        return values

    def _stored(self, realizations: Realizations, name: str, rows: slice) -> NDArray[np.float32]:
        """Return a variable [realization, graded part] as it is stored, with NaN where a part has none."""
        places, codes = self.places[: self.graded], self.codes[: self.graded]
        values = realizations.read(Output("grade", name), self.window, rows)
        values = np.ascontiguousarray(values).reshape(len(values), -1)
        cut = realizations.cut_grades(name, self.window, rows)
        has_it = np.isin(codes, [each.code for each in realizations.model.grades if name in each.variables])
        if np.array_equal(places, np.arange(self.blocks)) and has_it.all() and not len(cut.values):
            return values
        values = values.take(places, axis=1)
        if len(cut.values):
            columns = np.full((len(realizations.model.domains.names), self.blocks), -1)
            columns[codes, places] = np.arange(self.graded)
            is_left = (own := columns[cut.codes, cut.places]) >= 0
            index = cut.rows[is_left], own[is_left]
            # A block that was left out for want of samples has no grade in any of its parts.
            values[index] = np.where(np.isnan(values[index]), np.nan, cut.values[is_left])
        values[:, ~has_it] = np.nan
        if realizations.model.categories.is_drawn:
            np.copyto(values, np.nan, where=self._is_absent)
        return values

    @cached_property
    def _is_absent(self) -> np.ndarray:
        """Whether each part with grades has no volume in each realization, as [realization, part]."""
        return self.shares[:, : self.graded] == 0


def graded_codes(model: Model) -> list[int]:
    """Return the codes of the domains or rock types that have grades."""
    return sorted({each.code for each in model.grades})


def _types(
    realizations: Realizations, window: Window, rows: slice
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield each simulated rock type's code, the blocks that have it, and its shares [realization, block]."""
    model, per_block = realizations.model, realizations.grid.nodes_per_block
    graded = graded_codes(model)
    barren = [code for code in range(len(model.domains.names)) if code not in graded]
    commonest = realizations.read(Output("category"), window, rows)
    commonest = commonest.reshape(len(commonest), -1)
    minority = {code: nodes.reshape(commonest.shape) for code, nodes in realizations.minority(window, rows)}
    if graded and barren and not realizations.counts_nodes:
        commonest, minority = _guessed_nodes(realizations, window, rows, commonest, graded, barren)
    majority = np.full(commonest.shape, per_block, np.result_type(np.int32, *minority.values()))
    for nodes in minority.values():
        majority -= nodes
    for code in (*graded, *barren):
        nodes = majority * (commonest == code)
        if code in minority:
            nodes += minority[code]
        places = np.flatnonzero(nodes.any(axis=0))
        yield code, places, np.divide(nodes.take(places, axis=1), per_block, dtype=float)


def _guessed_nodes(
    realizations: Realizations,
    window: Window,
    rows: slice,
    commonest: np.ndarray,
    graded: list[int],
    barren: list[int],
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """Guess the nodes of each rock type, in a result with only the commonest type and the graded share.

    That share goes to the commonest type or, where that is barren, to the likeliest type with grades. The
    rest goes to a barren type in the same way.
    """
    chances = np.nan_to_num(realizations.read(Output("probability"), window)).reshape(-1, commonest.shape[1])
    with_grades, without = (
        np.where(np.isin(commonest, [-1, *codes]), commonest, np.take(codes, chances[codes].argmax(axis=0)))
        for codes in (graded, barren)
    )
    share = realizations.read(Output("graded"), window, rows).reshape(commonest.shape).astype(float)
    nodes = np.nan_to_num(1 - share) * realizations.grid.nodes_per_block
    return with_grades, {code: nodes * (without == code) for code in barren}
