"""Production volumes in tonnes of ore, which `spacing` and a report within stopes share."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import hpcsim
from hpcsim.tools.spacing.figures import SpacingRow, missing_limits, volumes_key
from tests.small_study import variogram
from tests.studies import columns

STOPES = {"length": 20, "height": 10, "min_width": 10, "max_width": 40, "dip": 90, "dip_direction": 90}


@pytest.fixture(scope="module")
def study():
    """Return a job and its samples. Its 256 blocks of 2,000 t are all ore, and so all in stopes."""
    points = np.random.default_rng(0).uniform(0, [40, 160, 40], (60, 3))
    job = {
        "samples": {"x": "x", "y": "y", "z": "z"},
        "grid": {"origin": [5, 5, 5], "spacing": [10, 10, 10], "shape": [4, 16, 4], "units": "m"},
        "simulation": {"realizations": 10},
        "variables": {"v": {"column": "v", "variogram": variogram(50, 50, 50)}},
        "report": {"cutoffs": {"v": [1]}, "density": 2, "stopes": STOPES},
        "output": {"preview": False},
    }
    job["report"]["classification"] = {"spacing": {"measured": 90}}
    return job, pd.DataFrame(columns(points, v=2 + points[:, 1] / 160))


@pytest.fixture(scope="module")
def result(study, tmp_path_factory):
    return hpcsim.run(study[0], tmp_path_factory.mktemp("run") / "r.nc", samples=study[1], ranks=1)


def report(result, folder, volumes):
    hpcsim.make_report(result, folder, overrides=[f"report.classification.volumes={volumes}"], ranks=1)


def test_volumes_hold_the_ore_that_is_asked_for_and_a_small_class_is_named(result, tmp_path, caplog):
    caplog.set_level("INFO", "hpcsim")
    report(result, tmp_path, "{ quarter = 64_000, year = 1_024_000 }")
    found = pd.read_csv(tmp_path / "classification.csv").query("`class` == 'measured'")
    assert found.volume_tonnes.tolist() == pytest.approx([64_000, 512_000], rel=0.02)
    lines = [" ".join(line.split()) for line in caplog.text.splitlines()]
    assert "Measured, quarter 8.0 64 100%" in lines and "Measured, year less than one (0.5) 510 100%" in lines
    assert "less than one (0.5)" in (tmp_path / "index.html").read_text()
    assert "Grades with no cutoff, in whole stopes, with their waste:" in lines


@pytest.mark.parametrize(
    ("volumes", "words"),
    [
        ("{ year = 1.5 }", "less than the ore of one block"),
        ("{ year = 0 }", "should be above 0"),
        ("{ quarter = [20, 20, 20], year = 1e6 }", "some of these are lengths"),
    ],
)
def test_bad_tonnes_are_refused(result, tmp_path, volumes, words):
    with pytest.raises(hpcsim.InputError, match=words):
        report(result, tmp_path, volumes)


def rows_of(quarter, year):
    """Return a study's rows at spacings of 25 and 50, with these chances."""
    blank = SpacingRow._make([0] * len(SpacingRow._fields))._replace(variable="v")
    return [
        blank._replace(
            spacing=spacing,
            volume=volume,
            volume_tonnes=tonnes / spacing,
            metal_within_15=chance,
            meets_rule=chance >= 0.9,
        )
        for volume, tonnes, chances in (("a", 1e7, quarter), ("b", 5.1e7, year))
        for spacing, chance in zip((25, 50), chances, strict=True)
    ]


def test_spacing_gives_the_tonnes_that_each_limit_was_tested_on():
    key = volumes_key(rows_of((1, 0.6), (1, 0.95)), "v")
    assert tomllib.loads(key) == {"volumes": {"quarter": 400_000, "year": 1_000_000}}


@pytest.mark.parametrize(
    ("quarter", "year", "words"),
    [
        ((1, 0.6), (1, 0.95), []),
        ((1, 0.6), (1, 0.884), ["of 50, a year's metal has a chance of only 88.4%. Try spacings between 25"]),
        ((1, 1), (1, 1), ["Try wider"]),
        ((0.8, 0.6), (1, 1), ["Measured has no limit, since at a spacing of 25, a quarter's"]),
        ((1, 1), (np.nan, 1), ["for a year too", "25 brings no ore into a class. Try spacings under 25"]),
    ],
)
def test_spacing_says_why_a_class_has_no_limit(quarter, year, words):
    for own, sentence in zip(words, missing_limits(rows_of(quarter, year), "v"), strict=True):
        assert own in sentence


@pytest.mark.parametrize(("least", "warns"), [(5, True), (10, False)])
def test_check_foresees_blocks_that_are_wider_than_a_stope(study, least, warns):
    job, samples = study
    job = job | {"report": job["report"] | {"stopes": STOPES | {"min_width": least}}}
    assert any("10 across the body" in each for each in hpcsim.check(job, samples).warnings) == warns


def test_a_report_with_no_ore_has_no_volumes(result, tmp_path):
    keys = ["report.classification.volumes={ year = 1e5 }", "report.cutoffs.v=[99]"]
    hpcsim.make_report(result, tmp_path, overrides=keys, ranks=1)
    assert pd.read_csv(tmp_path / "classification.csv").volume_tonnes.isna().all()
