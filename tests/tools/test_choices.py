"""By default, hpcsim composite loses no metal, and refuses once for all that only the user can know."""

import io
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hpcsim
from hpcsim.analysis.compositing import cut_evenly
from hpcsim.tools.columns import names_a_property
from tests.support import public_data
from tests.tools.test_intervals import balance, rows

TWO_HOLES = "hole,x,y,z,Year,Type\nA,0,0,-99,2001,RC\nB,50,0,100,2010,DDH\n"


def test_a_run_is_cut_into_the_equal_lengths_that_are_nearest():
    for span in np.random.default_rng(0).uniform(0.01, 30, 300):
        found = cut_evenly(np.array([3.0]), np.array([3 + span]), np.array(["a"]), 2.0)
        count = min(range(1, 40), key=lambda n: abs(span / n - 2))
        assert_allclose(found.lengths, np.full(count, span / count))
        assert_allclose([*found.tops, found.bottoms[-1]], np.linspace(3, 3 + span, count + 1))


def test_remainders_and_thin_veins_keep_their_metal(composite, capsys):
    assay = rows("rock,Zn", "0,2,host,5", "2,2.9,host,10", "2.9,3,vein,50", "3,7,host,1")
    found, _ = composite(length=2, assay=assay)
    expected = [[1.45, 5], [1.45, (0.55 * 5 + 9) / 1.45], [0.1, 50], [2, 1], [2, 1]]
    assert_allclose(found[["length", "Zn"]], expected)
    assert "left out" not in capsys.readouterr().err


def test_spreading_makes_no_piece_that_is_too_short_to_keep(composite):
    found, _ = composite("--min-length", 1.8, length=2, assay=rows("Zn", "0,2,5", "2,2.9,10"))
    assert_allclose(found[["length", "Zn"]], [[2.9, 19 / 2.9]])


def test_a_dropped_share_is_of_the_holes_that_are_used(composite, capsys):
    assay = rows("Zn", "0,2,5", "2,2.9,10") + "OTHER,0,200,10\n"
    composite("--remainders", "drop", length=2, assay=assay)
    assert f"{9 / 19:.1%} of Zn is left out" in capsys.readouterr().err


@pytest.mark.parametrize(
    "name",
    [
        *["Density", "SG", "S.G.", "BD", "DBD", "ISBD", "BulkDens", "DRYDENSITY", "sg_calc", "SpGr", "RHOB"],
        *["Specific Gravity", "Densidade", "Densité", "Peso específico", "PE (t/m3)", "Recovery %", "RQD"],
    ],
)
def test_density_is_never_filled(composite, capsys, name):
    found, _ = composite("--unsampled", 0, length=2, assay=rows(f"Zn,{name}", "0,1,10,3.0", "2,4,10,3.0"))
    assert_allclose(found[["Zn", name]], [[5, 3], [10, 3]])
    assert f"does not fill {name}" in capsys.readouterr().out


def test_density_is_not_filled_as_a_named_grade_and_needs_no_choice(composite):
    tables = {"assay": rows("Zn", "0,4,10"), "density": rows("SG", "1,2,3.0")}
    assert composite("--grades", "Zn", "SG", length=4, **tables)[0].SG[0] == 3
    assert (
        composite("--grades", "Zn", "SG", "--unsampled", 0, "--overwrite", length=4, **tables)[0].SG[0] == 3
    )


def test_grades_are_not_taken_for_density():
    names = [
        "S",
        "B",
        "Ag",
        "Bi",
        "Rh",
        "Re",
        "Pd",
        "Dy",
        "Ge",
        "P",
        "Au g/t",
        "Au_BD_ppm",
        "Molybdenum",
        "TiO2",
    ]
    assert not [name for name in names if names_a_property(name)]


def test_filling_a_grade_that_was_not_asked_for_is_warned_of(composite, capsys):
    composite("--unsampled", 0, assay=rows("Cu,Fe", "0,2,1,30", "2,10,1,"))
    assert "assayed for other grades: Fe in 80% of the core" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("option", "below", "above"),
    [
        ("--unsampled", rows("Cu", "1.9,100,1"), rows("Cu", "2.1,100,1")),
        # With -x over a hundredth of the core, the means are 0.99 + x / 200, 1 and 0.99 - x / 100.
        ("--negative", rows("Cu", "0,1,-0.9", "1,100,1"), rows("Cu", "0,1,-1.1", "1,100,1")),
        ("--unlogged", rows("rock,Cu", "0,5,,1", "5,100,a,1"), rows("rock,Cu", "0,5.1,,1", "5.1,100,a,1")),
    ],
)
def test_a_choice_is_needed_just_where_it_matters(composite, capsys, tmp_path, option, below, above):
    composite(assay=above, code=2)
    message = capsys.readouterr().err.partition("error:")[2]
    assert [each for each in ("--unsampled", "--negative", "--unlogged") if each in message] == [option]
    assert not [*tmp_path.glob("out*")]
    composite(assay=below)


def test_a_small_gap_in_the_ore_needs_a_choice(composite, capsys):
    composite(assay=rows("rock,Au", "0,97,waste,0.01", "97,99,ore,9", "99,100,ore,"), code=2)
    assert "Mean: Au in ore 6." in capsys.readouterr().err


def test_holes_that_are_not_used_need_no_choice(composite):
    composite(assay=rows("rock,Cu", "0,10,a,1") + "OTHER,50,60,,-3.5\n")


DOUBTFUL = {
    "assay": rows("Au", "0,2,-0.4", "2,6,1", "8,10,2"),
    "litho": rows("rock", "2,6,ore"),
    "survey": "hole,at,az,dip\nA,0,0,10\nA,50,0,-5\n",
}


def test_one_refusal_lists_every_choice_with_the_means_that_it_gives(composite, capsys):
    composite(code=2, **DOUBTFUL)
    message = capsys.readouterr().err
    assert message.count("error:") == 1 and "4 choices" in message and "--dip-down" in message
    assert "60% of the core has no rock type" in message and "no assay (Au 20%)" in message
    for negative, mean in {"detection-limit": 8.4 / 8, "missing": 8 / 6, "keep": 7.2 / 8}.items():
        promised = message.partition(f"  --negative {negative} ")[2].splitlines()[1]
        assert promised.strip() == f"Mean: Au {mean:.4g}."
        for unsampled, unlogged in product(["missing", 0], ["missing", "waste"]):
            options = "--negative", negative, "--unsampled", unsampled, "--unlogged", unlogged
            found, _ = composite(*options, "--dip-down", "negative", "--overwrite", **DOUBTFUL)
            if unsampled == "missing":
                assert (found.Au * found.Au_length).sum() / found.Au_length.sum() == pytest.approx(mean)


def test_a_choice_that_a_mark_would_bring_is_in_the_same_refusal(composite, capsys):
    composite(assay=rows("Au", "0,1,-9", "1,2,-9", "2,10,1"), code=2)
    message = capsys.readouterr().err
    assert "--missing -9" in message and "--unsampled" in message


def test_unlogged_core_takes_its_type_to_the_end_of_the_hole(composite):
    tables = {
        "collar": "hole,x,y,z,EOH\nA,0,0,0,8\n",
        "assay": rows("Zn", "0,2,0.1", "2,4,8"),
        "litho": rows("rock", "2,4,Ore", "4,5,Waste"),
    }
    found, _ = composite("--unlogged", "WASTE", "--unsampled", "missing", length=2, **tables)
    assert found[["to", "rock"]].to_numpy().tolist() == [[2, "Waste"], [4, "Ore"], [6, "Waste"], [8, "Waste"]]
    assert_allclose(found.Zn, [0.1, 8, np.nan, np.nan])


@pytest.mark.parametrize(
    ("where", "hole"),
    [("Year >= 2005", "B"), ("Type == 'rc'", "A"), ("hole in ('B', 'C')", "B"), ("-110 < z < 0", "A")],
)
def test_a_condition_chooses_holes_by_their_collars(composite, capsys, where, hole):
    found, problems = composite("--where", where, collar=TWO_HOLES, assay=rows("Cu", "0,10,1") + "B,0,10,2\n")
    assert found.hole.tolist() == [hole] and problems.empty
    assert abs(balance(capsys.readouterr().out, "Cu")) < 1e-9


def test_other_holes_bring_no_problem_and_no_choice(composite):
    tables = {
        "assay": rows("Cu", "5,10,-9", "8,20,-9", "20,30,1.o") + "B,0,10,2\nB,5,10,2\nC,0,1,1\n",
        "survey": "hole,at,az,dip\nA,0,0,10\nB,0,0,-90\n",
        "litho": rows("rock", "0,1,ore"),
    }
    found, problems = composite("--where", "Type == 'DDH'", collar=TWO_HOLES, **tables)
    assert found[["hole", "z", "Cu"]].to_numpy().tolist() == [["B", 95, 2]]
    assert problems[["problem", "line"]].to_numpy().tolist() == [["unknown hole", 7], ["overlap", 6]]


def test_python_takes_a_condition_on_dates_and_a_number_as_a_rock_type():
    collar = pd.read_csv(io.StringIO(TWO_HOLES)).assign(Date=pd.to_datetime(["2005-03-15", "2010-01-01"]))
    assay = pd.DataFrame({"hole": [*"ABB"], "from": [0, 0, 2], "to": [2, 2, 4], "Cu": [1.0, "<0.1", 3]})
    found = hpcsim.composite(
        collar, assay.assign(rock=[1, 1, None]), 2, where="Date != '2005-03-15'", unlogged=9
    )
    assert found[["hole", "rock", "Cu"]].to_numpy().tolist() == [["B", "1", 0.05], ["B", "9", 3]]


def test_tom_zone_is_refused_once_and_then_keeps_its_metal(composite, capsys):
    names = "collar", "survey", "assay", "interpretation"
    files = {name: public_data(f"tom_zone/{name}.csv") for name in names}
    composite("--rock", "code", length=2, code=2, **files)
    assert "3 choices" in capsys.readouterr().err
    options = ["--rock", "code", "--dip-down", "negative", "--unsampled", 0, "--unlogged", "waste"]
    found, raw = composite(*options, length=2, **files)[0], pd.read_csv(files["assay"])
    for grade in ("Ag_ppm", "Pb_pct", "Zn_pct"):
        expected = (raw[grade] * (raw.depth_to - raw.depth_from)).sum()
        assert found[grade] @ found.length == pytest.approx(expected, rel=1e-9)
    assert found.rock.notna().all()
