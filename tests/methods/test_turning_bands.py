import numpy as np
import pytest

from hpcsim.covariance.model import Covariance
from hpcsim.geometry.grid import Grid
from hpcsim.methods.bands.lines import draw_frequencies, lay_lines
from tests import oracle
from tests.methods.cases import CASES, FLAT, HOLES, Case, structure
from tests.oracle import LIMITED_SEARCH, sampling_error

MANY = 10_000
BANDS = {"method": "turning-bands"}
SHARED_LINES = (0.0, 0.02, 0.04)  # Under "lhs" all realizations have the same 1,000 lines.
both_dimensions = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


@both_dimensions
def test_with_every_sample_only_sampling_error_remains(case, tmp_path):
    errors = case.errors(tmp_path, MANY, search=case.every_sample, **BANDS)
    assert errors.within(sampling_error(MANY)), errors


@both_dimensions
def test_a_hypercube_shares_its_lines_and_finds_the_mean_sooner(case, tmp_path):
    errors = case.errors(tmp_path, MANY, search=case.every_sample, sampling="lhs", **BANDS)
    assert errors.within(sampling_error(MANY, SHARED_LINES)), errors
    assert case.errors(tmp_path, 20, sampling="lhs", **BANDS).mean < case.errors(tmp_path, 50, **BANDS).mean


@pytest.mark.parametrize("kind", ["gaussian", "cubic"])
def test_smooth_structures(kind, tmp_path):
    case = FLAT.but(model={"nugget": 0.01, "structures": [structure(kind, 0.99, [35, 20], 120)]})
    errors = case.errors(tmp_path, MANY, search=case.every_sample, **BANDS)
    assert errors.within(sampling_error(MANY)), errors


def test_dense_holes_with_the_default_search(tmp_path):
    errors = HOLES.errors(tmp_path, 5000, **BANDS)
    assert errors.mean < 0.05
    assert errors.within(sampling_error(5000, LIMITED_SEARCH)), errors


def test_a_pure_nugget(tmp_path):
    case = FLAT.but(model={"nugget": 2.0, "structures": []})
    assert case.errors(tmp_path, MANY, **BANDS).within(sampling_error(MANY))


@pytest.mark.parametrize("kind", oracle.SHAPES)
def test_one_realization_s_lines_have_the_model_s_variogram_from_one_node_to_the_range(kind):
    """Bands show when few lines carry a lag, and then that lag's variogram varies with direction."""
    model = {"nugget": 0, "structures": [structure(kind, 1, [400, 400])]}
    lines = lay_lines(Covariance.from_table(model), Grid.of([0, 0], [1, 1], [500, 500]), 1000)
    frequencies = np.zeros((3, 1000))
    draw_frequencies(lines, 1, 0, frequencies)
    turns = np.linspace(0, np.pi, 36)
    for lag in (1, 4, 20, 100, 400):
        lags = lag * np.column_stack([np.cos(turns), np.sin(turns)])
        shares = (1 - np.cos(2 * np.pi * lags @ frequencies[:2])) * lines.amplitudes**2
        assert shares.sum(axis=1) == pytest.approx(1 - oracle.SHAPES[kind](np.array(lag / 400)), rel=0.1)
        assert (shares.max(axis=1) < 0.03 * shares.sum(axis=1)).all()


def test_a_large_turned_grid_has_the_model_s_variogram(tmp_path):
    grid = {"origin": [0, 0], "spacing": [1, 1], "shape": [230, 170], "azimuth": 90}
    case = Case(grid, {"structures": [structure("spherical", 1, [20, 10], 0)]}, np.zeros((0, 2)))
    fields = case.ensemble(tmp_path, 21, **BANDS).reshape(-1, 170, 230)
    for lag, expected in ((1, 0.1495), (5, 0.6875), (10, 1.0)):
        for field, step in ((fields, lag), (fields.swapaxes(1, 2), 2 * lag)):
            assert np.mean((field[:, step:] - field[:, :-step]) ** 2) / 2 == pytest.approx(expected, rel=0.03)


def test_the_number_of_lines_matters(tmp_path):
    assert (FLAT.ensemble(tmp_path, 2, lines=50, **BANDS) != FLAT.ensemble(tmp_path, 2, **BANDS)).any()
