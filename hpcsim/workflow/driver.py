"""The loop over variables and batches, which is the same for every method."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from hpcsim.geometry.tiles import Piece, assemble, tile_places
from hpcsim.io.result import ResultWriter
from hpcsim.io.stored import StoredResult
from hpcsim.parallel.gather import gather_tiles
from hpcsim.parallel.halo import Share
from hpcsim.parallel.layout import Layout
from hpcsim.timing import clock
from hpcsim.workflow import batches, estimate
from hpcsim.workflow.journal import Journal
from hpcsim.workflow.kriged_map import kriged_pieces
from hpcsim.workflow.population import Population
from hpcsim.workflow.progress import Progress
from hpcsim.workflow.simulator import Simulator, Workspace
from hpcsim.workflow.study import Study

PLAN_WORTH = 100  # Planning a node takes about as long as drawing it this many times.


class Driver:
    """Every rank has one. Only rank 0 has a `writer`.

    An update gives `masks`, the blocks to simulate per set and domain, and on rank 0 the `base` of the rest.
    """

    def __init__(
        self,
        study: Study,
        layout: Layout,
        budget: int,
        writer: ResultWriter | None,
        journal: Journal,
        masks: Mapping[int, list[np.ndarray]] | None = None,
        base: StoredResult | None = None,
    ):
        self.study, self.layout, self.writer, self.journal, self.base = study, layout, writer, journal, base
        self.simulation, self.budget, self.workspace = study.job.simulation, budget, Workspace()
        self.masks, self.nodes, self.own_nodes = masks, 0, 0

    def simulate(self, progress: Progress) -> Study:
        """Returns the study with its plans' records, which rank 0 is sure to have."""
        study, masks = self.study, self.masks
        self.whole = self._share(
            [study.simulated.domains.mask(code) for code in range(len(study.domains.names))]
        )
        self.shares = [self._share(masks[n]) if masks else self.whole for n in range(len(study.sets))]
        largest = max(self.shares, key=lambda shares: sum(share.blocks for share in shares))
        self.nodes = sum(share.blocks for share in largest) * study.grid.nodes_per_block
        self.own_nodes = sum(len(share.part) for share in largest)
        schedules = [self._batches(populations) for populations in self.study.sets]
        work = sum(
            (len(batch.realizations) + PLAN_WORTH * (number == 0 or batch.path != first[number - 1].path))
            * sum(share.blocks for share in shares)
            for (first, *_), shares in zip(schedules, self.shares, strict=True)
            for number, batch in enumerate(first)
        )
        progress.start(work)
        sets = [
            self._simulate_set(*each, progress)
            for each in zip(self.study.sets, self.shares, schedules, strict=True)
        ]
        for populations in sets if self.study.job.output.kriged_map else ():
            self._krige_set(populations)
        progress.finish()
        return replace(self.study, sets=sets)

    def _share(self, masks: list[np.ndarray]) -> list[Share]:
        axes = 2 if self.study.stratigraphy else 3
        return [Share(self.layout.parts, self.study.simulated.grid, mask, axes=axes) for mask in masks]

    def _batches(self, populations: list[Population]) -> list[list[batches.Batch]]:
        size = estimate.batch_size(self.study, populations, self.layout.parts.size, self.budget)
        return batches.share_out(
            self.simulation.realizations, self.simulation.paths, self.layout.groups, size
        )

    def _simulate_set(
        self,
        populations: list[Population],
        shares: list[Share],
        schedule: list[list[batches.Batch]],
        progress: Progress,
    ) -> list[Population]:
        variables, planned = populations[0].variables, list(populations)
        simulators: dict[int, Simulator] = {}
        path = None
        for number, turn in enumerate(zip_longest(*schedule)):
            pieces: list[Piece] = []
            if batch := turn[self.layout.group]:
                if batch.path != path:
                    simulators, path = {}, batch.path
                for code, (population, share) in enumerate(zip(populations, shares, strict=True)):
                    if not share.blocks:
                        continue
                    title = self.study.domains.title(", ".join(variables), code)
                    if code not in simulators:
                        with progress.step(f"{title}: search and kriging", PLAN_WORTH * share.blocks):
                            simulators[code] = Simulator(population, self.study, share, batch.path)
                            planned[code] = replace(population, pasts=simulators[code].records())
                            self._tell(title, simulators[code])
                    doing = f"{title}: drawing batch {number + 1} of {len(schedule[0])}"
                    with progress.step(doing, len(batch.realizations) * share.blocks):
                        pieces += simulators[code].simulate(batch.realizations, self.workspace)
            with clock.phase("write"):
                self._write(variables, turn, pieces)
        return planned

    def _write(
        self, variables: tuple[str, ...], turn: tuple[batches.Batch, ...], pieces: list[Piece]
    ) -> None:
        grid, written = self.study.grid, set()

        def write(group: int, tile: int, parts: list[Piece]) -> None:
            assert self.writer is not None
            batch, base = turn[group].realizations, self.base
            under = np.stack([base.read_tile(name, batch, tile) for name in variables]) if base else None
            for name, values in zip(variables, assemble(grid, parts, under), strict=True):
                self.writer.write_tile(name, batch, tile, values)
            written.add((group, tile))

        for each in gather_tiles(self.layout, pieces):
            write(*each)
        if self.base:
            for tile, _ in tile_places(grid, self.study.domains.codes >= 0, grid.box):
                for group, batch in enumerate(turn):
                    if batch and (group, tile) not in written:
                        write(group, tile, [])

    def _krige_set(self, populations: list[Population]) -> None:
        pieces = []
        for population, share in zip(populations, self.whole, strict=True) if self.layout.group == 0 else ():
            pieces += kriged_pieces(population, self.study.job, share)
        for _, tile, parts in gather_tiles(self.layout, pieces):
            assert self.writer is not None
            for name, values in zip(populations[0].variables, assemble(self.study.grid, parts), strict=True):
                self.writer.write_tile(f"{name}_kriged", None, tile, values[0])

    def _tell(self, title: str, simulator: Simulator) -> None:
        share = simulator.share
        notes = [note for _, plan in simulator.plans for note in plan.notes()]
        if least := simulator.population.search.min_samples:
            blank = self.layout.parts.total(int(simulator.is_blank.sum()))
            notes.append(
                f"{'warning: ' * (blank == share.blocks)}{blank:,} of {share.blocks:,} blocks have a node "
                f"with under {least} samples in reach and are left out"
            )
        for note in notes if self.layout.world.leads else ():
            text = note.removeprefix("warning: ")
            (self.journal.note if text == note else self.journal.warn)(f"{title}: {text}")
