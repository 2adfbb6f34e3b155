import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from hpcsim.results.format import _restore_step, _store_step
from hpcsim.transforms.chain import Chain, Scores
from hpcsim.transforms.logratio import LogRatio, balances, default_partition, is_partition
from hpcsim.transforms.mixing import Mixing, Pursuit, pairs_at
from hpcsim.transforms.normal_score import NormalScore
from tests.back_transforms import back_transform

seeded = settings(deadline=None, derandomize=True, database=None, max_examples=15)
any_case = given(st.integers(0, 10**6), st.integers(2, 6), st.integers(30, 300))


def curved(seed, count, n):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((n, count)) @ rng.uniform(-1, 1, (count, count))
    values[:, 0] += 0.4 * values[:, 1] ** 2
    weights = rng.uniform(0.5, 2, n)
    return values, weights / weights.sum()


def composition(seed, count, n):
    parts = np.exp(curved(seed, count, n)[0].clip(-3, 3))
    return 100 * parts / parts.sum(axis=1, keepdims=True)


def scores_of(values):
    return Scores(tuple(NormalScore.fit(column)[0] for column in values.T))


@seeded
@any_case
def test_every_transform_and_their_chain_return_the_input(seed, count, n):
    parts, weights = composition(seed, count + 1, n)[:, :count], curved(seed, count, n)[1]
    pairs = np.column_stack([np.arange(n - 1), np.arange(1, n)])
    fits = (
        lambda _: LogRatio(balances(default_partition(count + 1)), 100.0, True, False),
        scores_of,
        lambda values: Mixing.sphering(values, weights),
        lambda values: Pursuit.fit(values, weights, 5),
        lambda values: Mixing.autocorrelation(values, pairs),
        scores_of,
    )
    steps, values = [], parts
    for fit in fits:
        steps.append(step := fit(values))
        np.testing.assert_allclose(
            back_transform(Chain((step,)), step.apply(values)), values, rtol=1e-4, atol=1e-4
        )
        values = step.apply(values)
    chain = Chain(tuple(_restore_step(_store_step(step)) for step in steps))
    np.testing.assert_allclose(back_transform(chain, chain.apply(parts)), parts, rtol=5e-3)


@seeded
@any_case
def test_rescaling_restores_a_kept_sum_and_passes_other_columns(seed, count, n):
    values = composition(seed, count + 1, n)
    chain = Chain((LogRatio(balances(default_partition(count)), 100.0, False, True),))
    np.testing.assert_allclose(back_transform(chain, chain.apply(values)), values, rtol=1e-5)


@seeded
@any_case
def test_the_ilr_keeps_aitchison_distances(seed, count, n):
    parts = composition(seed, count, n)
    signs = default_partition(count)[:, np.random.default_rng(seed).permutation(count)]
    ratios = np.log(parts[:, :, None] / parts[:, None, :]).reshape(n, -1)
    coordinates = LogRatio(balances(signs), 100.0, False, False).apply(parts)
    np.testing.assert_allclose(pdist(coordinates), pdist(ratios) / np.sqrt(2 * count), atol=1e-9)


def test_partitions():
    assert is_partition(np.array([[1, -1, 0, 0], [1, 1, -1, -1], [0, 0, -1, 1]]))
    assert not is_partition(np.array([[1, 1, -1, -1], [1, 0, -1, 0], [0, 1, 0, -1]]))
    assert balances(np.array([[1, 1, -1]])) == pytest.approx(np.sqrt(2 / 3) * np.array([[0.5, 0.5, -1]]))


@seeded
@any_case
def test_maf_factors_are_uncorrelated_at_lag_0_and_at_the_chosen_lag(seed, count, n):
    values, weights = curved(seed, count, n)
    values, points = values.cumsum(axis=0), np.outer(np.arange(n), [1.0, 0, 0])
    sphered = Mixing.sphering(values, weights).apply(values)
    factors = Mixing.autocorrelation(sphered, pairs_at(points, 2.2)).apply(sphered)
    np.testing.assert_allclose(np.cov(factors.T, aweights=weights, ddof=0), np.eye(count), atol=1e-6)
    steps = np.vstack([factors[lag:] - factors[:-lag] for lag in (2, 3)])
    variogram = steps.T @ steps / len(steps) / 2
    np.testing.assert_allclose(variogram, np.diag(np.sort(np.diag(variogram))), atol=1e-6)


def test_pursuit_removes_a_curved_dependence():
    x, noise = np.random.default_rng(0).standard_normal((2, 3000))
    values, weights = np.column_stack([x, x**2 + 0.3 * noise]), np.full(3000, 1 / 3000)
    sphered = Mixing.sphering(values, weights).apply(values)
    chain = Chain((Mixing.sphering(values, weights), Pursuit.fit(sphered, weights, 30)))
    drawn = back_transform(chain, np.column_stack([noise, x]))
    assert np.median(np.abs(drawn[:, 1] - drawn[:, 0] ** 2)) < 0.3
