"""Variables that are simulated together, within one domain: the model as it is used and stored."""

from dataclasses import dataclass, fields
from itertools import zip_longest
from typing import Any

import numpy as np

from hpcsim.covariance.model import Covariance
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.nodes import moved_to_nodes
from hpcsim.job.schema import Job, Search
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
    pasts: tuple[dict[str, Any], ...] = ()  # Per problem, what its plan has recorded.
    fitted: bool = False  # Whether the job left the variograms out.

    def problems(self, job: Job) -> list[tuple[list[int], Problem]]:
        """A problem per distinct covariance, with the fields that share it."""
        points, holes, scores = self.samples.points, self.samples.hole_numbers, self.scores
        if job.samples and job.samples.move_to_nodes:
            kept, points = moved_to_nodes(Grid.of(**job.grid.model_dump()), points)
            holes, scores = holes[kept], scores[kept]
        problems = []
        for covariance, past in zip_longest(dict.fromkeys(self.covariances), self.pasts, fillvalue=None):
            assert covariance is not None
            chosen = [field for field, own in enumerate(self.covariances) if own == covariance]
            names = tuple((self.variables[field], self.domain.casefold()) for field in chosen)
            values = np.ascontiguousarray(scores[:, chosen].T)
            settings = self.search, job.simulation, job.random_walk, past or {}
            problems.append((chosen, Problem(names, points, holes, values, covariance, *settings)))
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
            "fitted": self.fitted,
            **{f"variogram_{field}": each.stored() for field, each in enumerate(self.covariances)},
            "samples": {**samples, "scores": self.scores},
            "transform": self.transform
            and {"scores": self.transform.scores, "values": self.transform.values},
            **{f"plan_{number}": past for number, past in enumerate(self.pasts) if past},
        }

    @classmethod
    def restored(cls, content: dict[str, Any]) -> "Population":
        samples = dict(content["samples"])
        scores = samples.pop("scores")
        return cls(
            tuple(content["variables"]),
            content["domain"],
            content["code"],
            SampleSet(**samples, lines=np.zeros(len(scores), np.int64)),
            scores,
            tuple(Covariance.restored(content[f"variogram_{field}"]) for field in range(scores.shape[1])),
            NormalScore(**content["transform"]) if "transform" in content else None,
            Search.model_validate_json(content["search"]),
            tuple(content[f"plan_{n}"] for n in range(sum(name.startswith("plan_") for name in content))),
            content["fitted"],
        )
