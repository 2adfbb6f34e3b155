"""A job with no optional key is right. Each test also shows that a key which undoes that makes it wrong."""

import numpy as np
import pandas as pd
import pytest

import hpcsim
from benchmarks.known_deposits import drilled
from benchmarks.truth import bare_job, figures
from tests import oracle
from tests.methods import rocks


def blocks_of(family, seed, **simulation):
    deposit, samples, cutoff = drilled(family, seed)
    job = bare_job(deposit, samples, seed)
    job["simulation"] |= {"realizations": 100, **simulation}
    result = hpcsim.simulate(job, samples)
    return [result[name].values for name in deposit.grades], [*map(deposit.blocks, deposit.grades)], cutoff


def test_blocks_vary_as_true_blocks_do():
    def excess(**keys):
        trials = [blocks_of("Lognormal, 350 samples", seed, **keys) for seed in range(4)]
        return np.mean([np.log(own).var() / np.log(truth).var() for (own,), (truth,), _ in trials])

    assert excess() == pytest.approx(1, abs=0.15)
    assert excess(support="nodes") > 1.3


def test_the_mean_grade_is_as_uncertain_as_independent_samples_leave_it():
    """With a pure nugget, the mean of n samples has the standard error s / sqrt(n)."""
    random = np.random.default_rng(3)
    samples = pd.DataFrame(
        oracle.centres({"origin": [15, 15], "spacing": [30, 30], "shape": [10, 10]}), columns=[*"xy"]
    )
    samples["v"] = np.exp(0.5 * random.standard_normal(100))

    def means(**keys):
        job = {
            "samples": {},
            "grid": {"origin": [5, 5], "spacing": [10, 10], "shape": [30, 30]},
            "simulation": {"realizations": 400, **keys},
            "variables": {"v": {"variogram": {"nugget": 1.0}}},
        }
        return hpcsim.simulate(job, samples).v.values.mean(axis=(1, 2, 3), dtype=float)

    error = samples.v.std() / 10
    assert means().std() == pytest.approx(error, rel=0.15)
    assert means().mean() == pytest.approx(samples.v.mean(), rel=0.015)
    assert means(histogram="fixed").std() < 0.3 * error


def test_correlated_grades_depart_from_their_means_together():
    def correlation(**keys):
        grades, _, _ = blocks_of("Two grades, 200 samples", 0, **keys)
        return np.corrcoef([(np.log(each) - np.log(each).mean(axis=0)).ravel() for each in grades])[0, 1]

    assert correlation() > 0.4
    assert abs(correlation(joint=False)) < 0.05


def test_infill_in_rich_ground_does_not_raise_the_metal():
    def excess(keys):
        found, true = 0, 0
        for seed in range(6):
            deposit, samples, cutoff = drilled("Infill, 90 + 70 samples", seed)
            job = bare_job(deposit, samples, seed) | {"variables": {"Cu": keys}}
            found += (
                figures(hpcsim.simulate(job, samples).Cu.values, cutoff)[:, 3].mean()
                / deposit.grades["Cu"].expected
            )
            true += figures(deposit.blocks("Cu"), cutoff)[3] / deposit.grades["Cu"].expected
        return found / true - 1

    assert excess({"declustering": "none"}) > excess({}) + 0.05


def test_the_volume_of_a_lens_is_within_its_range():
    def holds(**keys):
        job = rocks.job(
            60, grid={"origin": [10, 10, 4], "spacing": [20, 20, 8], "shape": [20, 20, 12]}, **keys
        )
        volumes = hpcsim.simulate(job, pd.DataFrame(rocks.drill(rocks.lens)[1])).geology_volume.values[:, 1]
        return volumes.min() < rocks.volumes(rocks.lens)[1] < volumes.max()

    assert holds() and holds(model="signed-distance")
    assert not holds(proportions={"1": 0.15})
