"""Tables as mines keep them need no option."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import hpcsim
from hpcsim.cli import main

COLLAR = pd.DataFrame({"BHID": ["A"], "X": 100, "Y": 200, "Z": 50, "Hole Type": "RC"})
SURVEY = pd.DataFrame({"BHID": ["A"], "AT": 0, "AZ": 90, "DIP": -90})
ASSAY = pd.DataFrame({"BHID": "A", "FROM": [0, 2], "TO": [2, 4], "Au": [1.5, 3.0]})


def samples(**more):
    random = np.random.default_rng(0)
    tops = random.uniform(0, 90, 60).round(1)
    rows = dict(zip(("x", "y", "z"), random.uniform(0, 100, (3, 60)), strict=True))
    return pd.DataFrame(rows | {"from": tops, "to": tops + random.uniform(1, 3, 60).round(1)} | more).assign(
        Ce=random.lognormal(size=60)
    )


def first_job(table, folder, name="s.csv"):
    if table is not None:
        table.to_csv(folder / name, index=False)
    assert main(["init", str(folder / name), "--output", str(folder / "job.toml")]) == 0
    return tomllib.loads((folder / "job.toml").read_text())


def workbook(path, **sheets):
    with pd.ExcelWriter(path) as writer:
        for name, table in sheets.items():
            table.to_excel(writer, sheet_name=name, index=False)
    return path


def test_a_workbook_s_sheets_are_found_by_their_columns_or_named(tmp_path):
    path = workbook(tmp_path / "a.xlsx", One=ASSAY, Two=COLLAR, Three=SURVEY)
    found = hpcsim.composite(path, path, 2, survey=path)
    assert found[["x", "y", "z", "Au"]].to_numpy().tolist() == [[100, 200, 49, 1.5], [100, 200, 47, 3]]
    workbook(path, Old=ASSAY, New=ASSAY.assign(Au=7.0), Holes=COLLAR)
    with pytest.raises(hpcsim.InputError, match=r"several sheets.*'Old', 'New'"):
        hpcsim.composite(path, path, 2)
    assert hpcsim.composite(path, path, 2, sheet={"assay": "New"}).Au.tolist() == [7, 7]
    workbook(path, Holes=COLLAR, Points=samples(), Surveys=SURVEY)
    assert first_job(None, tmp_path, "a.xlsx")["samples"]["sheet"] == "Points"


def test_paired_names_and_a_survey_by_intervals():
    collar = pd.DataFrame({"DDH": ["A"], "X_ESTE": 500, "Y_NORTE": 900, "Z_COTA": 3000})
    survey = pd.DataFrame({"DDH": ["A"], "FROM": 0, "TO": 4, "AZIMUTH": 90, "DIP": -60})
    found = hpcsim.composite(collar, ASSAY.rename(columns={"BHID": "DDH"}), 2, survey=survey)
    np.testing.assert_allclose(found[["x", "z"]], [[500.5, 2999.134], [501.5, 2997.402]], atol=1e-3)
    with pytest.raises(hpcsim.InputError, match="usual name for 'x', 'y', 'z'"):
        hpcsim.composite(collar.set_axis(["DDH", *"abc"], axis=1), ASSAY, 2)


def test_yttrium_is_no_northing(tmp_path):
    table = (
        samples().rename(columns={"x": "ESTE_X", "y": "NORTE_Y", "z": "COTA_Z"}).assign(Y=lambda t: 2 * t.Ce)
    )
    job = first_job(table, tmp_path)
    assert job["samples"]["y"] == "NORTE_Y" and [*job["variables"]] == ["Ce", "Y"]
    table.rename(columns={"ESTE_X": "Abscissa", "NORTE_Y": "Ordinate"}).to_csv(
        tmp_path / "b.csv", index=False
    )
    assert main(["init", str(tmp_path / "b.csv"), "--column=x=Abscissa", f"--output={tmp_path}/b.toml"]) == 2


def test_a_column_that_repeats_the_depths_is_no_grade(tmp_path):
    table = samples()
    table = table.assign(Mean=(table["from"] + table.to) / 2, Metraje=table.to - table["from"])
    assert [*first_job(table, tmp_path)["variables"]] == ["Ce"]
    assert "Metraje" not in hpcsim.composite(COLLAR, ASSAY.assign(Metraje=2), 2)
