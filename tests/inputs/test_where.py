"""`samples.where` chooses rows."""

import numpy as np
import pandas as pd
import pytest

import hpcsim
from hpcsim.fitting.model import fit_model
from hpcsim.formulas import Formula
from hpcsim.inputs.samples import SampleTable
from hpcsim.journal import Journal
from tests.small_study import rocks, samples, tables, write_domains
from tests.studies import write_job

ROWS = {
    "x": [1, 2, 3, 4, 5],
    "y": 1,
    "v": [0.5, 1.5, 2.5, 3.5, -999],
    "Year": [1998, 2005, 2010, 2020, None],
    "Rock type": ["FILL", "ox", "Fill", None, "a `b` #"],
    "Date": ["1998-12-01", "2005-01-31", "2010-06-01", "2020-01-01", None],
}


def chosen(folder, where, **options):
    job, journal = hpcsim.load_job(write_job(folder, tables(samples={"where": where}), ROWS)), Journal()
    table = SampleTable(job.samples, job.node_grid, journal, **options)
    return np.flatnonzero(table.is_placed).tolist(), "\n".join(journal.lines)


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("Year >= 2005 and `Rock type` != 'FILL'", [1, 3]),
        ("2000 < year <= 2010", [1, 2]),
        ("not (x < 2 or\n x > 4)", [1, 2, 3]),
        ("Rock_type in ('OX', 'a `b` #')", [1, 4]),
        ("Year not in [1998, 2005]", [2, 3, 4]),
        ("'' == `Rock type`", [3]),
        ("v != ''", [0, 1, 2, 3]),
        ("max(2 * v - 1, -x) ** 2 / 4 >= 4", [2, 3]),
        ("Date >= '2005-02-01'", [2, 3]),
        ("", [0, 1, 2, 3, 4]),
    ],
)
def test_conditions(where, rows, tmp_path):
    assert chosen(tmp_path, where)[0] == rows


def test_rows_are_counted_and_doubts_are_warnings(tmp_path):
    log = chosen(tmp_path, "Year >= 2005 and `Rock type` != 'FIL'")[1]
    assert "samples.where keeps 3 of 5 rows" in log
    assert "warning: samples.csv: Year is missing in 1 row (line 6), of which samples.where keeps 0." in log
    assert "warning: samples.csv, samples.where: No row has 'FIL'" in log


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ("Year = 2005", "cannot be read"),
        ("Rock type == 'ox'", "backticks"),
        ("Year > 2000 # recent", "cannot be read"),
        ("Year", "not a condition"),
        ("(x > 1) & (x < 3)", "not a condition"),
        ("1 < 2", "names no column"),
        ("Year.real > 1", "not a number"),
        ("len(Year) > 1", "not a number"),
        ("min(x) > 1", "Give min 2"),
        ("Year is None", "not a comparison"),
        ("'o' in `Rock type`", "needs a list"),
        ("`Rock type` > 'a'", "not all dates"),
        ("`Rock type` > '2005-01-01'", "not all dates"),
        ("`Rock type` == ox", "needs quotes"),
        ("Yaer > 2000", "Did you mean 'Year'"),
        ("Year > 3000", "no row meets"),
        pytest.param("x" + " + x" * 3000 + " > 1", "too long", id="long"),
    ],
)
def test_bad_conditions_are_refused(where, words, tmp_path):
    with pytest.raises(hpcsim.InputError, match=words) as caught:
        chosen(tmp_path, where)
    assert "samples.where" in str(caught.value) and caught.value.file


@pytest.mark.parametrize(("where", "count"), [("Year > 2006", 2), ("Year > 3000", 5), ("Campaign == 1", 5)])
def test_held_back_rows_all_count_if_the_condition_cannot_choose(where, count, tmp_path):
    rows, log = chosen(tmp_path, where, is_held_back=True)
    assert len(rows) == count and ("are used" in log) == (count == 5)


def test_the_model_is_that_of_the_rows_alone(tmp_path):
    rows = pd.DataFrame(samples())
    rows.loc[rows.w > 170, "rock"] = "fill"
    models, journal = [], Journal()
    for table, keys in ((rows, {"where": "w <= 170"}), (rows[rows.w <= 170], {})):
        job = tables(
            samples={"domain": "rock", **keys},
            domains=write_domains(tmp_path, rocks()),
            mask={"max_distance": 7},
        )
        models.append(fit_model(hpcsim.load_job(write_job(tmp_path, job, table)), journal))
    np.testing.assert_equal(
        *([each.domains.codes.whole(), *(g.scores for g in each.grades)] for each in models)
    )
    assert "fill" not in "".join(journal.lines)


def test_a_formula_may_give_numbers():
    class Grades:
        numbers = {"Cu": np.array([1.0, 2.0]), "Mo %": np.array([0.5, np.nan])}.get

    formula = Formula("Cu + 4 * `Mo %`", is_condition=False)
    assert formula.names == ["Cu", "Mo %"]
    np.testing.assert_equal(formula.evaluate(Grades), [3, np.nan])
