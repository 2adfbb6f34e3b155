import numpy as np
import pytest
from scipy import special, stats

from hpcsim.random.deviates import normal_table, padded
from hpcsim.random.keys import stream_key


def table(places, realizations, hypercube=0, seed=1):
    lanes = padded(np.arange(realizations))
    return normal_table(stream_key(seed, "test"), np.arange(places), lanes, hypercube)[
        :, :realizations
    ].astype(float)


@pytest.mark.parametrize("hypercube", [0, 50])
def test_deviates_are_normal_into_the_tails(hypercube):
    values = table(40_000, 50, hypercube)
    assert stats.kstest(values.ravel(), "norm").pvalue > 0.001
    assert stats.kstest(values[:, 7], "norm").pvalue > 0.001
    for level in (3, 4):
        expected = values.size * stats.norm.sf(level)
        assert abs((values > level).sum() - expected) < 4 * expected**0.5
        assert abs((values < -level).sum() - expected) < 4 * expected**0.5


@pytest.mark.parametrize(("hypercube", "expected"), [(0, 0), (20, -1 / 19)])
def test_realizations_and_places_are_unrelated(hypercube, expected):
    values = table(100_000, 20, hypercube)
    noise = 4.5 / 100_000**0.5
    assert np.abs(np.corrcoef(values.T)[np.triu_indices(20, 1)] - expected).max() < noise + 0.002
    for lag in (1, 2, 256):
        assert np.abs((values[lag:] * values[:-lag]).mean(axis=0)).max() < noise
    assert np.abs(values.T @ table(100_000, 20, hypercube, seed=2) / 100_000).max() < noise


@pytest.mark.parametrize("count", [1, 2, 7, 20, 101])
def test_a_hypercube_has_one_value_in_each_stratum(count):
    positions = np.sort(special.ndtr(table(2000, count, count)), axis=1) * count - np.arange(count)
    assert -0.002 < positions.min() < 0.01
    assert 0.99 < positions.max() < 1.002
