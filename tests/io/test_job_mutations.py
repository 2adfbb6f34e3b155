"""A damaged job file gives a job or an InputError."""

import re
from contextlib import suppress
from random import Random

import pytest

from hpcsim.errors import InputError
from hpcsim.job.load import load_job

JOB = """\
[samples]
file = "samples.csv"
missing = [-9, "NS"]
[grid]
origin = [0.5, 0.5, 1]
spacing = [1, 1, 2]
shape = [20, 30, 4]
discretization = [2, 2, 1]
[simulation]
realizations = 4
seed = 7
[variables.Au]
declustering = "cell"
[variables.Au.variogram]
nugget = 0.1
structures = [{ type = "spherical", sill = 0.9, ranges = [10, 5, 2], angles = [30, 0, 0] }]
"""
VALUES = ["nan", "-inf", "1e308", "1e-320", "0", "-1", "9" * 30, "true", "2020-01-01", "[]", "[[1]]", "{}"]
VALUES += ['""', '"\\u0000"', '"~nobody/a"', "{ a = 1 }", "[" * 2000]


def test_mutations_give_a_job_or_an_input_error(tmp_path, seeds=range(1500)):
    path = tmp_path / "job.toml"
    path.write_text(JOB)
    assert load_job(path).simulation.seed == 7
    values = list(re.finditer(r'"[^"]*"|-?[\d.]*\d', JOB)) + list(re.finditer(r"(?<== ).*", JOB))
    for random in map(Random, seeds):
        content = bytearray(JOB.encode())
        if random.random() < 0.6:
            content[slice(*random.choice(values).span())] = random.choice(VALUES).encode()
        else:
            at = random.randrange(len(content))
            content[at : at + random.choice([0, 1, 9])] = [random.choice(b'\0\xff\r\n"[]=.#-9a')]
        path.write_bytes(content)
        with suppress(InputError):
            load_job(path)


def test_a_number_too_long_to_read_is_bad_input(tmp_path):
    (tmp_path / "job.toml").write_text(f"[simulation]\nseed = {'9' * 5000}\n")
    with pytest.raises(InputError, match="not valid TOML"):
        load_job(tmp_path / "job.toml")
