"""Every layout gives the bits of a serial run."""

import json
import time

import numpy as np
import pytest
import xarray as xr
from mpi4py import MPI

import hpcsim
from hpcsim.engine import budget
from hpcsim.parallel.team import Team
from tests.methods.cases import HOLES
from tests.small_study import rocks, samples, tables, variogram, write_domains
from tests.studies import columns, write_job

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD
NAMED = {"samples": {"domain": "rock"}, "domains": {"file": "domains.csv"}}
SOLID = {
    "grid": {"origin": [10, 10, 2], "spacing": [20, 20, 4], "shape": [4, 3, 3], "discretization": [2, 1, 2]},
    "v": {"variogram": variogram(50, 30, 10)},
}
BANDS, WALKS = {"method": "turning-bands"}, {"method": "random-walk"}
TRUNCATED = {"column": "rock", "model": "truncated-gaussian"}
JOINT = tables(grid={"discretization": [2, 1]}) | {
    "variables": {},
    "multivariate": {"variables": ["v"], "recovery": "w", "steps": 3, "variogram": variogram(50, 30)},
}
ROCKS = {"column": "rock", "model": "signed-distance", "ranges": [1, 1], "variogram": variogram(60, 60)}
TOGETHER = {"variables": {"u": {"variogram": variogram(30, 40, nugget=0.3)}}}
SURFACE = {"file": "seam.csv"}

# Each job is the small study with these keys. One more line tests another method.
JOBS = {
    "random": tables(),
    "points": tables(simulation={"support": "nodes", "histogram": "fixed"}),
    "correlated": tables(**TOGETHER),
    "correlated bands": tables(**TOGETHER, simulation=BANDS),
    "correlated spectra": tables(**TOGETHER, simulation={"method": "spectral"}),
    "correlated walks": tables(**TOGETHER, simulation=WALKS, grid={"discretization": [2, 2]}),
    "lhs": tables(simulation={"sampling": "lhs", "realizations": 7}),
    "paths": tables(simulation={"paths": 3, "realizations": 5}),
    "lhs on paths": tables(simulation={"sampling": "lhs", "paths": 2, "realizations": 5}),
    "3-D blocks": tables(**SOLID),
    "down holes": tables(grid=HOLES.grid, v={"variogram": HOLES.model, "transform": "none"}),
    "domains": tables(**NAMED, variables={"w": {"variogram": variogram(20, 20)}}),
    "soft": tables(
        samples=NAMED["samples"],
        domains=NAMED["domains"] | {"soft": [{"between": ["west", "east"], "distance": 20}]},
        simulation={"histogram": "uncertain"},
    ),
    "turned, ordinary": tables(grid={"azimuth": 20}, simulation={"kriging": "ordinary"}),
    "left-out nodes": tables(search={"radii": [15, 15], "min_samples": 4, "per_octant": 2}),
    "one realization": tables(simulation={"realizations": 1}),
    "empty parts": tables(grid={"shape": [1, 1], "discretization": [3, 3]}),
    "two tiles": tables(grid={"shape": [130, 1], "spacing": [1, 10]}, search={"max_nodes": 4}),
    "small batches": tables(grid={"shape": [6, 4]}, simulation={"sampling": "lhs", "realizations": 37}),
    "bands": tables(**NAMED, simulation=BANDS, output={"kriged_map": True}),
    "bands in 3-D": tables(**SOLID, simulation=BANDS | {"sampling": "lhs", "realizations": 11}),
    "bands, empty parts": tables(grid={"shape": [1, 1]}, simulation=BANDS),
    "direct blocks": tables(simulation={"support": "direct-block"}),
    "factors": JOINT,
    "factors in direct blocks": JOINT
    | {"simulation": BANDS | {"support": "direct-block", "realizations": 9}},
    "geology": tables(grid={"discretization": [3, 2]}, geology=ROCKS | {"filter": True, "barren": ["west"]}),
    "fitted distances": tables(geology={"column": "layer", "model": "signed-distance"}) | {"variables": {}},
    "geology alone": tables(geology=ROCKS | {"method": "sgs", "proportions": {"west": 0.4}})
    | {"variables": {}},
    "geology steered in a seam": tables(
        **SOLID,
        stratigraphy={"top": SURFACE | {"z": "roof"}, "bottom": SURFACE | {"z": "floor"}},
        geology={
            "column": "rock",
            "model": "signed-distance",
            "ranges": [1, 1, 1],
            "variogram": variogram(30, 30, 30),
            "proportions": {"west": 0.4},
            "filter": True,
        },
    ),
    "truncated": tables(
        grid={"discretization": [3, 2]}, geology=TRUNCATED | {"filter": True, "barren": ["west"]}
    ),
    "truncated and steered": tables(geology=TRUNCATED | {"method": "sgs", "proportions": {"west": 0.4}})
    | {"variables": {}},
    "geology, few": JOINT
    | {"geology": ROCKS | {"zone_cutoff": 1}, "simulation": {"realizations": 2, "paths": 2}},
    "seam": tables(
        **SOLID, stratigraphy={"top": SURFACE | {"z": "roof"}, "bottom": SURFACE | {"z": "floor"}}
    ),
    "drift": tables(
        simulation={"kriging": "external-drift"}, v={"secondary": {"file": "s.csv", "column": 1}}
    ),
    "trend and orientation": tables(
        grid={"discretization": [3, 2]},
        simulation={"histogram": "uncertain"},
        v={"trend": {"radii": [90, 90]}, "orientation": {"file": "angles.csv", "azimuth": 1}},
    ),
    "spectral": tables(**NAMED, simulation={"method": "spectral", "realizations": 11}),
    "table": tables(v={"variogram": {"nugget": 0.1, "structures": [{"type": "table"}]}}),
    "walks": tables(grid={"discretization": [4, 4]}, simulation=WALKS, search={"radii": [30, 20]}),
    "walks in domains": tables(**NAMED, simulation=WALKS, random_walk={"auxiliary_radii": [11, 11]}),
    "walks in 3-D": tables(**SOLID, simulation=WALKS, random_walk={"auxiliary_radii": [12, 12, 3]}),
    "walks, global": tables(
        grid={"discretization": [3, 3]}, simulation=WALKS, random_walk={"calibration": "global"}
    ),
    "walks, empty parts": tables(grid={"shape": [1, 1], "discretization": [9, 9]}, simulation=WALKS),
}


def wait_for_rank_0():
    """Asleep, since ranks that wait within MPI take the cores from it and from other tests."""
    request = WORLD.Ibarrier()
    while not request.Test():
        time.sleep(0.005)


def prepared(folder, job):
    if WORLD.rank == 0:
        table = {**samples(), "z": np.linspace(0, 12, 80)}
        table["x"][:2], table["y"][:2] = (55, 65), 35  # On nodes beside the first cut.
        table["layer"] = np.digitize(table["y"] + 0.3 * table["x"], [40, 75])
        table["u"] = np.maximum(table["v"] + table["w"] / 10, 16)  # It follows v, has a spike, and has gaps.
        table["u"][::7] = np.nan
        if job is JOBS["down holes"]:
            table = columns(HOLES.points, v=HOLES.values)
        labels = rocks()
        labels[:3, :2] = "NA"
        write_domains(folder, labels)
        write_job(folder, job, table)
        (folder / "seam.csv").write_text("x,y,floor,roof\n0,0,0,7\n130,0,3,14\n0,90,1,9\n130,90,2,12\n")
        np.savetxt(folder / "angles.csv", 9 * (np.arange(96) % 12), header="azimuth", comments="")
        np.savetxt(folder / "s.csv", np.sin(np.arange(96) / 3), header="s", comments="")
    wait_for_rank_0()
    return hpcsim.load_job(folder / "job.toml")


@pytest.mark.parametrize("name", JOBS)
def test_every_layout_equals_a_serial_run(mpi_tmp_path, monkeypatch, name):
    job = prepared(mpi_tmp_path, JOBS[name])
    if WORLD.rank == 0:
        with monkeypatch.context() as alone:
            alone.setattr(Team, "world", lambda: Team(MPI.COMM_SELF))
            serial = xr.load_dataset(hpcsim.run(job))
    if name == "small batches":
        monkeypatch.setattr(budget, "BATCH_BYTES", 1)
    for groups in (n for n in range(1, WORLD.size + 1) if WORLD.size % n == 0):
        wait_for_rank_0()
        path = hpcsim.run(job, mpi_tmp_path / f"{groups}.nc", groups=groups)
        if WORLD.rank == 0:
            result, log = xr.load_dataset(path), json.loads(path.with_suffix(".timing.json").read_text())
            assert log["layout"] == {"groups": groups, "parts": WORLD.size // groups}
            assert sum(rank["nodes"] for rank in log["per_rank"]) == groups * log["nodes"]
            assert result.identical(serial)
            if job.geology and (job.grid.discretization or job.stratigraphy):
                mixed, alone = (
                    xr.load_dataset(each, group="mixed_blocks") for each in (path, job.result_file)
                )
                assert mixed.identical(alone) and mixed.minority_nodes.notnull().any()
            for variable in job.variables or ["geology"]:
                assert result[variable].std() > 0
                assert result[variable].values.tobytes() == serial[variable].values.tobytes()


@pytest.mark.parametrize("name", ["bands", "walks"])
def test_an_update_in_every_layout_equals_a_serial_one(mpi_tmp_path, monkeypatch, name):
    old = hpcsim.run(prepared(mpi_tmp_path, JOBS[name]))
    new = mpi_tmp_path / "new.csv"
    if WORLD.rank == 0:
        new.write_text("x,y,v,rock\n58,41,1.5,west\n21,60,1.7,west\n")
        with monkeypatch.context() as alone:
            alone.setattr(Team, "world", lambda: Team(MPI.COMM_SELF))
            serial = xr.load_dataset(hpcsim.update(old, new, mpi_tmp_path / "serial.nc"))
    for groups in (n for n in range(1, WORLD.size + 1) if WORLD.size % n == 0):
        wait_for_rank_0()
        path = hpcsim.update(old, new, mpi_tmp_path / f"{groups}.nc", groups=groups)
        if WORLD.rank == 0:
            assert xr.load_dataset(path).identical(serial)
            assert not serial.v.equals(xr.load_dataset(old).v)


def test_a_rank_holds_its_part_and_a_thin_halo(mpi_tmp_path):
    job = tables(grid={"shape": [60, 48], "spacing": [2, 2]}, search={"max_nodes": 8})
    path = hpcsim.run(prepared(mpi_tmp_path, job))
    log = json.loads(path.with_suffix(".timing.json").read_text())
    for rank in log["per_rank"]:
        assert rank["nodes"] == 60 * 48 // WORLD.size
        assert 0 < rank["halo_nodes"] < 0.3 * rank["nodes"]
        assert rank["halo_bytes"] >= 4 * log["realizations"] * rank["halo_nodes"]


def test_bad_input_is_raised_on_every_rank_and_they_can_go_on(mpi_tmp_path):
    job = prepared(mpi_tmp_path, tables(grid={"shape": [2, 2]}))
    with pytest.raises(hpcsim.InputError, match="cannot form 5 equal groups"):
        hpcsim.run(job, groups=5)
    with pytest.raises(hpcsim.InputError, match="its own inputs"):
        hpcsim.run(job, mpi_tmp_path / "samples.csv")
    assert hpcsim.run(job).exists()
