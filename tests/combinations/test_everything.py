"""Geology, stratigraphy, a secondary and a kriged map in one job: ranks, shards, the report and exports."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from tests import oracle
from tests.combinations.truths import Seam, gaussian, secondary_file
from tests.studies import as_points, columns, write_job
from tests.support import cli

SEAM = Seam(12)
JOBS = {
    "walks": {
        "simulation": {"method": "random-walk", "kriging": "external-drift", "realizations": 20},
        "random_walk": {"cross_validation": True},
        "geology": SEAM.geology(barren=["lean"], filter=True, proportions={"cap": 0.35}),
    },
    "bands": {
        "samples": {"hole": "hole", "move_to_nodes": True},
        "simulation": {"method": "turning-bands", "kriging": "local-mean", "realizations": 20},
        "geology": SEAM.geology(method="sgs"),
    },
}


@pytest.fixture(scope="module", params=JOBS)
def study(request, tmp_path_factory):
    """The job's file, and its result."""
    folder = tmp_path_factory.mktemp(request.param)
    variables = {
        "v": gaussian(SEAM.model, secondary=secondary_file(folder, SEAM.secondary)),
        "w": {"variogram": SEAM.model},
    }
    tables = SEAM.tables(folder, variables=variables, output={"kriged_map": True}, **JOBS[request.param])
    tables["grid"] = SEAM.grid | {"discretization": [2, 1, 1]}
    job = write_job(folder, tables, SEAM.samples() | {"w": np.exp(oracle.draw(SEAM.model, SEAM.points, 1))})
    return job, hpcsim.run(hpcsim.load_job(job))


def assert_same_bits(first, second):
    first, second = (xr.load_datatree(path).to_dict() for path in (first, second))
    assert set(first) == set(second)
    for group in first:
        xr.testing.assert_equal(first[group], second[group])


def test_three_ranks_give_the_same_bits(study, tmp_path):
    job, result = study
    done = cli("run", job, "--output", tmp_path / "three.nc", ranks=3)
    assert done.returncode == 0, done.stderr
    assert_same_bits(result, tmp_path / "three.nc")


def test_merged_shards_give_the_same_bits(study, tmp_path):
    job, output = hpcsim.load_job(study[0]), tmp_path / "merged.nc"
    for number in (1, 2):
        hpcsim.run(job, output, shard=(number, 2))
    assert_same_bits(study[1], hpcsim.run(job, output, merge=True))


@pytest.mark.parametrize("study", ["walks"], indirect=True)
def test_the_report_with_held_back_samples(study, tmp_path):
    flat = np.delete(SEAM.flat, SEAM.drilled, axis=0)[::3]
    values = oracle.draw(SEAM.model, np.vstack([SEAM.points, flat]))[len(SEAM.points) :]
    held = columns(SEAM.real(flat), v=values, w=np.exp(values), rock=SEAM.rock(flat), hole=range(len(flat)))
    pd.DataFrame(held).to_csv(tmp_path / "held.csv", index=False)
    done = cli("report", study[1], "--output", tmp_path / "report", "--validation", tmp_path / "held.csv")
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "report" / "index.html").read_text(encoding="utf-8")
    assert "the validation file" in page and "v in rich" in page and "v in lean" not in page


def test_the_report_compares_real_volumes_with_real_volumes(tmp_path):
    """The thin end of the seam has as many samples as the thick end, and less of the volume."""
    samples = columns(SEAM.real(SEAM.flat), rock=SEAM.rock(SEAM.flat), hole=np.arange(len(SEAM.flat)) % 96)
    tables = SEAM.tables(tmp_path, geology=SEAM.geology(), simulation={"realizations": 4})
    result = hpcsim.run(hpcsim.load_job(write_job(tmp_path, as_points(tables), samples)))
    page = hpcsim.make_report(result, tmp_path / "report")
    checks = json.loads((page.parent / "checks.json").read_text(encoding="utf-8"))
    truth = (SEAM.shares @ (samples["rock"][:, None] == SEAM.names)).mean(axis=0)
    found = [re.findall(r"([\d.]+)%", each["reason"]) for each in checks if each["name"] == "proportions"]
    np.testing.assert_allclose(np.array(found, float).T / 100, [truth, truth], atol=0.005)


def test_exports(study, tmp_path):
    result = xr.load_dataset(study[1])
    table = pd.read_csv(hpcsim.export(study[1], "csv", tmp_path / "blocks.csv", realizations=3))
    table = table.sort_values(["z", "y", "x"])
    np.testing.assert_allclose(table[["x", "y", "z"]], SEAM.centres[SEAM.inside])
    np.testing.assert_allclose(
        table.filter(regex=r"^v(_\d+)?$").squeeze(), SEAM.within(result.v)[3], rtol=1e-5
    )
    np.testing.assert_allclose(table.v_kriged, SEAM.within(result.v_kriged), rtol=1e-5)
    for format, name in (("gslib", "blocks.dat"), ("vtk", "blocks.vti"), ("csv", "summary.csv")):
        assert hpcsim.export(study[1], format, tmp_path / name, summary=format == "csv").stat().st_size > 5000
