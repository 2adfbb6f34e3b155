"""No grade is read in silence from a column of coordinates, holes or domains."""

import numpy as np
import pandas as pd
import pytest

import hpcsim
from hpcsim.errors import InputError
from hpcsim.inputs.reading import Inputs
from hpcsim.journal import Journal
from tests.studies import write_job

GRID = {"origin": [5, 5], "spacing": [10, 10], "shape": [4, 4]}
PLACES = {"x": [3.0, 14, 26, 33], "y": [4.0, 31, 12, 38], "well": [1, 2, 3, 4]}
KEYS = {"variogram": {"nugget": 0.1, "structures": [{"type": "spherical", "sill": 0.9, "ranges": [20, 20]}]}}


def job_of(folder, name, samples, **keys):
    tables = {"grid": GRID, "samples": {"hole": "well"}, "variables": {name: KEYS | keys}}
    return hpcsim.load_job(write_job(folder, tables | {"simulation": {"realizations": 2}}, samples))


@pytest.mark.parametrize(("name", "role"), [("Y", "samples.y"), ("X", "samples.x"), ("Well", "samples.hole")])
def test_a_variable_without_a_column_of_its_own_is_refused(tmp_path, name, role):
    with pytest.raises(InputError, match=f"{name} would be read from column .* serves as {role}"):
        hpcsim.check(job_of(tmp_path, name, PLACES))


@pytest.mark.parametrize("keys", [{}, {"column": "Y"}])
def test_yttrium_is_read_from_its_own_column_and_never_from_an_update_s_northing(tmp_path, keys):
    job = job_of(tmp_path, "Y", PLACES | {"Y": [0.1, 0.2, 0.4, 0.3]}, **keys)
    result = hpcsim.run(job, tmp_path / "result.nc", ranks=1)
    assert 0.1 < float(hpcsim.open_result(result).blocks["Y"].mean()) < 0.4
    pd.DataFrame({"x": [21], "y": [22], "well": [5]}).to_csv(tmp_path / "new.csv", index=False)
    with pytest.raises(InputError, match=r"new\.csv: Y would be read from column 'y'"):
        hpcsim.update(result, tmp_path / "new.csv", tmp_path / "updated.nc", ranks=1)


def test_a_coordinate_that_the_job_asks_for_is_read_with_a_warning(tmp_path):
    inputs = Inputs.read(job_of(tmp_path, "north", PLACES, column="y"), journal := Journal(), None)
    np.testing.assert_array_equal(inputs.table.select(["y"], "grade").values[:, 0], PLACES["y"])
    assert [each.subject for each in journal.entries if each.is_warning] == ["north"]


@pytest.mark.parametrize(
    ("changes", "topic", "effect"),
    [
        ({"v": [1, None, None, None]}, "Most samples have no assay", 0.75),
        ({"v": [1, 1, 2, 16], "x": [3, 14, 26, 90]}, "The grid misses most of the sampled metal", 0.8),
        ({"v": [1, 2, 3, 4], "x": [3, 14, 26, None]}, "Rows lack a coordinate, and are left out", 0.25),
    ],
)
def test_samples_that_are_lost_give_a_warning_with_their_share(tmp_path, changes, topic, effect):
    inputs = Inputs.read(job_of(tmp_path, "v", PLACES | changes), journal := Journal(), None)
    inputs.table.select(["v"], "grade")
    (warning,) = (each for each in journal.entries if each.is_warning)
    assert (warning.topic, warning.effect) == (topic, pytest.approx(effect))
