"""One batch of realizations as the engine has just drawn it, for a study that keeps no block."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from hpcsim.geometry.nodes import Piece, assemble
from hpcsim.geometry.windows import Window, shape_of, tile_window, tiles_meeting
from hpcsim.model.model import Model, Output
from hpcsim.results.cut_blocks import CutGrades, grade_names, in_window, merged
from hpcsim.results.mixed_blocks import MinorityPacker
from hpcsim.results.realizations import Realizations


class BatchBlocks(Realizations):
    """A batch of `count` realizations that is read straight from the engine's output on one rank.

    `pieces` has the values that each pass of the model has drawn.
    """

    def __init__(self, model: Model, count: int, pieces: Sequence[Sequence[Piece]]):
        self._model = replace(model, ensemble=replace(model.ensemble, realizations=count))
        self._passes = {output: n for n, one in enumerate(model.passes) for output in one.outputs}
        self._outputs = [one.outputs for one in model.passes]
        self._pieces = defaultdict[tuple[int, int], list[Piece]](list)  # By pass and tile.
        for number, own in enumerate(pieces):
            for piece in own:
                self._pieces[number, piece.tile].append(piece)

    @property
    def model(self) -> Model:
        return self._model

    def read(self, output: Output, window: Window, rows: slice = slice(None)) -> np.ndarray:
        number = self._passes[output]
        place = self._outputs[number].index(output)

        def of_tile(tile: int) -> np.ndarray | None:
            pieces = [
                each._replace(values=each.values[place, rows][None]) for each in self._pieces[number, tile]
            ]
            return assemble(self.grid, pieces)[0] if pieces else None

        values = self._gathered(window, rows, of_tile, np.float32("nan"))
        return np.nan_to_num(values, nan=-1).astype(np.int8) if output.role == "category" else values

    def cut_grades(self, name: str, window: Window, rows: slice = slice(None)) -> CutGrades:
        number, tiles = self._passes[Output("grade", name)], []
        place = grade_names(self._outputs[number]).index(name)
        for tile, _ in tiles_meeting(self.grid, window):
            if parts := [each.cut for each in self._pieces[number, tile] if each.cut]:
                tiles.append((tile, merged([each._replace(values=each.values[[place]]) for each in parts])))
        found, positions = in_window(self.grid, tiles, window), np.full(self.model.ensemble.realizations, -1)
        positions[rows] = np.arange(len(positions[rows]))
        found = found._replace(rows=positions[found.rows])
        return CutGrades(*(each[found.rows >= 0] for each in found))

    @property
    def counts_nodes(self) -> bool:
        return True

    def minority(self, window: Window, rows: slice = slice(None)) -> Iterator[tuple[int, np.ndarray]]:
        @cache
        def by_code(tile: int) -> dict[int, np.ndarray]:
            pieces = [each.minority for each in self._pieces[0, tile] if each.minority]
            own = tile_window(self.grid, tile)
            return dict(MinorityPacker(self.model).spread(own, slice(None), pieces)) if pieces else {}

        def of_tile(code: int, tile: int) -> np.ndarray | None:
            return by_code(tile)[code][rows] if code in by_code(tile) else None

        for code in sorted({code for tile, _ in tiles_meeting(self.grid, window) for code in by_code(tile)}):
            yield code, self._gathered(window, rows, partial(of_tile, code), self.model.minority_type.type(0))

    def _gathered(
        self, window: Window, rows: slice, of_tile: Callable[[int], np.ndarray | None], blank: np.generic
    ) -> np.ndarray:
        """Return a window's values [realization, z, y, x], put together from the tiles that it meets.

        `of_tile` gives a tile's values in the realizations that `rows` selects, or None to leave them
        `blank`.
        """
        found = np.full((len(range(self.model.ensemble.realizations)[rows]), *shape_of(window)), blank)
        for tile, own in tiles_meeting(self.grid, window):
            if (values := of_tile(tile)) is not None:
                ends = [
                    (max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(own, window, strict=True)
                ]
                source, target = (
                    [
                        slice(low - at.start, high - at.start)
                        for (low, high), at in zip(ends, each, strict=True)
                    ]
                    for each in (own, window)
                )
                found[:, *target] = values[:, *source]
        return found
