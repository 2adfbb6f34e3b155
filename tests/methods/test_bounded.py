"""What a rank reads follows its own part, and not the grid's size."""

from dataclasses import dataclass

import numpy as np
import pytest

import hpcsim
from hpcsim.fitting.model import fit_model
from hpcsim.geometry.fields import BlockField, PackedField
from hpcsim.geometry.grid import Grid
from hpcsim.journal import Journal
from hpcsim.parallel.halo import Halo, Partition, Share
from hpcsim.parallel.team import Team
from tests.small_study import samples, tables
from tests.studies import write_job


@dataclass(eq=False)
class Watched(BlockField):
    grid: Grid
    field: BlockField
    seen: np.ndarray

    def read(self, window):
        self.seen[window] = True
        return self.field.read(window)


@pytest.mark.parametrize("number", [0, 7, 15])
@pytest.mark.parametrize("radius", [20, 300])
def test_sgs_reads_the_mask_within_the_search_radius_of_its_part(number, radius, tmp_path, monkeypatch):
    """One of 16 ranks plans. The radius is in blocks, and the partition has been made."""
    job = tables(grid={"shape": [8000, 8]}, search={"radii": [10 * radius] * 2})
    model = fit_model(hpcsim.load_job(write_job(tmp_path, job, samples())), Journal())
    grid, [(_, problem)] = model.grid, model.problems(model.grades[0])
    mask = PackedField.of(grid, np.random.default_rng(0).random(grid.shape[::-1]) < 0.8)
    watched = Watched(grid, mask, np.zeros(grid.shape[::-1], bool))
    box = Partition.of(mask, 16).part(mask, number).box
    # Its peers are absent, so it waits for none of their nodes.
    monkeypatch.setattr(Share, "halo", lambda share, *_: Halo(share.team, {}, {}))
    monkeypatch.setattr("hpcsim.methods.sgs.plan.schedule", lambda *_: [])
    share = Share(Team.world(), watched, Partition(range(1), box))
    assert model.method.plan(problem, share, 0).rows > len(share.part) > 0
    (low, high), seen = box[:, 0], np.flatnonzero(watched.seen.any(axis=(0, 1)))
    # The part is read in whole tiles, and its surroundings from the edge of a brick of 8 blocks.
    margin = max(radius + 8, grid.tile_shape[0])
    assert low - margin <= seen[0] <= low and high - 1 <= seen[-1] < high + margin
    assert len(seen) < grid.shape[0] / 6
