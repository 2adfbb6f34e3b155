"""The report says what volume its grades stand for, and warns where a block has too few nodes."""

import json
import re

import pytest

import hpcsim
from tests.small_study import samples, tables, variogram
from tests.studies import as_points, write_job


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "points: 1 node per block"),
        ({"grid": {"discretization": [3, 2]}}, "blocks, each made of 3 x 2 nodes (6 per block)"),
        ({"simulation": {"support": "direct-block"}}, "direct blocks, each drawn as the mean of 4 x 4 nodes"),
    ],
)
def test_the_support_is_stated_and_points_are_warned_of(changes, words, tmp_path, caplog):
    path = hpcsim.run(hpcsim.load_job(write_job(tmp_path, as_points(tables(**changes)), samples())))
    page = hpcsim.make_report(path, tmp_path / "report").read_text()
    assert f"The support is {words}" in page
    assert (
        ("Blocks are single points" in page) == ("Blocks are single points" in caplog.text) == (not changes)
    )
    assert ("v in blocks at or above" in page) == bool(changes)


def warnings_of(folder, nugget, nodes):
    """The structure is so long that it is constant within a block."""
    model = variogram(1e5, 1e5, nugget=nugget)
    own = tables(grid={"discretization": nodes}, v={"variogram": model})
    found = hpcsim.check(write_job(folder, as_points(own), samples())).warnings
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
