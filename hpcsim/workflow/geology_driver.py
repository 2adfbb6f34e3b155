"""The loop over batches of a study with geology, in which all variables go together."""

from itertools import zip_longest
from math import prod

import numpy as np

from hpcsim.geometry.tiles import Piece, assemble, cut_into_pieces
from hpcsim.parallel.gather import gather_tiles
from hpcsim.parallel.halo import Share
from hpcsim.parallel.layout import Layout
from hpcsim.timing import clock
from hpcsim.workflow import batches, estimate
from hpcsim.workflow.cascade import Cascade
from hpcsim.workflow.driver import PLAN_WORTH, Driver
from hpcsim.workflow.progress import Progress
from hpcsim.workflow.study import Study


class GeologyDriver(Driver):
    def simulate(self, progress: Progress) -> Study:
        study, layout, simulation = self.study, self.layout, self.simulation
        size = estimate.batch_size(study, study.populations, layout.parts.size, self.budget)
        schedule = batches.share_out(simulation.realizations, simulation.paths, layout.groups, size)
        progress.start(PLAN_WORTH + sum(len(batch.realizations) for batch in schedule[0]))
        self._write_maps()
        whole, cascade, path = self._whole(), None, None
        volumes = np.zeros((simulation.realizations, len(study.domains.names)), np.int64)
        for number, turn in enumerate(zip_longest(*schedule)):
            pieces: list[Piece] = []
            if batch := turn[layout.group]:
                with progress.step("geology and grades: search and kriging", PLAN_WORTH * (cascade is None)):
                    cascade = cascade or Cascade(study, whole)
                    if batch.path != path:
                        cascade.plan_grades(path := batch.path)
                        self._tell_all(cascade)
                with progress.step(
                    f"drawing batch {number + 1} of {len(schedule[0])}", len(batch.realizations)
                ):
                    pieces, volumes[batch.realizations] = cascade.simulate(batch.realizations, self.workspace)
            with clock.phase("write"):
                self._write(study.outputs, turn, pieces)
        with clock.phase("write"):
            self._write_summary(whole, cascade, layout.world.totals(volumes))
        progress.finish()
        return study

    def _whole(self) -> Share:
        """Split by the fields that each block needs. Also counts the nodes that any field is drawn on."""
        study, geology = self.study, self.study.geology
        assert geology is not None
        zone = geology.model.zone
        fields = sum(
            zone & geology.model.allows(code) for code in range(len(geology.rocks.names))
        ) * np.int16(1)
        for population in study.populations:
            fields += len(population.covariances) * study.domains.mask(population.code)
        active, per_block = study.domains.codes >= 0, study.grid.nodes_per_block
        whole = Share(
            self.layout.parts, study.grid, active, (fields * min(4 * per_block, 64) + active).astype(np.int32)
        )
        self.nodes = int(np.count_nonzero(fields)) * per_block
        self.own_nodes = int(np.count_nonzero(fields.reshape(-1)[whole.part.blocks])) * per_block
        return whole

    def _tell_all(self, cascade: Cascade) -> None:
        for simulator in (each for simulators in cascade.simulators for each in simulators):
            population = simulator.population
            self._tell(self.study.domains.title(", ".join(population.variables), population.code), simulator)

    def _write_maps(self) -> None:
        geology, world = self.study.geology, self.layout.world
        assert geology is not None
        with clock.phase("write"):
            for _, tile, parts in gather_tiles(Layout(world, world, 1), geology.maps):
                assert self.writer is not None
                maps = assemble(self.study.grid, parts)[:, 0]
                self.writer.write_tile("geology_u", None, tile, maps[0])
                self.writer.write_tile("geology_probability", range(len(maps) - 1), tile, maps[1:])

    def _write_summary(self, whole: Share, cascade: Cascade | None, nodes: np.ndarray) -> None:
        """The volumes, and the entropy of each block's type over the realizations."""
        layout, grid, geology = self.layout, self.study.grid, self.study.geology
        assert geology is not None
        in_zone = geology.model.zone.reshape(-1)[whole.part.blocks]
        twins = layout.world.split(layout.parts.rank)  # The ranks that have this same part.
        votes = twins.totals(
            cascade.votes if cascade else np.zeros((nodes.shape[1], in_zone.sum()), np.int64)
        )
        twins.close()
        shares = np.arange(1, self.simulation.realizations + 1) / self.simulation.realizations
        entropy = np.zeros((1, 1, len(in_zone)), np.float32)
        entropy[0, 0, in_zone] = sum(np.append(0, -shares * np.log(shares))[votes])
        for _, tile, parts in gather_tiles(
            layout, cut_into_pieces(whole.part, entropy) if layout.group == 0 else []
        ):
            assert self.writer is not None
            self.writer.write_tile("geology_entropy", None, tile, assemble(grid, parts)[0, 0])
        if self.writer:
            volumes = nodes * prod(grid.node_spacing)
            self.writer.write_whole("geology_volume", volumes)
            for name, (low, middle, high) in zip(
                geology.rocks.names, np.percentile(volumes, [10, 50, 90], axis=0).T, strict=True
            ):
                self.journal.note(f"Volume of {name}: P10 {low:.5g}, P50 {middle:.5g}, P90 {high:.5g}")
