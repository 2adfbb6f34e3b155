"""The warning of too few nodes in a block, against the variance of a mean of nodes."""

import json
import re

import pytest

import hpcsim
from tests import small_study
from tests.studies import write_job


def warnings_of(folder, nugget, nodes):
    """The structure is so long that it is constant within a block."""
    model = small_study.variogram(1e5, 1e5, nugget=nugget)
    tables = small_study.tables(grid={"discretization": nodes}, v={"variogram": model})
    found = hpcsim.check(write_job(folder, tables, small_study.samples())).warnings
    return [each for each in found if "more variance" in each]


def test_a_high_nugget_needs_more_nodes(tmp_path, caplog):
    [warning] = warnings_of(tmp_path, 0.8, [2, 2])
    exact = (0.2 + 0.8 / 4) / (0.2 + 0.8 / 256) - 1
    assert int(re.search(r"(\d+)% more", warning)[1]) == pytest.approx(100 * exact, abs=1)
    page = hpcsim.make_report(hpcsim.run(tmp_path / "job.toml"), tmp_path / "report").read_text("utf-8")
    assert warning in page.split("</section>")[0] and "single-point" not in page
    assert not warnings_of(tmp_path / "again", 0.8, json.loads(re.search(r"\[.*\]", warning)[0]))


def test_a_low_nugget_does_not(tmp_path):
    assert not warnings_of(tmp_path, 0.1, [2, 2])
