"""Random dialects read back what was written, and random damage never escapes as another error."""

import csv
import io
from random import Random

import numpy as np
from numpy.testing import assert_array_equal

from hpcsim.io.tables import read_table
from tests.io.damage import assert_read_whole_or_refused

ROCKS = ["ore", "Não Recuperado", "sand, fine", 'core 2" wide', "a;b"]


def random_file(random):
    """A file's bytes, its numbers by name, and its labels (None in Geo-EAS)."""
    count = random.choice([2, 5, 30, 30, 600])
    geoeas = random.random() < 0.2
    separator = " " if geoeas else random.choice(",;\t|")
    decimal = random.choice(".,")
    thousands = "" if geoeas else random.choice(["", "", "\xa0", "'", {".": ",", ",": "."}[decimal]])

    def spelled(value):
        if np.isnan(value):
            return random.choice(["-999", "1e31"] if geoeas else ["", "NA", "-", "#N/A", "-99"])
        return f"{value:,}".translate(str.maketrans({".": decimal, ",": thousands}))

    numbers = {
        "East": [round(random.uniform(0, 9e6), 2) for _ in range(count)],
        "North": [round(random.uniform(0, 3000), 1) for _ in range(count)],
        "Au": [np.nan if random.random() < 0.2 else random.lognormvariate(0, 2) for _ in range(count)],
    }
    rocks = None if geoeas else random.choices(ROCKS, k=count)
    columns = [[name, *map(spelled, values)] for name, values in numbers.items()]
    columns += [["Rock", *rocks]] if rocks else []
    random.shuffle(columns)
    header, *rows = zip(*columns, strict=True)
    for _ in range(random.choice([0, 0, 3])):
        rows.insert(random.randrange(len(rows) + 1), random.choice([[], [""] * len(header)]))

    text, end = io.StringIO(), random.choice(["\n", "\r\n", "\r"])
    quoting = csv.QUOTE_ALL if not geoeas and random.random() < 0.3 else csv.QUOTE_MINIMAL
    writer = csv.writer(text, delimiter=separator, lineterminator=end, quoting=quoting)
    if geoeas:
        text.write(end.join(["Samples, 2020", "3", *header, ""]))
    else:
        writer.writerows([*random.choice([[], [["Assay report"], []], [["Project", "7", "", ""]]]), header])
    writer.writerows(rows)
    encoding = random.choice(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252", "latin-1"])
    return text.getvalue().encode(encoding), numbers, rocks


def test_random_dialects_read_back_exactly(tmp_path, seeds=range(200)):
    path = tmp_path / "samples.txt"
    for seed in seeds:
        content, numbers, rocks = random_file(Random(seed))
        path.write_bytes(content)
        table = read_table(path)
        for name, values in numbers.items():
            assert_array_equal(table.numbers(name), values, err_msg=f"seed {seed}")
        assert rocks is None or table.labels("Rock").tolist() == rocks


def test_mutations_give_a_result_or_an_input_error(tmp_path, seeds=range(500)):
    path = tmp_path / "samples.txt"
    pieces = [bytes([byte]) for byte in b"\0\n\r\t \"',;.#<-e19\xff\x1c"] + [b"", "\u0663\u2003".encode()]
    for seed in seeds:
        random = Random(seed)
        content = bytearray(random_file(random)[0][: random.choice([10, 60, 300, 1000])])
        for _ in range(random.randint(1, 6)):
            at = random.randrange(len(content) + 1)
            content[at : at + random.choice([0, 1, 1, 9])] = random.choice(pieces) * random.choice([1, 1, 3])
        path.write_bytes(content)
        assert_read_whole_or_refused(path)
