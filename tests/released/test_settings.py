"""A stored result is read by the settings that it was made with, whatever today's defaults are."""

from contextlib import closing

import pytest

from hpcsim.methods.categories.signed_distances import SignedDistances
from hpcsim.methods.categories.truncated import TruncatedGaussian
from hpcsim.results.stored import StoredResult
from tests.released.files import FORMATS, RESULTS, path_of, stored

every_result = pytest.mark.parametrize("name", RESULTS)


def model_of(name):
    with closing(StoredResult(path_of(name))) as result:
        return result.model


def test_both_formats_are_held():
    """The second release wrote format 1 where that could hold the result."""
    assert {(FORMATS[name], stored(name).hpcsim_format) for name in RESULTS} == {(1, 1), (2, 1), (2, 2)}


@pytest.mark.parametrize(("name", "kind"), [("geology", SignedDistances), ("truncated", TruncatedGaussian)])
def test_rock_types_keep_their_model(name, kind):
    assert isinstance(model_of(name).categories, kind)


@every_result
def test_a_histogram_is_uncertain_only_where_the_job_asked(name):
    is_uncertain = name in ("direct_joint", "direct_uncertain", "folded", "imputed")
    assert {each.tables.size > 0 for each in model_of(name).grades} == {is_uncertain}


@every_result
def test_the_nodes_are_those_that_were_simulated(name):
    assert model_of(name).grid.discretization == tuple(stored(name).grid_discretization)


def test_the_bare_job_s_grades_stay_apart_with_equal_weights():
    grades = model_of("bare").grades
    assert sorted(each.variables for each in grades) == [("Au",), ("Cu",)]
    assert all(len(set(each.samples.weights)) == 1 for each in grades)
