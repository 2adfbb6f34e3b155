"""The report says what volume its grades stand for."""

import pytest

import hpcsim
from tests.small_study import samples, tables
from tests.studies import write_job


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "points: 1 node per block"),
        ({"grid": {"discretization": [3, 2]}}, "blocks, each made of 3 x 2 nodes (6 per block)"),
        ({"simulation": {"support": "direct-block"}}, "direct blocks, each drawn as the mean of 4 x 4 nodes"),
    ],
)
def test_the_support_is_stated_and_points_are_warned_of(changes, words, tmp_path, caplog):
    path = hpcsim.run(hpcsim.load_job(write_job(tmp_path, tables(**changes), samples())))
    page = hpcsim.make_report(path, tmp_path / "report").read_text()
    assert f"The support is {words}" in page
    assert (
        ("Blocks are single points" in page) == ("Blocks are single points" in caplog.text) == (not changes)
    )
    assert ("v in blocks at or above" in page) == bool(changes)
