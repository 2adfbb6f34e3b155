"""The usual direction and composite length of a job's holes, and the options that replace the direction."""

import numpy as np
import pandas as pd
import pytest

import hpcsim
from hpcsim.fitting.model import fit_model
from hpcsim.journal import Journal
from hpcsim.tools.drilling import composite_length, given_direction, usual_direction
from hpcsim.workflow.execution import job_with
from tests.small_study import variogram


def holes(*patterns):
    """Return holes of 20 samples, 1 m apart, with so many holes in each (count, azimuth, dip)."""
    random, frames = np.random.default_rng(0), []
    for count, azimuth, dip in patterns:
        for a, d in np.radians(random.normal([azimuth, dip], 1, (count, 2))):
            way = np.array([np.sin(a) * np.cos(d), np.cos(a) * np.cos(d), -np.sin(d)])
            points = random.uniform([40, 40, 50], [160, 160, 50]) + np.outer(np.arange(-10, 10), way)
            frames.append(pd.DataFrame(points, columns=[*"xyz"]).assign(hole=f"H{len(frames)}"))
    samples = pd.concat(frames, ignore_index=True)
    return samples.assign(v=random.lognormal(size=len(samples)))


def fitted(samples, **tables):
    job = {
        "grid": {"origin": [25, 25, 12.5], "spacing": [50, 50, 25], "shape": [4, 4, 4]},
        "samples": {"hole": "hole"} if "hole" in samples else {},
        "simulation": {"realizations": 1, "support": "nodes", "histogram": "fixed"},
        "variables": {"v": {"variogram": variogram(50, 50, 50), "declustering": "none"}},
    }
    return fit_model(job_with(job | tables, samples), Journal(), samples=samples)


@pytest.mark.parametrize("is_named", [True, False])
def test_holes_from_two_sides_give_the_commoner_side_and_not_their_mean(is_named):
    samples = holes((8, 90, 60), (12, 270, 55), (3, 0, 90))
    model = fitted(samples if is_named else samples.drop(columns="hole"))
    assert usual_direction(model) == pytest.approx((270, 55), abs=1) and composite_length(model) == 1


def test_wandering_vertical_holes_are_vertical_and_scattered_samples_have_no_direction():
    samples = holes((12, 0, 90))
    assert usual_direction(fitted(samples)) == (0, 90)
    assert usual_direction(fitted(samples.iloc[::20])) is None


def test_a_seam_s_holes_keep_their_real_direction_and_length(tmp_path):
    for name, low in (("bottom", 0), ("top", 60)):
        corners = {"x": [0, 200, 0, 200], "y": [0, 0, 200, 200], "z": [low, low + 40, low, low + 40]}
        pd.DataFrame(corners).to_csv(tmp_path / f"{name}.csv", index=False)
    seam = {name: {"file": tmp_path / f"{name}.csv"} for name in ("bottom", "top")}
    model = fitted(holes((12, 90, 45)), stratigraphy=seam)
    assert usual_direction(model) == pytest.approx((90, 45), abs=1) and composite_length(model) == 1


def test_a_dip_of_either_sign_points_down():
    assert given_direction(-90, -60, 3) == given_direction(270, 60, 3) == (270, 60)
    assert given_direction(None, -90, 3) == (0, 90) and given_direction(None, None, 2) is None


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ((90, None, 3), "an azimuth needs a dip"),
        ((None, 60, 3), "needs an azimuth"),
        ((90, 120, 3), "120 is not a dip"),
        ((np.nan, 60, 3), "is not an azimuth"),
        ((90, 60, 2), "a 2-D job has no direction"),
        (("east", 60, 3), "`azimuth`: this is of type str"),
    ],
)
def test_a_direction_that_is_no_direction_is_refused(given, message):
    with pytest.raises(hpcsim.InputError, match=message):
        given_direction(*given)
