"""What one run of any program yields: its time, and signs that it simulated the right thing."""

import json
from dataclasses import asdict, dataclass

import numpy as np


@dataclass(frozen=True)
class Outcome:
    version: str
    realizations: int
    seconds: float
    variance: float  # of the first realization
    variogram: float  # of the first realization, at one node along x
    correlation: float  # of the samples with the first realization at their nearest nodes
    note: str = ""

    @classmethod
    def of(cls, version, realizations, seconds, case, samples, first):
        """`first` is the first realization, with x fastest."""
        points, values = samples
        field = np.asarray(first, float).reshape(-1, case.shape[0])
        cells = (points // case.spacing).astype(int)
        nearest = np.ravel_multi_index(cells.T, case.shape, mode="clip", order="F")
        correlation = np.corrcoef(field.ravel()[nearest], values)[0, 1]
        return cls(version, realizations, seconds, field.var(), np.mean(np.diff(field) ** 2) / 2, correlation)

    def to_json(self):
        return json.dumps(asdict(self))
