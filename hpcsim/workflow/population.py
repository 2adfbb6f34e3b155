"""Variables that are simulated together, within one domain: the model as it is used and stored."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from hpcsim.covariance.model import Covariance
from hpcsim.job.schema import Search, Simulation
from hpcsim.methods.problem import Problem
from hpcsim.transforms.curve import follow
from hpcsim.transforms.normal_score import NormalScore
from hpcsim.workflow.samples import SampleSet


@dataclass(frozen=True, eq=False)
class Population:
    variables: tuple[str, ...]
    domain: str
    code: int
    samples: SampleSet
    scores: np.ndarray  # [sample, field]: the Gaussian values
    covariances: tuple[Covariance, ...]  # [field]
    transform: NormalScore | None
    search: Search

    def problems(self, simulation: Simulation) -> list[tuple[list[int], Problem]]:
        """A problem per distinct covariance, with the fields that share it."""
        problems = []
        for covariance in dict.fromkeys(self.covariances):
            chosen = [field for field, own in enumerate(self.covariances) if own == covariance]
            names = tuple((self.variables[field], self.domain.casefold()) for field in chosen)
            values = np.ascontiguousarray(self.scores[:, chosen].T)
            points, holes = self.samples.points, self.samples.hole_numbers
            problems.append(
                (chosen, Problem(names, points, holes, values, covariance, self.search, simulation))
            )
        return problems

    def revert(self, values: list[np.ndarray]) -> list[np.ndarray]:
        """From float32 Gaussian values per field to original units per variable, in place."""
        if self.transform:
            follow(self.transform.curve, values[0])
        return values

    def stored(self) -> dict[str, Any]:
        samples = {field.name: getattr(self.samples, field.name) for field in fields(SampleSet)}
        del samples["lines"]  # They would make the result depend on the order of the rows.
        return {
            "variables": self.variables,
            "domain": self.domain,
            "code": self.code,
            "search": self.search.model_dump_json(exclude_unset=True),
            "variograms": [covariance.as_table() for covariance in self.covariances],
            "samples": {**samples, "scores": self.scores},
            "transform": self.transform
            and {"scores": self.transform.scores, "values": self.transform.values},
        }
