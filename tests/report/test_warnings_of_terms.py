"""The warnings of a report's terms have a remedy, and an effect that is the true error where one is known."""

import pandas as pd
import pytest

import hpcsim
from hpcsim.results.in_memory import open_realizations
from hpcsim.terms.choice import choose_terms
from hpcsim.terms.request import requested_job
from tests import small_study


@pytest.fixture(scope="module")
def warnings_of():
    tables = small_study.tables(grid={"units": "m"}, v={"units": "%"})
    result = open_realizations(hpcsim.simulate(tables, pd.DataFrame(small_study.samples())))

    def found(**keys):
        job = requested_job(result, keys={"primary": "v", "cutoffs": {"v": [1]}, "density": 2.7} | keys)
        return [note for note in choose_terms(result, job).notes if note.is_warning]

    yield found
    result.close()


def test_sound_terms_have_no_warning(warnings_of):
    assert warnings_of() == []


@pytest.mark.parametrize(
    ("keys", "answer", "ending"),
    [
        ({"density": 2700}, "report.density", "tonnage and metal by a factor of about 1000."),
        ({"density": 0.27}, "report.density", "tonnage and metal by a factor of about 10."),
        ({"units": {"v": "ppm"}}, "report.units.v", "grade and metal by a factor of about 10000."),
        ({"classification": {"spacing": {"inferred": 0.1}}}, "report.classification.spacing", "about 100%."),
        ({"cutoffs": {}}, "report.cutoffs.v", None),
    ],
)
def test_a_wrong_key_is_named_with_its_effect(warnings_of, keys, answer, ending):
    (note,) = warnings_of(**keys)
    assert note.answer == answer and answer in note.remedy
    assert note.consequence.endswith(ending) if ending else note.affects == ()
