"""Many realizations of the ore's metal, each with what some new holes would find in it."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcsim.engine.budget import BATCH_BYTES
from hpcsim.engine.pipeline import Pipeline
from hpcsim.engine.progress import Progress
from hpcsim.errors import InputError, option
from hpcsim.geometry.windows import tiling
from hpcsim.job.schema import Job
from hpcsim.model.model import Model
from hpcsim.model.record import RunRecord
from hpcsim.parallel import stops
from hpcsim.parallel.cores import Cores
from hpcsim.parallel.layout import in_turn
from hpcsim.parallel.memory import describe_size
from hpcsim.parallel.team import Team
from hpcsim.resource.parts import graded_codes
from hpcsim.resource.terms import Terms
from hpcsim.resource.variables import sources_of
from hpcsim.resource.weights import VariableDensity
from hpcsim.results.batch import BatchBlocks
from hpcsim.tools.infill.assays import SUMS, Bends, SampledHoles, TrialAssays
from hpcsim.tools.infill.ore import COUNTING_BYTES, MOST_CELLS, OreCells
from hpcsim.workflow.execution import budget_of

_BATCHES = 128, 64, 32, 16


class Findings(NamedTuple):
    """The sums of each new hole's assays, and the ore's metal in each cell, in some realizations."""

    sums: NDArray[np.float32]  # [hole, sum, realization], as `TrialAssays.sums` gives them
    metal: NDArray[np.float64]  # [cell, realization]


def with_needed_grades(model: Model, terms: Terms) -> Model:
    """Return the model without the grades that the primary variable and the density do not need.

    Grades that are simulated jointly stay together. The whole model is returned if it takes grade-control
    samples, or if a domain would be left with no grades.
    """
    density = terms.weights.density
    names = [terms.primary, density.name] if isinstance(density, VariableDensity) else [terms.primary]
    needed = {each for name in names for each in sources_of(terms.variables, name)}
    sets = [some for some in model.sets if needed & {*some[0].variables}]
    units = {name: model.units[name] for some in sets for name in some[0].variables}
    fewer = replace(model, sets=sets, units=units)
    return fewer if graded_codes(fewer) == graded_codes(model) and not model.control else model


def trial_ranks(job: Job, model: Model, holes: SampledHoles, cores: Cores) -> tuple[int, int]:
    """Return the number of ranks and the realizations in a batch, or refuse too small a memory budget."""
    budget, count = budget_of(job, model, 1, cores.memory), model.ensemble.realizations
    kept = count * (holes.count * (8 * SUMS + 40) + 16 * MOST_CELLS)  # The findings, and the sums over them.

    def need(batch: int) -> float:
        assays = batch * len(holes.nodes) * (30 + 16 * len(model.units))
        return budget.bytes_with_all_passes(batch) + assays + kept + 2 * COUNTING_BYTES

    if need(_BATCHES[-1]) > cores.memory:
        cause = f"each rank plans the whole grid, which takes about {describe_size(need(_BATCHES[-1]) + 1e6)}"
        remedy = f"Raise {option('memory')}, or study a part of the grid."
        raise InputError(f"{cause}, and the memory budget is {describe_size(cores.memory)}", remedy)
    ranks = cores.ranks_for(budget.drawing_seconds(), lambda _: need(_BATCHES[-1]), count // 64)
    room = min(cores.share(ranks), need(_BATCHES[-1]) + BATCH_BYTES)
    return ranks, next((each for each in _BATCHES if need(each) <= room), _BATCHES[-1])


class TrialDrilling:
    """A simulator that samples each batch of realizations along new holes, and then discards its blocks.

    The ranks take the batches in turn, so each plans the whole grid, once.
    """

    def __init__(self, model: Model, cells: OreCells, bends: Bends, batch: int):
        self.model, self.cells, self.bends, self.batch = model, cells, bends, batch
        self._probes, self._pipelines = RunRecord.begin(model).probes, list[Pipeline]()

    def drill(self, holes: SampledHoles, realizations: range, team: Team, bar: Progress) -> Findings | None:
        """Return the sums of the `holes`' assays and the ore's metal, in a range of `realizations`.

        All ranks call this, and all but rank 0 get None.
        """

        def work(batch: range) -> Findings:
            stops.check()
            with bar.step(f"Drilling realization {batch.start + 1:,}", len(batch) * team.size):
                return self._draw(holes, batch)

        turns = -(-len(realizations) // (self.batch * team.size)) * team.size
        size = min(-(-len(realizations) // (16 * turns)) * 16, self.batch)
        batches = [realizations[first : first + size] for first in range(0, len(realizations), size)]
        found = [each for _, each in in_turn(team, batches, work)]
        return Findings(*(np.concatenate(each, -1) for each in zip(*found, strict=True))) if found else None

    def _draw(self, holes: SampledHoles, batch: range) -> Findings:
        self._pipelines = self._pipelines or self._planned()
        assays = TrialAssays(holes, self.cells.terms, len(batch))
        pieces = [
            each.draw(batch, self._probes, partial(assays.take, each.averager)).pieces
            for each in self._pipelines
        ]
        return Findings(
            assays.sums(self.bends), self.cells.metal(BatchBlocks(self.model, len(batch), pieces))
        )

    def _planned(self) -> list[Pipeline]:
        pipelines = [Pipeline(self.model, one, Team.alone(), {}) for one in self.model.passes]
        for each in pipelines:
            each.move_to(range(len(tiling(self.model.grid).corners)))
            each.plan(0)
        return pipelines
