"""A fitted model on other samples, which the engine then runs."""

import numpy as np
import pandas as pd
import pytest

from hpcsim.fitting.conditioned import DrilledSamples, conditioned_on
from hpcsim.fitting.model import fit_model
from hpcsim.journal import Journal
from hpcsim.model.record import RunRecord
from hpcsim.parallel.cores import using_cores
from hpcsim.results.sinks import MemorySink
from hpcsim.workflow.execution import budget_of, executing, job_with, provenance_of
from tests import oracle, small_study
from tests.methods.cases import FLAT
from tests.studies import as_points, columns


def redrawn(tables, table, samples, replaces_own):
    job, journal, table = job_with(tables, table := pd.DataFrame(table)), Journal(), table
    model = conditioned_on(fit_model(job, journal, samples=table), job, samples, replaces_own)
    with using_cores(1, None) as cores, executing(cores, 1, 1, journal) as execution:
        provenance = provenance_of(job, model, table)
        sink = MemorySink(model, execution.layout, RunRecord.begin(model), provenance, journal)
        execution.drive(budget_of(job, model, 1, cores.memory), sink, False)
    return sink.dataset


def in_plan(points, codes=0, **grades):
    count = len(points)
    return DrilledSamples(np.pad(points, ((0, 0), (0, 1))), np.arange(count), np.full(count, codes), grades)


@pytest.mark.parametrize("replaces_own", [False, True])
def test_gaussian_values_have_the_exact_law_given_the_samples_that_count(replaces_own):
    tables = {
        "grid": FLAT.grid,
        "simulation": {"method": "turning-bands", "realizations": 2000},
        "variables": {"v": {"transform": "none", "variogram": FLAT.model}},
    }
    own, trial = columns(FLAT.points[5:], v=FLAT.values[5:]), in_plan(FLAT.points[:5], v=FLAT.values[:5])
    drawn = redrawn(tables, own, trial, replaces_own).v.values.reshape(2000, -1)
    rows = slice(5 if replaces_own else None)
    exact = oracle.conditional(FLAT.model, FLAT.points[rows], FLAT.values[rows], oracle.centres(FLAT.grid))
    assert oracle.errors(drawn, *exact).within(oracle.sampling_error(2000, oracle.LIMITED_SEARCH))


@pytest.mark.parametrize("model", ["truncated-gaussian", "signed-distance"])
def test_logs_in_place_of_a_models_own_move_the_contact(model):
    """The model's contact is at x = 60, and that of the trial holes at x = 30."""
    tables = as_points(small_study.tables(geology={"column": "rock", "model": model}), realizations=16)
    points = oracle.centres({"origin": [15, 5], "spacing": [20, 20], "shape": [6, 4]})
    is_east = points[:, 0] > 30
    grades = np.where(is_east, 11.5, 1.5)
    result = redrawn(tables, small_study.samples(), in_plan(points, 1 - is_east, v=grades), True)
    assert list(result.category.values) == ["east", "west"]
    for (x, y), is_eastern, grade in zip(points, is_east, grades, strict=True):
        assert (result.geology.sel(x=x, y=y) == 1 - is_eastern).all()
        np.testing.assert_allclose(result.v.sel(x=x, y=y), grade, rtol=1e-4)
    assert result.geology_probability.sel(category="east", x=45).mean() > 0.7
    assert (result.geology.sel(x=45) == 0).mean() > 0.8


@pytest.mark.parametrize("model", ["truncated-gaussian", "signed-distance"])
@pytest.mark.parametrize("code", [0, 1])
def test_trial_holes_may_miss_a_rock_type(model, code):
    tables = small_study.tables(geology={"column": "rock", "model": model})
    points = oracle.centres({"origin": [5, 5], "spacing": [20, 20], "shape": [6, 4]})
    trial = in_plan(points, code, v=np.full(len(points), (11.5, 1.5)[code]))
    result = redrawn(tables, small_study.samples(), trial, True)
    assert (result.geology == code).mean() > 0.95
    assert np.isfinite(result.v).all()
