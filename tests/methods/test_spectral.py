import numpy as np
import pytest

from hpcsim import InputError
from tests.methods.cases import CASES, FLAT, HOLES, structure
from tests.oracle import LIMITED_SEARCH, sampling_error
from tests.small_study import samples, tables, variogram
from tests.studies import simulate

MANY = 10_000
SPECTRAL = {"method": "spectral"}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
@pytest.mark.parametrize("sampling", ["random", "lhs"])
def test_with_every_sample_only_sampling_error_remains(case, sampling, tmp_path):
    errors = case.errors(tmp_path, MANY, search=case.every_sample, sampling=sampling, **SPECTRAL)
    assert errors.within(sampling_error(MANY)), errors


@pytest.mark.parametrize("kind", ["gaussian", "cubic"])
def test_smooth_structures(kind, tmp_path):
    case = FLAT.but(model={"nugget": 0.01, "structures": [structure(kind, 0.99, [35, 20], 120)]})
    errors = case.errors(tmp_path, MANY, search=case.every_sample, **SPECTRAL)
    assert errors.within(sampling_error(MANY)), errors


def test_dense_holes_with_the_default_search(tmp_path):
    errors = HOLES.errors(tmp_path, 4000, **SPECTRAL)
    assert errors.within(sampling_error(4000, LIMITED_SEARCH)), errors


def test_opposite_edges_do_not_wrap_around(tmp_path):
    job = tables(grid={"shape": [40, 1]}, simulation={"realizations": 4000, **SPECTRAL})
    values = simulate(tmp_path, job).v.values.reshape(4000, 40)
    assert abs(np.mean(values[:, 0] * values[:, -1])) < 0.06


def test_a_padded_grid_that_does_not_fit_names_the_methods_that_do(tmp_path):
    job = tables(simulation=SPECTRAL, v={"variogram": variogram(1e5, 1e5)})
    with pytest.raises(InputError, match=r'padded grid.*budget is 500 MB.*fit: "sgs", "turning-bands"'):
        simulate(tmp_path, job, samples(), memory="500MB")
    assert not list(tmp_path.glob("*.nc*"))
