"""Lenses and layers, whose latent fields have a trend."""

from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import hpcsim
from hpcsim.fitting.model import fit_model, reader_of
from hpcsim.fitting.narrow_bodies import ahead_of_walls
from hpcsim.fitting.truncated import read_evidence
from hpcsim.journal import Journal
from hpcsim.methods.categories.latent import SignedLogs
from hpcsim.methods.categories.layer_fit import find_layer
from hpcsim.methods.categories.order import order_by_contacts
from hpcsim.methods.categories.sheet_fit import find_sheets
from hpcsim.parallel.team import Team
from hpcsim.results.stored import StoredResult
from hpcsim.workflow.execution import job_with
from tests import oracle
from tests.methods import rocks
from tests.studies import write_job

POINTS = {"discretization": [1, 1, 1]}


def logs_of(table, code=1):
    table = pd.DataFrame(table)
    return SignedLogs(table[[*"xyz"]].to_numpy(), table.hole.to_numpy(), np.where(table.rock == code, 1, -1))


def test_a_steep_lens_grows_no_copies_beyond_the_ends_of_the_holes():
    truth, table = rocks.steep_lens(np.random.default_rng(500))
    result = hpcsim.simulate(rocks.job(16, rocks.STEEP_GRID | POINTS), pd.DataFrame(table))
    types, drawn = truth(oracle.centres(rocks.STEEP_GRID)), result.geology.values.reshape(16, -1)
    assert "lie on 1 sheet" in result.log
    assert drawn.sum(axis=1).mean() == pytest.approx(types.sum(), rel=0.08)
    assert drawn[:, types == 1].mean() > 0.8


@pytest.mark.parametrize("rims", ["barren", "ore"])
def test_a_lens_comes_before_its_barren_walls_however_many_types_there_are(rims):
    table = pd.DataFrame(rocks.steep_lens(np.random.default_rng(500))[1])
    is_rim = (table.rock == 0) & (table.rock.rolling(5, center=True).max() == 1)
    table = table.assign(rock=np.where(is_rim, "rim", np.where(table.rock, "ore", "waste")), v=1.0)
    table.loc[table.z > 150, "rock"] = "cover"
    barren = ["cover", "waste", "rim"] if rims == "barren" else ["cover", "waste"]
    job = job_with(rocks.job(1, rocks.STEEP_GRID, barren=barren) | {"variables": {"v": {}}}, table)
    evidence = read_evidence(reader_of(job, Journal(), Team.world(), table)())
    order = [evidence.names[code] for code in evidence.order]
    assert order[0] == "cover" and max(map(order.index, {*order} - {*barren})) == 4 - len(barren)
    for name in {*order} - {*barren, "rim"}:
        rows = evidence.samples.rows_from(evidence.order[order.index(name) :])
        assert find_sheets(evidence.samples.logs(evidence.names.index(name), rows))


def test_a_seam_keeps_its_place_between_barren_layers():
    points, table = rocks.drill(lambda p: np.digitize(-p[:, 2] + p[:, 0] / 40, [-50, -40]))
    samples = points, table["hole"], table["rock"]
    assert ahead_of_walls(*samples, [0, 1, 2], [0, 2], finds_layers=True) == [0, 1, 2]
    assert ahead_of_walls(*samples, [0, 1, 2], [0, 2], finds_layers=False) == [1, 0, 2]


def test_two_lenses_are_two_sheets_and_their_wall_rock_is_none():
    first, second = (pd.DataFrame(rocks.steep_lens(np.random.default_rng(n))[1]) for n in (501, 502))
    both = pd.concat([first, second.assign(x=second.y + 700, y=second.x, hole=second.hole + 1000)])
    found = find_sheets(logs_of(both))
    assert len(found.sheets) == 2 and not found.is_stray.any()
    assert find_sheets(logs_of(both, 0)) is None


def test_a_single_fence_of_holes_shows_no_sheet():
    points = np.array(
        [(x, 200 + np.sin(x + z / 40), z) for x in range(10, 400, 25) for z in range(1, 100, 2)]
    )
    table = pd.DataFrame(points, columns=[*"xyz"]).assign(
        rock=rocks.folded_layer(points), hole=np.arange(800) // 50
    )
    assert find_sheets(logs_of(table)) is None


def test_a_thick_lens_comes_before_the_little_wall_rock_that_was_drilled():
    table = pd.DataFrame(rocks.drill(rocks.folded_layer)[1])
    table = table[table.rock.rolling(5, center=True).max() == 1]
    assert table.rock.mean() > 0.6
    assert order_by_contacts(table[[*"xyz"]].to_numpy(), table.hole.to_numpy(), table.rock.to_numpy(), 2) == [
        1,
        0,
    ]


def test_no_column_has_an_older_layer_above_a_younger_one():
    truth = rocks.layers(np.random.default_rng(500))
    result = hpcsim.simulate(rocks.job(16, POINTS), pd.DataFrame(rocks.drill(truth)[1]))
    assert not (result.geology.astype(int).diff("z") > 0).any()
    assert np.mean(result.geology_model.values.ravel() == truth(oracle.centres(rocks.GRID))) > 0.95
    assert (result.geology_volume.std("realization") > 0).all()


def test_a_type_that_one_hole_shows_out_of_order_is_no_layer():
    table = pd.DataFrame(rocks.drill(rocks.three_types)[1])
    assert find_layer(logs_of(table, 0))
    table.loc[5, "rock"] = 0
    assert find_layer(logs_of(table, 0)) is None


def test_a_stored_result_states_the_chances_that_its_fit_does(tmp_path):
    table = pd.DataFrame(rocks.drill(lambda p: np.where(p[:, 2] > 85 + p[:, 0] / 90, 2, rocks.lens(p)))[1])
    grid = {
        "origin": [20, 20, 5],
        "spacing": [40, 40, 10],
        "shape": [10, 10, 10],
        "discretization": [2, 2, 2],
    }
    job = hpcsim.load_job(write_job(tmp_path, rocks.job(2, grid), table))
    fitted = fit_model(job, Journal()).categories
    assert {type(fork.trend).__name__ for fork in fitted.forks} == {"Slope", "Lenses"}
    with closing(StoredResult(hpcsim.run(job))) as stored:
        np.testing.assert_allclose(stored.model.categories.left_out(), fitted.left_out(), atol=1e-4)
