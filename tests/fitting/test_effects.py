"""The warnings of a fit say how far they may move a figure, and what to do."""

import numpy as np
import pytest
from scipy.special import ndtr

import hpcsim
from hpcsim.fitting.effects import change_in_ore_grade, gaussian_quantiles
from hpcsim.fitting.model import fit_model
from hpcsim.journal import Journal
from tests.small_study import samples, tables
from tests.studies import write_job


def warnings(folder, job, table):
    fit_model(hpcsim.load_job(write_job(folder, job, table)), journal := Journal())
    return [note for note in journal.entries if note.is_warning]


def mesh(width):
    """Samples 5 apart, which cover the western `width` of a grid of 120 by 80."""
    x, y = np.mgrid[2.5:width:5, 2.5:80:5].reshape(2, -1)
    return {"x": x, "y": y, "v": np.random.default_rng(0).lognormal(size=len(x))}


def test_the_change_in_the_ore_s_grade_is_that_of_lognormal_blocks():
    """The richer half of lognormal blocks has 2 G(s) times the mean grade, for a log deviation of s."""
    scores = gaussian_quantiles(20_000)
    found = change_in_ore_grade(np.exp(scores)[:, None], scores, 0.25, 0.64)
    assert found == pytest.approx(ndtr(0.8) / ndtr(0.5) - 1, rel=0.01)


def test_ground_that_no_hole_has_tested_is_warned_of_with_its_share(tmp_path):
    assert not warnings(tmp_path, tables(), mesh(120))
    (warning,) = warnings(tmp_path, tables(), mesh(20))
    # Twice the side of a block is 20, and the last samples lie at x = 17.5.
    assert warning.effect == pytest.approx((120 - 37.5) / 37.5, rel=0.05)
    assert "tonnage" in warning.affects and "mask.max_distance" in warning.remedy


def test_a_rock_type_that_fills_undrilled_ground_is_warned_of(tmp_path):
    def untested(width):
        table = mesh(width)
        table["rock"] = np.where(np.abs(table["y"] - 40) < 15, "ore", "host")
        job = tables(geology={"column": "rock", "barren": ["host"]})
        return [note for note in warnings(tmp_path, job, table) if "No hole has tested" in note.text]

    assert not untested(120)
    (warning,) = untested(30)
    assert warning.subject == "ore" and warning.effect == pytest.approx((120 - 47.5) / 47.5, rel=0.3)


def test_a_cap_s_effect_is_the_metal_that_it_takes(tmp_path):
    table = mesh(120)
    table["v"][0] = 200.0
    (warning,) = warnings(tmp_path, tables(v={"cap": 30.0}), table)
    assert warning.effect == pytest.approx(170 / table["v"].sum())
    assert not warnings(tmp_path, tables(v={"cap": 190.0}), table)


def test_a_spike_of_high_values_has_the_effect_of_leaving_it_out(tmp_path):
    table = samples(100)
    table["v"][:15] = 999.0
    (warning,) = warnings(tmp_path, tables(), table)
    assert warning.effect == pytest.approx(1 - table["v"][15:].mean() / table["v"].mean())
    assert "samples.missing" in warning.remedy
