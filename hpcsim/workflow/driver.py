"""The loop over variables and batches, which is the same for every method."""

from itertools import zip_longest

from hpcsim.geometry.tiles import Piece, assemble
from hpcsim.io.result import ResultWriter
from hpcsim.parallel.gather import gather_tiles
from hpcsim.parallel.halo import Share
from hpcsim.parallel.layout import Layout
from hpcsim.timing import clock
from hpcsim.workflow import batches
from hpcsim.workflow.journal import Journal
from hpcsim.workflow.population import Population
from hpcsim.workflow.progress import Progress
from hpcsim.workflow.simulator import Simulator, Workspace
from hpcsim.workflow.study import Study

_PLAN_WORTH = 100  # Planning a node takes about as long as drawing it this many times.


class Driver:
    """Every rank has one. Only rank 0 has a `writer`."""

    def __init__(self, study: Study, layout: Layout, writer: ResultWriter | None, journal: Journal):
        self.study, self.layout, self.writer, self.journal = study, layout, writer, journal
        self.simulation, self.sizes = study.job.simulation, study.block_counts
        codes = range(len(self.sizes))
        self.shares = [Share(layout.parts, study.grid, study.domains.mask(code)) for code in codes]
        self.workspace = Workspace()

    @property
    def own_nodes(self) -> int:
        return sum(len(share.part) for share in self.shares)

    def simulate(self, progress: Progress) -> None:
        schedules = [self._batches(populations) for populations in self.study.sets]
        work = sum(
            len(batch.realizations) + _PLAN_WORTH * (number == 0 or batch.path != first[number - 1].path)
            for first, *_ in schedules
            for number, batch in enumerate(first)
        )
        progress.start(work * sum(self.sizes))
        for populations, schedule in zip(self.study.sets, schedules, strict=True):
            self._simulate_set(populations, schedule, progress)
        progress.finish()

    def _batches(self, populations: list[Population]) -> list[list[batches.Batch]]:
        nodes = max(len(share.part) for share in self.shares)
        blocks = self.own_nodes // self.study.grid.nodes_per_block
        need = 4 * (nodes * len(populations[0].covariances) + blocks * len(populations[0].variables))
        size = batches.batch_size(max(self.layout.world.all_gather(need)), batches.BATCH_BYTES)
        return batches.share_out(
            self.simulation.realizations, self.simulation.paths, self.layout.groups, size
        )

    def _simulate_set(
        self, populations: list[Population], schedule: list[list[batches.Batch]], progress: Progress
    ) -> None:
        variables = populations[0].variables
        simulators: dict[int, Simulator] = {}
        path = None
        for number, turn in enumerate(zip_longest(*schedule)):
            pieces: list[Piece] = []
            if batch := turn[self.layout.group]:
                if batch.path != path:
                    simulators, path = {}, batch.path
                for population in populations:
                    code = population.code
                    title = self.study.domains.title(", ".join(variables), code)
                    if code not in simulators:
                        with progress.step(f"{title}: search and kriging", _PLAN_WORTH * self.sizes[code]):
                            simulators[code] = Simulator(
                                population, self.simulation, self.shares[code], batch.path
                            )
                            self._count_blank(title, simulators[code])
                    doing = f"{title}: drawing batch {number + 1} of {len(schedule[0])}"
                    with progress.step(doing, len(batch.realizations) * self.sizes[code]):
                        pieces += simulators[code].simulate(batch.realizations, self.workspace)
            with clock.phase("write"):
                for group, tile, parts in gather_tiles(self.layout, pieces):
                    assert self.writer is not None
                    for name, values in zip(variables, assemble(self.study.grid, parts), strict=True):
                        self.writer.write_tile(name, turn[group].realizations, tile, values)

    def _count_blank(self, title: str, simulator: Simulator) -> None:
        if least := simulator.population.search.min_samples:
            blank = self.layout.parts.total(int(simulator.is_blank.sum()))
            size = self.sizes[simulator.population.code]
            if self.layout.world.leads:
                text = (
                    f"{title}: {blank:,} of {size:,} blocks have a node with under {least} samples in reach"
                )
                (self.journal.warn if blank == size else self.journal.note)(f"{text} and are left out")
