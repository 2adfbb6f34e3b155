"""hpcsim composite with further tables, and with what laboratories and surveyors write in them."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hpcsim
from hpcsim.cli import main
from tests.tools.conftest import ASSAY, COLLAR


def rows(header, *lines):
    return f"hole,from,to,{header}\n" + "".join(f"A,{line}\n" for line in lines)


def balance(text, name):
    """What the printed balance leaves unexplained, as a share of the assays."""
    titles, *lines = text[text.index("Length x grade") :].splitlines()
    total, *parts = map(float, next(each for each in lines if each.startswith(f"{name} ")).split()[1:])
    signs = [-1 if sign == "-" else 1 for sign in re.findall("[-=+]", titles)]
    return 1 - np.dot(signs, parts) / total


CU, LITHO = rows("Cu", "0,3,1.0", "3,6,2.0"), rows("lith", "0,2,OX", "2,6,FR")


def test_a_table_of_lithology_cuts_the_composites(composite):
    found, problems = composite(length=2, assay=CU, litho=LITHO)
    expected = [[0, 2, "OX", 1.0], [2, 4, "FR", 1.5], [4, 6, "FR", 2.0]]
    assert found[["from", "to", "rock", "Cu"]].to_numpy().tolist() == expected and problems.empty


def test_only_the_rock_cuts_and_the_rest_is_carried(composite):
    found, problems = composite(
        *["--rock", "Domain", "--codes", "W"],
        length=3,
        assay=CU,
        litho=rows("lith,Domain,Note", "0,2,OX,10,=1+1", "2,6,FR,10,b"),
        weathering=rows("W,oxide_code,Note", "0,1,1,7,c", "1,4.5,3,9,d", "4.5,6,2,8,e"),
        density=rows("SG", "1,1.1,2", "2,2.3,3"),
    )
    assert found[
        ["to", "rock", "lith", "Note", "W", "oxide_code", "weathering_Note"]
    ].to_numpy().tolist() == [
        [3, 10, "OX", "'=1+1", 3, 9, "d"],
        [6, 10, "FR", "b", 3, 9, "d"],
    ]
    assert_allclose(found[["SG", "SG_length"]], [[2.75, 0.4], [np.nan, np.nan]])
    assert problems.empty


def test_a_hole_that_is_logged_but_not_assayed_gives_its_rocks(composite):
    collar, litho = COLLAR + "B,500050,7654321,90\n", LITHO + "b,0,4,FR\nC,0,4,FR\n"
    found, problems = composite("--unsampled", "missing", length=4, collar=collar, assay=CU, litho=litho)
    assert found.rock.tolist() == ["OX", "FR", "FR"] and np.isnan(found.Cu[2])
    assert problems[["problem", "file"]].to_numpy().tolist() == [
        ["hole without assays", "collar.csv"],
        ["unknown hole", "litho.csv"],
    ]


def test_depths_that_differ_by_rounding_leave_no_sliver(composite):
    litho = rows("lith", "0,3.0000001,OX", "3.0000001,5.9999999,FR")
    assert composite(assay=CU, litho=litho)[0].Cu.tolist() == [1, 2]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "options", ["--remainders merge --unsampled missing", "--remainders drop --unsampled 0.25"]
)
def test_composites_of_several_tables_are_those_of_slices(composite, capsys, seed, options):
    random, core, tables = np.random.default_rng(seed), {}, {}
    for name, column, cells in [
        ("assay", "Cu", [np.nan, 0.5, 1.25, 3.5]),
        ("litho", "rock", [1, 2]),
        ("density", "SG", [2.5, 2.75, 3.1]),
    ]:
        core[column], lines = np.full(700, np.nan), []
        tops = random.choice(600, 25, replace=False)
        for top in tops if name == "assay" else np.sort(tops):
            bottom, value = top + random.integers(1, 60), random.choice(cells)
            own = core[column][top:bottom]
            own[np.isnan(own) | (name == "assay" and value == value)] = value
            lines.append(f"{top / 10},{bottom / 10},{value}")
        tables[name] = rows(column, *lines)
    if "0.25" in options:
        core["Cu"] = np.nan_to_num(core["Cu"], nan=0.25)
    options += " --min-length 0 --prefer last --unlogged missing"
    found, _ = composite(*options.split(), length=2.3, **tables)
    for _, row in found.iterrows():
        own = pd.DataFrame(core)[round(row["from"] * 10) : round(row["to"] * 10)]
        assert_allclose([row.Cu, row.SG], own[["Cu", "SG"]].mean(), rtol=1e-9)
        assert set(own.rock.dropna()) == (set() if np.isnan(row.rock) else {row.rock})
    text = capsys.readouterr().out
    assert abs(balance(text, "Cu")) < 1e-8 and abs(balance(text, "SG")) < 1e-8


NEGATIVE = rows("Au", "0,1,-0.05", "1,2,-0.05", "2,3,0.06", "3,4,-0.05", "4,5,1.0", "5,6,-0.01")
FEW_NEGATIVE = NEGATIVE + "A,6,300,1\n"


@pytest.mark.parametrize(
    ("meaning", "grades"),
    [("detection-limit", [0.025, 0.0425, 0.5025]), ("missing", [0.06, 1]), ("keep", [-0.05, 0.005, 0.495])],
)
def test_negative_grades_mean_what_the_user_says(composite, meaning, grades):
    found, problems = composite("--negative", meaning, length=2, assay=NEGATIVE)
    assert_allclose(found.Au, grades)
    assert problems.empty


def test_negative_grades_that_hardly_move_the_mean_are_listed_as_problems(composite, capsys):
    _, problems = composite(length=2, assay=FEW_NEGATIVE)
    assert problems.line.tolist() == [2, 3, 5, 7] and problems.action.str.contains("--negative").all()
    warnings = capsys.readouterr().err
    assert "--negative" in warnings and "--missing" not in warnings


def test_a_mark_for_no_value_is_no_detection_limit(composite):
    assay = rows("Au", "0,1,-5", "1,2,-99", "2,3,-5", "3,4,40")
    assert (
        composite("--negative", "detection-limit", "--unsampled", "missing", length=4, assay=assay)[0].Au[0]
        == 15
    )


@pytest.mark.parametrize(
    ("options", "grades"), [("--unsampled missing", [2, np.nan]), ("--unsampled 0", [1.5, 0])]
)
def test_unassayed_core_is_counted_by_rock_type(composite, capsys, options, grades):
    tables = {"assay": rows("Cu", "1,4,2"), "litho": rows("lith", "0,4,OX", "4,8,FR")}
    assert_allclose(composite(*options.split(), length=4, **tables)[0].Cu, grades)
    assert "No assay of Cu in 62.5% of the core (FR 100%, OX 25%)" in capsys.readouterr().err


def test_unassayed_core_reaches_the_end_of_the_hole(composite):
    found, _ = composite("--unsampled", 0.01, collar="hole,x,y,z,EOH\nA,0,0,0,20\n")
    assert found.Cu.tolist() == [1, 0.01]


def test_a_remainder_joins_the_composite_above_it_in_its_own_rock(composite):
    assay = rows("rock,Cu", "0,4,a,1", "4,4.5,a,6", "4.5,5,b,9", "5,8,c,2")
    found, _ = composite("--remainders", "merge", length=2, assay=assay)
    assert_allclose(found[["from", "to", "Cu"]], [[0, 2, 1], [2, 4.5, 2], [5, 7, 2], [7, 8, 2]])
    assert found.z[1] == 100 - 3.25


TWICE = rows("Method,Date,Year,Au,Cu", "2,4,FA,2021-03-01,2021,5,", "0,4,AAS,2020-12-01,2020,1,0.5")


@pytest.mark.parametrize(
    ("rules", "gold"),
    [
        ("higher last longer Method=aas,FA min:Year min:Date", 1),
        ("first shorter Method=FA max:Year max:Date", 3),
    ],
)
def test_the_user_says_which_assay_wins(composite, rules, gold):
    for rule in rules.split():
        found, problems = composite("--prefer", rule, "--overwrite", length=4, assay=TWICE)
        assert (found.Au[0], found.Cu[0], found.Cu_length[0]) == (gold, 0.5, 4)
        assert problems.problem.tolist() == ["overlap"]


@pytest.mark.parametrize("cells", [["NS", "0.19"], ["NS", "IS", "LNR", "12"], ["0.5 g/t", "1.5 g/t"]])
def test_a_grade_is_not_lost_to_a_laboratory_s_codes(composite, capsys, cells):
    composite(assay=rows("Au,Cu", *(f"{at},{at + 1},{cells[at % len(cells)]},0.5" for at in range(20))))
    warnings = capsys.readouterr().err
    assert "'Au'" in warnings and cells[0] in warnings and ("--missing" in warnings or "g/t" in cells[0])


def test_codes_that_are_listed_are_no_value(composite):
    assay = rows("Au,lookup_domain", "0,5,NS,2210", "5,10,0.4,2310")
    found, _ = composite("--missing", "NS", "--unsampled", "missing", assay=assay)
    assert found.Au[0] == 0.4 and "lookup_domain" not in found


@pytest.mark.parametrize("end", ["max_depth", "EOH", "Depth", "TotalDepth_m"])
def test_an_assay_past_the_end_of_its_hole(composite, capsys, end):
    tables = {"collar": f"hole,x,y,z,{end}\nA,0,0,0,4\n", "assay": rows("Cu", "0,2,0.5", "2,4,0.7", "4,60,9")}
    found, problems = composite(length=2, **tables)
    assert found.Cu.tolist() == [0.5, 0.7] and abs(balance(capsys.readouterr().out, "Cu")) < 1e-9
    assert problems[["problem", "file", "line"]].to_numpy().tolist() == [
        ["past the end of the hole", "assay.csv", 4]
    ]
    found, problems = composite("--keep-past-end", "--overwrite", length=2, **tables)
    assert (len(found), len(problems)) == (30, 1)


def test_a_rounded_or_unreadable_hole_depth_cuts_nothing(composite):
    for depth in ("9.5", "0", "", "unknown"):
        assert composite("--overwrite", collar=f"hole,x,y,z,depth\nA,0,0,0,{depth}\n")[0].to[0] == 10


WELL = "hole,MD,Inc,Azi\nA,0,0,90\nA,50,1,90\nA,100,2,90\n"


@pytest.mark.parametrize(
    "collar", ["hole,x,y,z\nA,1000,2000,300", "hole,x,y,z,az,dip\nA,1000,2000,300,0,-90"]
)
def test_inclinations_from_the_vertical(composite, collar):
    tables = {"collar": collar, "survey": WELL, "assay": rows("Cu", "98,100,0.7")}
    options = "--unsampled", "missing", "--overwrite", "--dip-from"
    found, _ = composite(*options, "vertical", length=2, **tables)
    assert_allclose(found[["x", "y", "z"]], [[1001.71, 2000, 201.02]], atol=0.005, rtol=0)
    assert composite(*options, "level", length=2, **tables)[0].z[0] > 298


@pytest.mark.parametrize("dip", ["90.000002", "-90.01"])
def test_a_dip_just_over_90_is_vertical(composite, dip):
    found, _ = composite(survey=f"hole,depth,azimuth,dip\nA,0,180,{dip}\n")
    assert found[["x", "y", "z"]].to_numpy().tolist() == [[500000, 7654321, 95]]


@pytest.mark.parametrize(
    ("collar", "survey", "assay"),
    [
        ("HoleID,MGA94_Easting,MGA94_Northing,RL", "HoleID,Depth_m,Dip,Azimuth", "HoleID,From_m,To_m"),
        ("Hole,UTM_E,UTM_N,Collar_RL", "Hole,Survey Depth (m),Dip_deg,Azi_True", "Hole,SampleFrom,SampleTo"),
        ("DHID,EastingGDA,NorthingGDA,Elev_ft", "DHID,DepthFt,Dip,Azimuth_Grid", "DHID,from_ft,to_ft"),
    ],
)
def test_usual_names_may_have_prefixes_and_units(composite, collar, survey, assay):
    tables = {"collar": f"{collar}\nA,10,20,30", "survey": f"{survey}\nA,0,-90,0"}
    found, _ = composite(assay=f"{assay},Cu\nA,0,10,1", **tables)
    assert found[["x", "y", "z", "Cu"]].to_numpy().tolist() == [[10, 20, 25, 1]]


def test_feet_beside_metres_are_warned_of(composite, capsys):
    composite(collar="hole,x_m,y_m,z_m\nA,0,0,0", assay="hole,from_ft,to_ft,Cu\nA,0,10,1")
    assert "one unit" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "tables", "message"),
    [
        ("", {"survey": WELL}, "--dip-from vertical"),
        ("--dip-from vertical --dip-down both", {"survey": WELL}, "no sign"),
        ("--dip-from vertical", {"survey": WELL + "A,150,-60,90"}, "line 5"),
        ("--dip-from vertical", {}, "no table has dips"),
        ("", {"survey": "hole,at,az,dip\nA,0,0,90.0234"}, "90.0234"),
        ("", {"assay": ASSAY + "A,10,20,-5\nA,20,30,-5\n"}, "--negative"),
        ("", {"collar": "hole,Local_East,MGA_East,north,rl\nA,1,2,3,4"}, "--column collar.x"),
        ("--unsampled nan", {}, "--unsampled"),
        ("--unsampled waste", {}, "--unsampled"),
        ("--unlogged waste", {}, "no column of rock types"),
        ("--unlogged waste --no-rock", {"litho": LITHO}, "no column of rock types"),
        ("--unlogged skip", {"litho": LITHO}, "cannot name a rock type"),
        ("--unlogged NA", {"litho": LITHO}, "cannot name a rock type"),
        ("--unlogged=-99", {"litho": LITHO}, "cannot name a rock type"),
        ("--where Z>", {}, "--where: 'Z>' cannot be read"),
        ("--where=", {}, "--where"),
        ("--where Year>2000", {}, "for --where: there is no column 'Year'"),
        ("--where Z>200", {}, "no row meets"),
        (
            "--where Z<95",
            {"collar": COLLAR + "B,500050,7654321,90"},
            "no row is of a hole that --where keeps",
        ),
        ("--keep-past-end", {}, "end=NAME"),
        ("--prefer newest", {}, "max:COLUMN"),
        ("--prefer Method=FAA", {"assay": TWICE}, "Did you mean 'FA'"),
        ("--rock lithh", {"litho": LITHO}, "Did you mean 'lith'"),
        ("--rock lith", {"litho": LITHO, "relog": LITHO}, "intervals2.rock=lith"),
        ("--codes lith", {"litho": LITHO}, "another use"),
        ("", {"litho": "hole,top,to,lith\nA,0,2,OX"}, "--column intervals1.from="),
        ("--assay litho.csv", {}, "--intervals"),
    ],
)
def test_refusals(composite, capsys, options, tables, message):
    composite(*options.split(), code=2, **tables)
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    "words",
    ["run j --output a --output b", "export r --format csv --form vtk", "submit j --time 1:00:00 --time 5"],
)
def test_no_command_drops_a_repeated_option(capsys, words):
    assert main(words.split()) == 2
    assert "given twice" in capsys.readouterr().err


def test_a_key_that_is_set_twice_is_warned_of(capsys):
    main(["check", "none.toml", "--set", "simulation.seed=1", "--set", "simulation.seed=2"])
    assert "replaces --set simulation.seed=1" in capsys.readouterr().err


def test_python_takes_the_same_choices_and_dataframes(caplog):
    collar, assay, litho, density = (
        pd.read_csv(io.StringIO(text)) for text in (COLLAR, NEGATIVE, LITHO, rows("SG", "0,6,2.5"))
    )
    options = {"negative": "detection-limit", "unsampled": 0, "remainders": "merge", "prefer": "last"}
    found = hpcsim.composite(collar, assay, 3, intervals=[litho, density], **options)
    assert_allclose(found[["to", "Au", "SG"]], [[2, 0.025, 2.5], [6, 0.2725, 2.5]])
    problems = hpcsim.composite(
        collar, pd.read_csv(io.StringIO(FEW_NEGATIVE)), 3, intervals=litho, unlogged="missing"
    ).attrs["problems"]
    assert 'negative="detection-limit"' in problems[0]["action"] and "--" not in caplog.text
    with pytest.raises(hpcsim.InputError, match="`remainders`: 'keep' is not"):
        hpcsim.composite(collar, assay, 3, remainders="keep")


@pytest.mark.parametrize(("assayed", "effect"), [("0,4,2", ""), ("0,3,2", "by about 25%")])
def test_waste_that_is_declared_twice_casts_no_doubt_on_the_logged_ore(composite, capsys, assayed, effect):
    tables = {"assay": rows("Cu", assayed, "39,40,0.01"), "litho": rows("lith", "0,4,ORE")}
    composite("--unsampled", "0", "--unlogged", "waste", length=4, **tables)
    (warning,) = [line for line in capsys.readouterr().err.splitlines() if "No assay of Cu" in line]
    assert effect in warning
    assert ("It may move" in warning) == bool(effect)


def test_unlogged_waste_is_no_part_of_the_doubt_about_core_that_is_left_missing(composite, capsys):
    tables = {"assay": rows("Cu", "0,3,2", "39,40,0.01"), "litho": rows("lith", "0,4,ORE")}
    composite("--unsampled", "missing", "--unlogged", "waste", length=4, **tables)
    out, err = capsys.readouterr()
    assert "No assay of Cu in 25% of the logged core (ORE 25%)" in err and "by about 25%" in err
    assert "See that the job has 'waste' in a barren type" in out


def test_a_problem_is_counted_once_as_in_its_file_and_has_an_action(caplog):
    collar = pd.DataFrame({"hole": [*"ABC"], "x": [0, 9, 18], "y": 0, "z": 0, "azimuth": 0, "dip": -90})
    assay = pd.DataFrame({"hole": "A", "from": [0, 4], "to": [2, 6], "Cu": 1.0})
    litho = pd.DataFrame({"hole": [*"AABB"], "from": [0, 3] * 2, "to": [2, 6] * 2, "lith": "ORE"})
    caplog.set_level("INFO", "hpcsim")
    found = hpcsim.composite(collar, assay, 2, intervals=litho, unsampled=0, unlogged="waste")
    for problem, count, level, words in (
        ("hole without assays", 2, "WARNING", "give it an assay row of 0"),
        ("gap", 3, "INFO", "If rows are missing"),
    ):
        assert [each["problem"] for each in found.attrs["problems"]].count(problem) == count
        (record,) = [each for each in caplog.records if f" x {problem}" in each.getMessage()]
        assert record.getMessage().startswith(f"{count} x") and words in record.getMessage()
        assert record.levelname == level
