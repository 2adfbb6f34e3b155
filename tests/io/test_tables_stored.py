"""Spreadsheets and Parquet files, in which a number is stored as a number."""

import io
import re
import zipfile
from datetime import datetime
from decimal import Decimal
from random import Random

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from hpcsim.errors import InputError
from hpcsim.geometry.grid import Grid
from hpcsim.io.domains import read_domains
from hpcsim.io.tables import read_table
from hpcsim.io.tables.reader import open_table
from hpcsim.tools.columns import grade_candidates
from tests.io.damage import assert_read_whole_or_refused

ROWS = [["X", "Rock", "V"], [1, "ore", 1.234], [2, "waste", 2.5], [3, "ore", 7]]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "samples.dat"


def workbook(path, edit=None, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if edit:
        edit(sheet)
    book.save(path)
    return path


def repacked(content, change):
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(packed, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return packed.getvalue()


def test_choosing_a_sheet(path):
    workbook(path, Collars=[["X"], [9]], Assays=ROWS)
    assert [len(read_table(path, sheet=each)) for each in ("assays ", 3, "Collars")] == [3, 3, 1]
    for sheet, words in [
        (None, "`sheet`.*'Assays'"),
        ("Asays", "mean 'Assays'"),
        (0, "from 1"),
        (1, "empty"),
    ]:
        with pytest.raises(InputError, match=words):
            read_table(path, sheet=sheet)


def test_a_sheet_of_remarks_is_passed_over(path):
    assert len(read_table(workbook(path, About=[["Assays of the second campaign"]], Assays=ROWS))) == 3


def test_domains_from_a_sheet(path):
    workbook(path, Other=ROWS, Model=[["Rock"], ["b"], [None], ["a"], ["b"]])
    found = read_domains(path, None, Grid.of((0, 0), (1, 1), (2, 2)), sheet="Model")
    assert found.codes.whole().ravel().tolist() == [1, -1, 0, 1]


@pytest.mark.parametrize("decimal", [None, ","])
def test_stored_numbers_are_free_of_the_decimal_mark_of_texts(path, decimal):
    workbook(path, A=[["X", "V"], [1.234, "<0,5"], [2.345, 1.234], [1.5e-7, "1,234"]])
    table = read_table(path, decimal=decimal)
    assert table.numbers("X").tolist() == [1.234, 2.345, 1.5e-7]
    assert table.numbers("V").tolist() == [0.25, 1.234, 1.234]
    assert table.labels("X")[0] == "1.234"


@pytest.mark.parametrize("cell", ["1,234", datetime(2020, 5, 1), True, "#DIV/0!", "=1+1"])
def test_doubtful_cells_are_refused_by_row(path, cell):
    with pytest.raises(InputError, match=r"line 5|cell C5"):
        read_table(workbook(path, A=[*ROWS, [4, "ore", cell]])).numbers("V")


def test_merged_cells_and_percentages_are_noted(path):
    def edit(sheet):
        sheet.merge_cells("B3:B4")
        sheet["C2"].number_format = "0.0%"

    table = read_table(workbook(path, edit, A=ROWS))
    assert table.labels("Rock").tolist() == ["ore", "waste", "waste"]
    assert "1 merged cell" in table.notes[1] and "column C" in table.warnings[0].text


def test_a_wrong_stated_size_loses_no_row(path):
    content = workbook(path, A=ROWS).read_bytes()
    path.write_bytes(repacked(content, lambda _, part: part.replace(b"A1:C4", b"A1:B2")))
    assert read_table(path).numbers("V").tolist() == [1.234, 2.5, 7]


def test_parquet_types(path):
    columns = {
        "shape": [[1], [2]],
        "single": pa.array([0.1, -999], pa.float32()),
        "exact": [Decimal("1.234"), None],
        "text": ["<0,5", "1,234"],
        "rock": pa.array(["a\0b", None]).dictionary_encode(),
        "code": [1.0, np.nan],
    }
    pq.write_table(pa.table(columns), path)
    table = read_table(path)
    assert_array_equal([table.numbers(n) for n in (1, 2, 3)], [[0.1, np.nan], [1.234, np.nan], [0.25, 1.234]])
    assert [table.labels(name).tolist() for name in ("rock", "code")] == [["a b", ""], ["1", ""]]
    assert "'shape'" in table.notes[0]


def test_a_text_table_may_start_like_parquet(path):
    path.write_text("PAR1,PAR2\n1,2\n")
    assert read_table(path).names == ["PAR1", "PAR2"]


@pytest.mark.parametrize("seed", range(30))
def test_random_tables_read_back_exactly(path, seed):
    random = Random(seed)
    count = random.choice([2, 5, 60])
    east = [round(random.uniform(-999, 999), random.choice([0, 3, 3, 6])) for _ in range(count)]
    gold = [random.choice([None, float(f"{random.lognormvariate(0, 9):.12g}")]) for _ in range(count)]
    rocks = random.choices(["ore", "Não", '"2" core', "a;b, c"], k=count)
    columns = {"East": east, "Rock": rocks, "Au": gold}
    if seed % 2:
        pq.write_table(pa.table(columns), path, row_group_size=7, compression=random.choice(["zstd", "none"]))
    else:
        mark, margin = random.choice(".,"), [None] * random.randrange(3)
        typed = [repr(v).replace(".", mark) if v and v < 1 and random.random() < 0.5 else v for v in gold]
        rows = [list(columns), *zip(east, rocks, typed, strict=True)]
        rows.insert(random.randrange(len(rows)), [])
        workbook(path, A=[*random.choice([[], [["Assay report"], []]]), *([*margin, *row] for row in rows)])
    table = read_table(path)
    assert table.numbers("east", kind="coordinate").tolist() == east
    assert_array_equal(table.numbers("AU"), np.array(gold, float))
    assert table.labels("Rock").tolist() == rocks


def mutated(content, random):
    content = bytearray(content)
    for _ in range(random.randint(1, 3)):
        at = random.randrange(len(content))
        content[at : at + random.choice([1, 1, 1, 1, 0, 9])] = [random.choice(b'\0\1\x7f\xff019Ae"<')]
    return bytes(content)


@pytest.mark.parametrize("form", ["zip", "xml", "parquet"])
def test_mutations_give_a_result_or_an_input_error(path, form, seeds=range(200)):
    if form == "parquet":
        pq.write_table(pa.table({name: cells for name, *cells in zip(*ROWS, strict=True)}), path)
    else:
        workbook(path, A=ROWS)
    content = repacked(path.read_bytes(), lambda _, part: part) if form == "xml" else path.read_bytes()
    for random in map(Random, seeds):
        if form == "xml":
            target = random.choice(["sheet2.xml", "sheet2.xml", "workbook.xml", "styles.xml"])

            def change(name, part, target=target, random=random):
                return mutated(part, random) if name.endswith(target) else part

            path.write_bytes(repacked(content, change))
        else:
            path.write_bytes(mutated(content, random))
        assert_read_whole_or_refused(path)


def with_formulas(path, change):
    """A sheet whose column Eq holds formulas, with its parts rewritten as another program has them."""
    rows = [[10 * (n % 4), 10 * (n // 4), n / 10 + 0.1, f"=2*C{n + 2}"] for n in range(12)]
    content = workbook(path, A=[["X", "Y", "Cu", "Eq"], *rows]).read_bytes()
    path.write_bytes(repacked(content, lambda name, part: change(part) if "xl/work" in name else part))
    return path


def results(value):
    return lambda part: re.sub(rb"<v ?/>|<v></v>", b"<v>%s</v>" % value, part)


def prefixed(part):
    if b"<sheetData" not in part:
        return part
    return re.sub(rb"<(/?)(?=\w)", rb"<\1x:", part).replace(b"xmlns=", b"xmlns:x=")


@pytest.mark.parametrize(
    "change", [bytes, prefixed, results(b"0"), lambda part: prefixed(results(b"0")(part))]
)
def test_uncalculated_formulas_refuse_their_column_alone(path, change):
    table = read_table(with_formulas(path, change))
    assert table.numbers("Cu")[0] == 0.1
    for read in (table.numbers, table.labels):
        with pytest.raises(InputError, match="line 2, column 'Eq': a formula has no calculated result"):
            read("Eq")
    assert grade_candidates(table, ["X", "Y"], ()) == ["Cu", "Eq"]


def test_calculated_formulas_are_read(path):
    def calculated(part):
        return results(b"0")(part).replace(b'fullCalcOnLoad="1"', b"")

    assert read_table(with_formulas(path, calculated)).numbers("Eq").tolist() == [0] * 12
    assert read_table(with_formulas(path, results(b"2.5"))).numbers("Eq").tolist() == [2.5] * 12
    empty_texts = with_formulas(
        path, lambda part: calculated(part).replace(b"><f>", b' t="str"><f>').replace(b"</f><v>0", b"</f><v>")
    )
    assert np.isnan(read_table(empty_texts).numbers("Eq")).all()


def test_dataframes_of_any_types():
    doubles = np.random.default_rng(0).lognormal(size=3)
    columns = {
        "double": doubles,
        "single": np.float32([0.1, np.nan, 2]),
        "whole": pd.array([1, None, 3], "Int64"),
        "nullable": pd.array([0.5, None, 1.5], "Float64"),
        "mixed": [1.234, "<0,5", None],
        "codes": pd.Categorical([2, None, 1]),
        "rock": pd.Categorical(["ore", None, "waste"]),
        "date": pd.to_datetime(["2020-01-01", None, "2020-01-03"]),
        "odd": ["a\udc80", [1], None],
        "infinite": [1, np.inf, 2],
        "none": [None] * 3,
    }
    table = open_table(pd.DataFrame(columns, pd.Index(["A", "B", "C"], name="hole")), "samples")
    assert table.numbers("double").tobytes() == doubles.tobytes()
    assert_array_equal(
        [table.numbers(name) for name in ("single", "whole", "nullable", "codes", "mixed", "none")],
        [
            *([a, np.nan, b] for a, b in [(0.1, 2), (1, 3), (0.5, 1.5), (2, 1)]),
            [1.234, 0.25, np.nan],
            [np.nan] * 3,
        ],
    )
    found = [table.labels(name).tolist() for name in ("hole", "rock", "codes", "odd")]
    assert found == [["A", "B", "C"], ["ore", "", "waste"], ["2", "", "1"], ["a?", "[1]", ""]]
    for name, line in (("date", 0), ("infinite", 1)):
        with pytest.raises(InputError, match=f"{line}, column '{name}': .* is not a number"):
            table.numbers(name)
