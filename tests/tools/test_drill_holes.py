"""hpcsim composite, against geometry and sums worked out by other means."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from hpcsim.cli import main
from hpcsim.geometry.desurvey import directions, offsets
from tests.support import public_data
from tests.tools.conftest import ASSAY, COLLAR, read


@pytest.mark.parametrize("cuts", [[0, 200], [0, 3, 50.5, 100, 177, 200]])
@pytest.mark.parametrize("dip", [90, -90])
def test_a_quarter_circle_however_the_assays_are_split(composite, cuts, dip):
    assay = "BHID,FROM,TO,Cu\n" + "".join(f"A,{a},{b},1\n" for a, b in pairwise(cuts))
    found, _ = composite(length=200, assay=assay, survey=f"BHID,AT,AZ,DIP\nA,100,90,0\nA,0,0,{dip}\n")
    np.testing.assert_allclose(found[["x", "y", "z"]], [[500063.662, 7654321, 36.338]], atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    "tables",
    [
        {"survey": "BHID,AT,AZ,DIP\nA,0,90,60\n"},
        {"survey": "Hole_ID;Depth;Azimuth;Dip\na;30,5;90;-60\n"},
        {"collar": "BHID,East,North,RL,Azimuth,Dip\nA,500000,7654321,100,90,-60\n"},
        {"assay": "FURO,DE,ATE,AZ,DIP,Cu\nA,0,200,90,60,1\n"},
    ],
)
def test_one_direction_from_any_table(composite, tables):
    found, _ = composite(length=200, **{"assay": "BHID,FROM,TO,Cu\nA,0,200,1\n", **tables})
    np.testing.assert_allclose(found[["x", "y", "z"]], [[500050, 7654321, 13.397]], atol=1e-3, rtol=0)


def test_depths_between_stations_lie_on_the_circle():
    depths, radius = np.linspace(0, 100, 41), 200 / np.pi
    tangents = directions(np.array([0, 90, 90]), np.array([90, 63, 0]))
    circle = radius * np.column_stack([1 - np.cos(depths / radius), 0 * depths, -np.sin(depths / radius)])
    np.testing.assert_allclose(offsets(np.array([0.0, 30, 100]), tangents, depths), circle, atol=1e-10)


def test_rocks_remainders_and_unassayed_lengths(composite):
    rows = "A,0,4,ox,1,\nA,4,12,OX,2,3\nA,12,15,fr,5,7\nA,15,18,fr,-99,1\n"
    assay = "BHID,FROM,TO,Lith,Cu,Au\n" + rows
    found, _ = composite("--unsampled", "missing", assay=assay)
    assert list(found.rock.str.lower()) == ["ox", "fr"]
    expected = [[0, 12, 5 / 3, 3, 8], [12, 18, 5, 4, 6]]
    np.testing.assert_allclose(found[["from", "to", "Cu", "Au", "Au_length"]], expected)
    found, _ = composite("--unsampled", "missing", "--remainders", "drop", "--overwrite", assay=assay)
    expected = [[0, 10, 1.6, 3, 6], [12, 18, np.nan, 4, 6]]
    np.testing.assert_allclose(found[["from", "to", "Cu", "Au", "Au_length"]], expected)


@pytest.mark.parametrize("seed", range(5))
def test_composites_are_means_of_the_core_cut_into_slices(composite, seed):
    random, core, lines = np.random.default_rng(seed), np.full(1100, np.nan), []
    for top in np.sort(random.choice(1000, 40, replace=False)):
        bottom, grade = top + random.integers(1, 60), random.choice([np.nan, *random.random(5)])
        core[top:bottom] = np.where(np.isnan(core[top:bottom]), grade, core[top:bottom])
        lines.append(f"A,{top / 10},{bottom / 10},{random.choice(['ox', 'fr'])},{grade}\n")
    assay = "BHID,FROM,TO,Rock,Cu\n" + "".join(random.permutation(lines))
    found = composite("--unsampled", "missing", "--unlogged", "missing", length=2.3, assay=assay)[0].dropna()
    slices, is_assayed = np.arange(1100) / 10, np.isfinite(core)
    inside = (np.fmin(slices + 0.1, found[["to"]].values) - np.fmax(slices, found[["from"]].values)).clip(0)
    means = inside @ np.nan_to_num(core) / (inside @ is_assayed)
    np.testing.assert_allclose(found.Cu, means, rtol=1e-9)
    assert found.Cu @ found.Cu_length == pytest.approx(np.nansum(core) / 10, rel=1e-10)


@pytest.mark.parametrize("keep", [False, True])
def test_problems_are_listed_by_hole_and_line(composite, keep):
    collar = COLLAR + "B,500050,7654321,90\nC,7654321,500000,95\n=D,500020,7654350,90\n"
    rows = "A,8,12,1\nA,15,20,1\nA,30,25,1\nE,0,10,1\nC,0,10,1\n=D,0,10,1\n"
    options = ["--unsampled", "missing", *["--keep-outlying"] * keep]
    found, problems = composite(*options, collar=collar, assay=ASSAY + rows)
    assert set(found.hole) == {"A", "'=D", *["C"] * keep}
    assert set(problems[["problem", "hole", "line"]].itertuples(index=False, name=None)) == {
        ("overlap", "A", 3),
        ("gap", "A", 4),
        ("bad interval", "A", 5),
        ("unknown hole", "E", 6),
        ("outlying collar", "C", 4),
        ("hole without assays", "B", 3),
    }


def test_named_columns_and_a_hole_that_goes_up(composite):
    options = "--column survey.hole=P --column from=Top --dip-down negative --missing -9 --grades Cu"
    options += " --unsampled missing"
    assay = "BHID,Top,TO,Cu,Au\nA,0,6,2,1\nA,6,10,-9,1\n"
    found, _ = composite(*options.split(), survey="P,AT,AZ,DIP\nA,0,0,90\n", assay=assay)
    assert (found.z[0], found.Cu[0], "Au" in found) == (103, 2, False)


@pytest.mark.parametrize(
    ("options", "tables", "message"),
    [
        ("--length nan", {}, "not a length"),
        ("--length 1e-9", {}, "would be over"),
        ("--min-length 11", {}, "--min-length"),
        ("--column depth=AT", {}, "applies to no table"),
        ("--column dep=AT", {}, "'depth'"),
        ("--dip-down both", {}, "no table has dips"),
        ("", {"survey": "BHID,AT,AZ,DIP\nA,0,0,10\nA,50,0,-5\n"}, "--dip-down"),
        ("", {"survey": "BHID,AT,AZ,DIP\nA,0,60,270\n"}, "line 2"),
        ("", {"assay": "BHID,Top,TO,Cu\nA,0,10,1\n"}, "--column assay.from="),
        ("", {"assay": ASSAY + "A,10,20,2\nA,20,30,1.o\n"}, "line 4"),
        ("", {"assay": ASSAY + "A,10,20,-9\nA,20,30,-9\n"}, "--missing -9"),
        ("", {"assay": ASSAY.replace("A,", "B,")}, "no composite"),
    ],
)
def test_bad_input_leaves_an_earlier_output(composite, tmp_path, capsys, options, tables, message):
    (tmp_path / "out.csv").write_text("earlier")
    composite("--overwrite", *options.split(), code=2, **tables)
    assert message in capsys.readouterr().err
    assert (tmp_path / "out.csv").read_text() == "earlier"


def test_nothing_is_replaced_unasked_and_an_input_never(composite, tmp_path):
    composite()
    composite(code=2)
    composite("--overwrite", "--output", tmp_path / "assay.csv", code=2)
    assert (tmp_path / "assay.csv").read_text() == ASSAY


def test_babbitt_keeps_its_metal(composite):
    files = {name: public_data(f"babbitt/{name}_BABBITT.csv") for name in ("collar", "survey", "assay")}
    found, problems = composite("--unsampled", "missing", length=20, **files)
    raw = pd.read_csv(files["assay"])
    assert problems.empty
    for grade in ("CU", "NI", "S", "FE"):
        expected = (raw[grade] * (raw.TO - raw.FROM)).sum()
        assert (found[grade] * found[f"{grade}_length"]).sum() == pytest.approx(expected, rel=1e-10)


def test_vale_reports_its_corrupt_collars_and_keeps_its_metal(composite):
    files = {"collar": public_data("vale_iron/collar.csv"), "assay": public_data("vale_iron/assays.csv")}
    found, problems = composite("--unsampled", "missing", "--unlogged", "missing", **files)
    raw = pd.read_csv(files["assay"], na_values=[-99]).sort_values(["FURO", "DE", "ATE"])
    both = pd.read_csv(files["collar"]).merge(raw.drop_duplicates("FURO"), on="FURO")
    corrupt = both.FURO[(both.X != both.XCOLLAR) | (both.Y != both.YCOLLAR) | (both.Z != both.ZCOLLAR)]
    assert set(problems.hole[problems.problem == "outlying collar"]) == set(corrupt)
    expected = {"gap": 551, "outlying collar": 54, "overlap": 16, "negative grade": (raw.G1 < 0).sum()}
    assert problems.problem.value_counts().to_dict() == expected
    assert found.x.between(640_000, 643_000).all() and found.y.between(8_423_000, 8_429_000).all()
    raw = raw.dropna(subset="FE")
    tops = np.fmax(raw.DE, raw.groupby("FURO").ATE.transform(lambda ends: ends.cummax().shift()))
    expected = (raw.FE * (raw.ATE - tops).clip(lower=0)).sum()
    assert (found.FE * found.FE_length).sum() == pytest.approx(expected, rel=1e-10)


def test_mutated_tables_give_samples_or_a_message(tmp_path):
    random = np.random.default_rng(3)
    texts = {
        "collar": "BHID,X,Y,Z,AZ,DIP\nA,0,0,9,0,80\nB,50,0,8,0,90\nC,0,50,7,10,70",
        "survey": "BHID,AT,AZ,DIP\nA,5,10,80\nA,20,20,70\nB,0,0,90",
        "assay": "BHID,FROM,TO,Rock,Cu\nA,0,8,ox,1\nA,8,20,fr,2\nB,0,9,ox,3\nC,2,14,ox,4",
    }
    cells = ["", "0", "-99", "1e20", "1e-300", "inf", "-5", "A", "<1", "180", "-90", "8"]
    options = [word for name in texts for word in (f"--{name}", str(tmp_path / name))]
    for attempt in range(150):
        choices = ["--unsampled=0", "--unlogged=waste", "--negative=missing"][: attempt % 4]
        for name, text in texts.items():
            rows = [line.split(",") for line in text.split("\n")]
            for row in rows[1:]:
                row[:] = [random.choice(cells) if random.random() < 0.06 else cell for cell in row]
            (tmp_path / name).write_text("\n".join(map(",".join, rows)))
        code = main(
            ["composite", *options, *choices, "--length=5", f"--output={tmp_path / 'out'}", "--overwrite"]
        )
        assert code == 2 or np.isfinite(read(tmp_path / "out")[["x", "y", "z"]]).all(axis=None)
