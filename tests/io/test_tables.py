"""Tables whose right reading is known."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hpcsim.errors import InputError
from hpcsim.io.tables import label_key, read_table
from tests.support import public_data

NAN = np.nan


@pytest.fixture
def table(tmp_path):
    def read(content, **dialect):
        path = tmp_path / "samples.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **dialect)

    return read


@pytest.fixture
def column(table):
    """A table with the given cells in its column V."""
    return lambda *cells, **dialect: table("N\tV\n" + "".join(f"7\t{cell}\n" for cell in cells), **dialect)


LAYOUTS = {
    "plain": ("X,Y,V\n1,2,0.5\n3,4,1.5", [2, 3]),
    "title as wide as the header": ("My sample data\nX Y V\n1 2 0.5\n3 4 1.5\n", [3, 4]),
    "metadata": ("Project,42,\nDate,2020-01-01,\n\nX,Y,V\n1,2,0.5\n,,\n3,4,1.5\n", [5, 7]),
    "units": ("X,Y,V\nm,m,g/t\n1,2,0.5\n3,4,1.5\n", [3, 4]),
    "groups": ("Place,,Grades\nX,Y,V\n1,2,0.5\n3,4,1.5\n", [3, 4]),
    "savetxt": ("# X Y V\n1 2 0.5\n# checked\n3 4 1.5\n", [2, 4]),
    "index": (",X,Y,V\n0,1,2,0.5\n1,3,4,1.5\n", [2, 3]),
    "tabs and an empty cell": ("Zone\tX\tY\tV\tU\nHG 1\t1\t2\t0.5\t\nHG 2\t3\t4\t1.5\t\n", [2, 3]),
    "declared separator": ("sep=;\nX;Y;V\n1;2;0,5\n3;4;1,5\n", [3, 4]),
    "commas in names": ("X, m\tY, m\tV, %\n1\t2\t0,5\n3\t4\t1,5\n", [2, 3]),
    "spaces and decimal commas": ("X Y V\n1,0 2,0 0,5\n3,0 4,0 1,5\n", [2, 3]),
    "line break in a cell": ('X,Y,V,Note\n1,2,0.5,"a\nb"\n3,4,1.5,c; d\n', [2, 4]),
    "joined files": ("X,Y,V\n1,2,0.5\nX,Y,V\n3,4,1.5\n", [2, 4]),
    "total": ("X,Y,V\n1,2,0.5\n3,4,1.5\nTotal,6,2\nEnd of report\n", [2, 3]),
    "remarks left out": ("X,Y,V,Note\n1,2,0.5\n3,4,1.5\n", [2, 3]),
    "trailing separator": ("X,Y,V\n1,2,0.5,\n3,4,1.5,\n", [2, 3]),
    "numbers as names": ("X,Y,V,75,150\n1,2,0.5,1,1\n3,4,1.5,1,1\n", [2, 3]),
    "Geo-EAS": ("a, title\n3\nX\nY\nV\n1 2 .5\n\n3\t4 1.5D0\n\x1a", [6, 8]),
    "Geo-EAS, blank title": ("\n3 2 1 1\nX\nY\nV\n1 2 .5\n3 4 1.5\n", [6, 7]),
    "Geo-EAS, no title": ("3\nX\nY\nV\n1 2 .5\n3 4 1.5\n", [5, 6]),
    "Geo-EAS from a spreadsheet": ("t,,\n3,,\nX,,\nY,,\nV,,\n1,2,.5\n3,4,1.5\n", [6, 7]),
    "Geo-EAS, names on one line": ("t\n3\nX Y V\n1 2 .5\n3 4 1.5\n", [4, 5]),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(table, name):
    text, lines = LAYOUTS[name]
    read = table(text)
    assert [read.numbers(each).tolist() for each in "XYV"] == [[1, 3], [2, 4], [0.5, 1.5]]
    assert read.lines.tolist() == lines


def test_no_row_is_lost_without_a_header(table):
    assert table("A,1,NA\nB,2,5\nC,3,6\n").numbers(2).tolist() == [1, 2, 3]
    assert table("1,5 2,5\n3,5 4,5\n").numbers(1).tolist() == [1.5, 3.5]


@pytest.mark.parametrize(
    "text", ["N,V\n1,\n2,a\n3,b\n", "N V W\n1 2 a\n2 3 b\n3 4 c\n", "N\tV\n1\t\n2\ta\n3\tb\n"]
)
def test_a_first_cell_is_not_taken_for_a_geoeas_count(table, text):
    assert table(text).numbers("N").tolist() == [1, 2, 3]


def test_elements_named_like_marks_and_holes_named_like_comments(table):
    read = table("Hole,Na,Nd\n#1,NA,ND\n#2,1,2\n")
    assert read.labels("Hole").tolist() == ["#1", "#2"]
    assert_array_equal(read.numbers("Nd"), [NAN, 2])
    assert table("Zone,V\nm,NA\nt,2\n").labels("Zone").tolist() == ["m", "t"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("X,Y,V\n", "no rows"),
        (b"PK\x03\x04", "spreadsheet"),
        ("X,Y,V\n1,2,3\n1,2,3,5\n1,2,3\n", "line 3: the row has 4 cells"),
        ("X,Y,V\n1,2,3,5\n1,2,3,5\n", "line 2: the row has 4 cells"),
        ("X,Y,V,Note\n1,2,3,\n1,2,5,3,\n1,2,3,\n", "line 3: the row has 5 cells"),
        ("X,Y,V\n1,2,3\n1,3\n1,2,3\n", "line 3: the row has 2 cells"),
        ("X,Y,V\n1,2,3\n1;2;3\n1,2,3\n", "line 3"),
        ('X,V,Note\n1,2,"\n3,4,a\n5,6,"\n7,8,b\n', "line 2: a quoted cell"),
        ("t\n3\nX\nY\nV\n1 2 3\n1 2\n1 2 3\n", "line 7: the row has 2 cells"),
        ("t\n4\nX\nY\nV\n1 2 3\n1 2 3\n", "announces 4 columns and lists 3 names"),
        ("t\n2\nX\nY\nV\n1 2 3\n1 2 3\n", "announces 2 columns and lists 3 names"),
    ],
)
def test_damaged_files_are_refused(table, content, message):
    with pytest.raises(InputError, match=message):
        table(content)


@pytest.mark.parametrize("dialect", [{"separator": "ab"}, {"decimal": ";"}, {"encoding": "hex"}])
def test_bad_keys_are_named(table, dialect):
    with pytest.raises(InputError, match=f"`{next(iter(dialect))}`"):
        table("X,Y\n1,2\n", **dialect)


def test_a_missing_file_or_a_folder(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match="Check the path"):
            read_table(path)


def test_encodings(table):
    assert table("R,V\nщиф,1\n".encode("cp1251"), encoding="cp1251").labels("R")[0] == "щиф"
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "latin-1", "cp1252"):
        for text in ("R,V\nNão,1\n", "R,V\nNão,1"):
            for given in (encoding,) if encoding.endswith(("-le", "-be")) else (None, encoding):
                assert table(text.encode(encoding), encoding=given).labels("R").tolist() == ["Não"]
    for encoding in ("utf-16-le", "utf-16-be", "utf-32-le"):
        assert table("\ufeffR,V\nNão,1".encode(encoding)).labels("R").tolist() == ["Não"]
        with pytest.raises(InputError, match=r"no byte-order mark.*`encoding`"):
            table("R,V\nNão,1".encode(encoding))
    assert "windows-1252" in table("R,V\nNão,1\n".encode("latin-1")).notes[0]
    with pytest.raises(InputError, match="not utf-8 text"):
        table("R,V\nNão,1\n".encode("latin-1"), encoding="utf-8")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,234", "0,123"], [1.234, 0.123]),
        (["1,234", "1,234.5"], [1234, 1234.5]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1\xa0234,5", "1'000", "\u22122,5", "\uff11\uff12"], [1234.5, 1000, -2.5, 12]),
        (["1.234", "2.500"], [1.234, 2.5]),
        (["<0.01", "< 1", ">10"], [0.005, 0.5, 10]),
        (["", "NA", "#N/A", "-", "nd", "-99", "-999.0", "-9999", "1E31", "-1e21", "0"], [NAN] * 10 + [0]),
        (
            ["9007199254740993", "2.2250738585072011e-308"],
            [2.0**53, float.fromhex("0x0.fffffffffffffp-1022")],
        ),
    ],
)
def test_numbers(column, cells, expected):
    assert_array_equal(column(*cells).numbers("V"), expected)


@pytest.mark.parametrize("cell", ["1_000", "inf", "1.2.3", "1 2", "10\xb2", "12,34.5", "0x10", "1-2", "2,5"])
def test_what_is_not_a_number_is_refused_by_line(column, cell):
    with pytest.raises(InputError, match="line 4, column 'V'"):
        column("0.5", "1.5", cell, "2.5").numbers("V")


def test_doubtful_marks_need_the_decimal_key(table, column):
    for read in (column("1,234", "2,500"), column("0.5", "1,234"), table("X;V\n0,5;1.234\n1,5;2.500\n")):
        with pytest.raises(InputError, match="`decimal`"):
            read.numbers("V")
    assert column("1,234", decimal=",").numbers("V")[0] == 1.234
    assert column("1,234", decimal=".").numbers("V")[0] == 1234
    assert table("X;V\n0,5;1,234\n").numbers("V")[0] == 1.234


def test_marks_by_kind(column):
    assert_array_equal(
        column("-99", "-9", "NA").numbers("V", kind="coordinate", missing=[-9]), [-99, -9, NAN]
    )
    read = column("-9", "1", "-9")
    with pytest.raises(InputError, match=r"missing = \[-9\]"):
        read.numbers("V")
    assert_array_equal(read.numbers("V", kind="signed"), [-9, 1, -9])
    assert_array_equal(read.numbers("V", missing=[-9]), [NAN, 1, NAN])
    assert_array_equal(
        column("NS", "<0.5", "<0.2", "1").numbers("V", missing=["ns", "<0.5"]), [NAN, NAN, 0.1, 1]
    )


def test_labels(column):
    cells = [
        "1",
        "1.0",
        "1.000",
        "1.0e+00",
        "1E5",
        "100000",
        "007",
        "7",
        "1.1",
        "1.10",
        "1E31",
        "NA",
        "-99.0",
    ]
    assert column(*cells).labels("V").tolist() == ["1"] * 4 + cells[4:-2] + ["", ""]
    assert column("1", "2", "1E31").labels("V").tolist() == ["1", "2", ""]
    for cells in (["ore", " ORE", "Ore "], ["Ore", "ore", "ORE"]):
        assert set(column(*cells).labels("V")) == {"ORE"}
    assert label_key(" Na\u0303o  Rec") == label_key("NÃO REC")
    assert label_key("2.0") == label_key("2") != label_key("02")


def test_finding_columns(table):
    read = table('Xenotime,Hole ID,"V variable, ppm",Co,CO,Fe,Fe,Ylocation in m\n1,2,3,4,5,6,7,8\n')
    assert [read.find(each) for each in ("hole_id", "v", "CO", 1)] == [
        "Hole ID",
        "V variable, ppm",
        "CO",
        "Xenotime",
    ]
    assert read.has("Y")
    assert not any(map(read.has, ["X", 0, 9, ""]))
    assert "for 'v'" in read.notes[-1]
    assert read.numbers(read.find(7))[0] == 7
    for name, message in [
        ("Fe", "column 6 .* column 7"),
        ("Xenotim", "Did you mean 'Xenotime'"),
        (9, "8 columns"),
    ]:
        with pytest.raises(InputError, match=message):
            read.find(name)


@pytest.mark.parametrize(
    ("file", "name", "valid", "mean"),
    [
        ("walker_lake/walker.dat", "U", 275, 604.08),
        ("jura/prediction.dat", "Cd", 259, 1.3091),
        ("phosphate/drillholes.csv", "P2O5", 16807, 8.2537),
        ("vale_iron/assays.csv", "FE", 5126, 55.601),
        ("wild/Ferro 3d.dat", "Fe", 1195, 46.294),
        ("wild/b_100sampledatawl.sgems", 4, 100, 249.79),
        ("wild/ti_continuous_Zinn_40x50x5.SGEMS", "v", 10000, -0.15782),
        ("wild/iron_assay_semicolon.csv", "feglc", 3138, 53.165),
        ("wild/rock_oxides_less_than.csv", "SiO2n", 4135, 58.595),
    ],
)
def test_public_files_give_their_documented_means(file, name, valid, mean):
    values = read_table(public_data(file)).numbers(name)
    assert np.isfinite(values).sum() == valid
    assert np.nanmean(values) == pytest.approx(mean, rel=1e-4)


@pytest.mark.parametrize(("reader", "needed"), [("tables", []), ("domains", ["numba", "scipy"])])
def test_the_readers_import_no_library_before_they_need_it(reader, needed):
    """Block fields have kernels, and numba imports scipy."""
    heavy = {"pandas", "scipy", "netCDF4", "numba", "openpyxl", "pyarrow"}
    code = f"import sys, hpcsim.io.{reader}; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == str(needed)


def test_the_oddities_of_public_files():
    lake = read_table(public_data("wild/kaminoko_ike.dat"))
    assert (lake.names, len(lake), lake.numbers("N", kind="signed")[0]) == (["x", "z", "N"], 292, -0.086072)
    collars = read_table(public_data("wild/nickel_collar_semicolon.csv"))
    assert len(collars) == 124
    assert [collars.numbers(axis, kind="coordinate")[0] for axis in "xy"] == [334746.89, 9722749.46]
    limits = read_table(public_data("wild/detection_limits_latin1.csv"))
    assert (len(limits), limits.labels("Nome")[1], limits.numbers("UCC")[0]) == (53, "Alumínio", 0.053)
    oxides = read_table(public_data("wild/rock_oxides_less_than.csv"))
    assert (oxides.names[0], oxides.find("feo*n")) == ("rock_name", "FeO*n")
    # Its 4,162 rows, 44 of them without a place, include 27 of commas alone.
    assert (len(oxides), len(oxides.empty_lines)) == (4162 - 27, 27)
    assert np.isnan(oxides.numbers("long", kind="coordinate")).sum() == 44 - 27
    assert oxides.numbers("P2O5n")[oxides.lines == 3639].tolist() == [0.025]
    assert len(read_table(public_data("wild/iron_assay_semicolon.csv"))) == 4037
    assert read_table(public_data("wild/ti_continuous_Zinn_40x50x5.SGEMS")).layout.stated_grid == (40, 50, 5)


HOLES = "Hole,X,Y,V\nA,1,2,0.5\nB,3,5,1.5\n"


@pytest.mark.parametrize("name", ["MAX", "Min", "Sum", "Count"])
def test_a_last_sample_may_be_named_like_a_total(table, name):
    read = table(f"{HOLES}{name},7,1,0.2\n")
    assert read.numbers("V").tolist() == [0.5, 1.5, 0.2]
    assert "Kept line 4" in read.warnings[0].text


@pytest.mark.parametrize("rows", ["Total,,,9", "Total,4,7,2.0", "Average,2,3.5,1\nMAX,3,5,1.5", "Checked,,,"])
def test_summaries_are_skipped_with_a_warning(table, rows):
    read = table(HOLES + rows)
    assert read.numbers("V").tolist() == [0.5, 1.5]
    assert "Skipped line 4" in read.warnings[-1].text


@pytest.mark.parametrize(
    ("negative", "expected"),
    [("keep", [-5, -5, -5]), ("missing", [NAN] * 3), ("detection-limit", [2.5] * 3)],
)
def test_the_caller_may_say_what_negative_values_are(column, negative, expected):
    read = column("-5", "-5", "-5", "-999", "-7", "<5", "0")
    assert_array_equal(read.numbers("V", missing=[-7], negative=negative), [*expected, NAN, NAN, 2.5, 0])
    assert not any("negative" in each.text for each in read.warnings)


def test_what_may_change_a_grade_is_a_warning(column):
    read = column("-0.05", "<0.2", "1", "-999")
    assert_array_equal(read.numbers("V"), [-0.05, 0.1, 1, NAN])
    assert len(read.warnings) == 2 and "half the limit" in read.warnings[0].text
    assert "-0.05" in read.warnings[1].text
    assert "-999" in read.notes[-1]


@pytest.mark.parametrize("mark", ".,")
def test_text_gives_the_nearest_double(column, mark):
    random = np.random.default_rng(0)
    cells = [f"{value:.{random.integers(1, 25)}e}" for value in random.lognormal(0, 8, 5000)]
    read = column(*(cell.replace(".", mark) for cell in cells))
    assert read.numbers("V").tolist() == list(map(float, cells))


def test_spaces_before_quotation_marks_are_dropped_only_outside_a_cell(table):
    read = table('V, Rock\n1, "sand, fine"\n2,"a, ""b"""\n')
    assert read.labels("Rock").tolist() == ["sand, fine", 'a, "b"']


def test_valid_utf_8_is_read_as_such_whatever_its_symbols(table):
    name = 'o.x "<i>" $\\no$ 鉄'
    assert table("rock\n" + f"{name}\nfresh\n" * 48).labels(1)[0] == name
