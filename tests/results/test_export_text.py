import numpy as np

from hpcsim.results.export.text import DOUBLE, SINGLE, RowFormat


def written(values, kind=SINGLE):
    return bytes(RowFormat([kind], " ", None).text(np.array([values]))).decode().splitlines()


def test_every_kind_of_float32_reads_back_exactly():
    bits = np.random.default_rng(0).integers(0, 2**32, 300_000, np.uint32).view(np.float32)
    round_ones = np.append(10.0 ** np.arange(-45, 39), 2.0 ** np.arange(-149, 128)).astype(np.float32)
    beside = [np.nextafter(round_ones, np.float32(end)) for end in (0, np.inf)]
    values = np.concatenate([bits[np.isfinite(bits)], round_ones, *beside, [np.finfo(np.float32).max]])
    assert (np.array(written(values), float).astype(np.float32) == values).all()


def test_numbers_are_as_short_as_numpy_writes_them():
    values = np.random.default_rng(1).lognormal(0, 2, 5000).astype(np.float32)
    assert written(values) == [np.format_float_positional(each, trim="-") for each in values]
    expected = ["0", "0.1", "-2.5", "100", "1000000", "1.5e-7", "3e+20", ""]
    assert written(np.array([0, 0.1, -2.5, 100, 1e6, 1.5e-7, 3e20, np.nan], np.float32)) == expected


def test_coordinates_keep_fifteen_digits():
    assert written([7_654_321.123456, 0.3 + 3 * 0.05, -1e3], DOUBLE) == ["7654321.123456", "0.45", "-1000"]


def test_labels_and_the_missing_mark_are_written_as_given():
    rows = RowFormat([["ore", '"a,b"'], SINGLE], ",", -99999.999)
    text = rows.text(np.array([[1, np.nan, 0], [-0.0, 2.5, np.nan]]))
    assert bytes(text) == b'"a,b",0\n-99999.999,2.5\nore,-99999.999\n'
    assert bytes(rows.text(np.empty((2, 0)))) == b""


def test_the_missing_mark_has_the_decimal_mark_of_the_values():
    rows = RowFormat([SINGLE, SINGLE], ";", -99.5, ",")
    assert rows.lines(np.array([[1.25], [np.nan]])).to_pylist() == ["1,25;-99,5\n"]
