"""The interface through which an inventory reads realizations, whether stored or simulated on demand."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.geometry.windows import Window
from hpcsim.model.model import Model, Output
from hpcsim.results.cut_blocks import CutGrades


class Realizations(ABC):
    """The blocks of a `model`, by window and realization. The defaults are those of fixed domains."""

    @property
    @abstractmethod
    def model(self) -> Model:
        """The model that the blocks are realizations of. Its ensemble says how many there are."""

    @property
    def grid(self) -> Grid:
        return self.model.grid

    @property
    def name(self) -> str:
        """The name by which messages and titles call the realizations."""
        return "the realizations"

    @abstractmethod
    def read(self, output: Output, window: Window, rows: slice = slice(None)) -> np.ndarray:
        """Return the values [row, z, y, x] of a window, where the rows are realizations or categories."""

    @abstractmethod
    def cut_grades(self, name: str, window: Window, rows: slice = slice(None)) -> CutGrades:
        """Return a variable's grade in each part of the blocks that hold several categories with grades."""

    @property
    def counts_nodes(self) -> bool:
        """Whether each rock type's exact share of a block is known, and not only the commonest type."""
        return not self.model.has_minority

    def minority(self, window: Window, rows: slice = slice(None)) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each rock type with its nodes [realization, z, y, x] where another is the commonest."""
        return iter(())
