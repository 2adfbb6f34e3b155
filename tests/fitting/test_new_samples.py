"""Tables that repeat a result's holes: rounded, resurveyed, deepened or withdrawn."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from hpcsim.fitting.model import fit_model
from hpcsim.fitting.new_samples import with_new_samples
from hpcsim.journal import Journal
from tests.small_study import variogram
from tests.studies import write_job

GRID = {"origin": [5, 5, 2.5], "spacing": [10, 10, 5], "shape": [12, 10, 6]}
_rng = np.random.default_rng(3)
HOLES = pd.concat(
    pd.DataFrame(
        {"hole": f"H{n}", "x": x, "y": y, "z": np.arange(1.53, 30, 3), "v": _rng.lognormal(size=10).round(3)}
    )
    for n, (x, y) in enumerate(_rng.uniform(0, [120, 100], (12, 2)).round(2))
).reset_index(drop=True)
FIRST, REST = HOLES[HOLES.hole == "H0"], HOLES[HOLES.hole != "H0"]
NEW = FIRST.assign(hole="N0", x=50.0, y=50.0, v=FIRST.v + 0.01)


def job_of(folder, rows=HOLES, **tables):
    usual = {
        "grid": GRID,
        "samples": {"hole": "hole"},
        "variables": {"v": {"variogram": variogram(60, 50, 20)}},
    }
    return hpcsim.load_job(write_job(folder, usual | tables, rows))


def added(folder, *parts, rows=HOLES, **tables):
    """The samples after an update with these `parts`, and its warnings."""
    job, journal = job_of(folder, rows, **tables), Journal()
    pd.concat(parts).to_csv(folder / "new.csv", index=False)
    model = with_new_samples(fit_model(job, Journal()), job, folder / "new.csv", [], journal).model
    warnings = [note.text for note in journal.entries if note.is_warning and "histogram" not in note.text]
    return model.grades[0].samples, "\n".join(warnings)


def places(*parts):
    return sorted(pd.concat(parts)[["x", "y", "z"]].to_numpy().tolist())


@pytest.mark.parametrize("section", [{"hole": "hole"}, {}], ids=str)
def test_rounded_samples_are_not_new(section, tmp_path):
    rounded = HOLES.round({"x": 1, "y": 1, "z": 1})
    samples, warnings = added(tmp_path, rounded, NEW, samples=section)
    assert (sorted(samples.points.tolist()), warnings) == (places(HOLES, NEW), "")
    with pytest.raises(hpcsim.InputError, match="no new sample"):
        added(tmp_path, rounded, samples=section)


@pytest.mark.parametrize(
    "moved",
    [
        FIRST.assign(x=FIRST.x + 12),
        FIRST.assign(x=FIRST.x + FIRST.z / 3, hole="h0"),
        FIRST.assign(z=FIRST.z + 2),
        FIRST.round({"x": 0, "y": 0, "z": 0}).assign(v=FIRST.v.round(1)),
    ],
)
@pytest.mark.parametrize("others", [REST, REST[:0]], ids=["database", "alone"])
def test_a_resurveyed_hole_moves(moved, others, tmp_path):
    samples, warnings = added(tmp_path, moved, others)
    np.testing.assert_allclose(sorted(samples.points.tolist()), places(moved, REST))
    assert "h0 (10 samples)" in warnings.casefold() and "move" in warnings
    assert samples.weights.sum() == pytest.approx(1)


def test_a_hole_that_is_deepened_in_waste_does_not_move(tmp_path):
    waste = FIRST.assign(v=0.005)
    samples, warnings = added(tmp_path, waste.assign(z=waste.z - 30), rows=pd.concat([waste, REST]))
    assert len(samples) == 130 and "stay too: H0 (10 samples)" in warnings


def test_a_hole_that_is_composited_anew_is_warned_of(tmp_path):
    longer = FIRST[::2].assign(z=FIRST.z + 1.5, v=FIRST.v + 0.1)
    assert "stay too: H0 (10 samples)" in added(tmp_path, longer, REST)[1]


def test_a_twin_hole_is_new(tmp_path):
    assert len(added(tmp_path, NEW.assign(x=FIRST.x + 0.05, y=FIRST.y))[0]) == 130
    assert len(added(tmp_path, FIRST.assign(x=FIRST.x + 0.15), samples={})[0]) == 130


def test_withdrawn_samples_are_named(tmp_path):
    assert "stay in the result: H0 (10 samples)." in added(tmp_path, REST, NEW)[1]
    assert "stay in the result: 10 samples at x" in added(tmp_path, REST, NEW, samples={})[1]
    assert "stay in the result: H0 (1 sample)." in added(tmp_path, FIRST[:1].assign(v=np.nan), NEW)[1]
    assert added(tmp_path, NEW)[1] == ""


def test_the_blocks_that_a_mask_misses_are_counted(tmp_path):
    west, east, mask = HOLES[HOLES.x < 60], HOLES[HOLES.x >= 60], {"max_distance": 15}
    before, after = (
        fit_model(job_of(tmp_path, rows, mask=mask), Journal()).domains.active.count for rows in (west, HOLES)
    )
    assert f"misses {after - before} blocks" in added(tmp_path, east, rows=west, mask=mask)[1]
    assert added(tmp_path, NEW, mask={"max_distance": 200})[1] == ""


def test_an_update_takes_the_rows_that_the_job_does(tmp_path):
    section = {"hole": "hole", "where": "hole != 'N0'"}
    samples, _ = added(tmp_path, NEW, NEW.assign(hole="N1", x=70.0), samples=section)
    assert {*samples.holes} == {*HOLES.hole, "N1"}


@pytest.mark.parametrize("method", ["turning-bands", "random-walk"])
def test_a_moved_hole_gives_the_result_of_a_run_and_can_be_updated_again(method, tmp_path):
    def run(name, *parts):
        variables = {"v": {"transform": "none", "variogram": variogram(60, 50, 20)}}
        simulation = {"method": method, "realizations": 3}
        return hpcsim.run(
            job_of(tmp_path / name, pd.concat(parts), simulation=simulation, variables=variables)
        )

    def update(result, rows):
        rows.to_csv(tmp_path / "new.csv", index=False)
        return hpcsim.update(result, tmp_path / "new.csv", result.with_stem(result.stem + "+"))

    moved, last = FIRST.assign(x=FIRST.x + 12), NEW.assign(hole="N1", x=90.0)
    pair = update(update(run("a", HOLES), NEW), moved), run("b", moved, REST, NEW)
    for one, other in (pair, [update(each, last) for each in pair]):
        assert xr.load_dataset(one).v.equals(xr.load_dataset(other).v)
