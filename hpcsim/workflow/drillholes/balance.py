"""Where each grade's length times grade went."""

from collections.abc import Sequence

import numpy as np


class Balance:
    """Sums per grade. Each is added up on its own, so that their agreement is a check."""

    def __init__(self, names: Sequence[str]):
        self.names = names
        self.assays, self.composites, self.short, self.overlaps, self.unplaced = np.zeros((5, len(names)))

    def describe(self) -> str:
        sums = (self.assays, self.composites, self.short, self.overlaps, self.unplaced)
        width = max(map(len, ["Length x grade", *self.names]))
        titles = ("assays", "= composites", "+ too short", "+ overlaps", "+ holes left out")
        lines = [f"{'Length x grade':{width}}" + "".join(f"{title:>18}" for title in titles)]
        for at, name in enumerate(self.names):
            lines.append(f"{name:{width}}" + "".join(f"{each[at]:18.10g}" for each in sums))
        return "\n".join(lines)


def metal(lengths: np.ndarray, grades: np.ndarray) -> np.ndarray:
    return np.nansum(lengths[:, None] * grades, axis=0)
