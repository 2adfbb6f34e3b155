"""The log-ratios of an ore of size fractions: those of the masses, and those of each fraction's grades."""

from dataclasses import dataclass

import numpy as np

from hpcsim.transforms.logratio import LogRatio

WHOLE = 100.0  # The masses of fractions are percentages.


def head_grades(assays: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the head grades [head, value], which are the means by mass of the size fractions' grades.

    `assays` [variable, value] has the fractions' masses, in percent, in its first rows. `columns` [head,
    fraction] gives the row of each grade. An empty fraction needs no grade.
    """
    heads = np.zeros((len(columns), assays.shape[1]), assays.dtype)
    for head, rows in zip(heads, columns, strict=True):
        for mass, row in zip(assays, rows, strict=False):
            head += np.where(mass == 0, mass, mass * assays[row])
    heads /= WHOLE
    return heads


@dataclass(frozen=True, eq=False)
class FractionRatios:
    """The step that takes the masses and grades of an ore's size fractions to log-ratios.

    Its input columns are the head grades, the masses, and then the grades of one fraction after another. Head
    grades have no coordinates. They are left out on the way forward, and derived on the way back.
    """

    closures: tuple[LogRatio, ...]  # The masses' comes first, and then one for each fraction that has grades.
    head_columns: np.ndarray  # [head, fraction]: the column of each grade, counted from the first mass.
    empty_below: np.ndarray  # [fraction]: a smaller mass stands for none. It is 0 if no sample is empty.

    def split(self, assays: np.ndarray) -> list[np.ndarray]:
        """Return the columns of each closure, from `assays` [sample, variable] without the head grades."""
        return np.hsplit(assays, np.cumsum([each.measured for each in self.closures[:-1]], dtype=int))

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Return the log-ratios [sample, coordinate] of the masses and then of each fraction's grades."""
        groups = self.split(values[:, len(self.head_columns) :])
        return np.hstack([each.apply(own) for each, own in zip(self.closures, groups, strict=True)])

    def back_transform_lanes(self, rows: np.ndarray) -> np.ndarray:
        """Return the head grades, masses and fractions' grades, from log-ratios [coordinate, value]."""
        ends = np.cumsum([len(each.contrasts) + each.keeps_sum for each in self.closures[:-1]], dtype=int)
        pairs = zip(self.closures, np.split(rows, ends), strict=True)
        assays = np.concatenate([each.back_transform_lanes(own) for each, own in pairs])
        if self.empty_below.any():
            masses = assays[: len(self.empty_below)]
            masses[masses < self.empty_below[:, None]] = 0
            if not self.closures[0].filler:
                masses *= np.float32(WHOLE) / sum(masses)
        return np.concatenate([head_grades(assays, self.head_columns), assays])
