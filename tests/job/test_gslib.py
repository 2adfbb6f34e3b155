"""What each line of a parameter file means, and how bad ones are refused."""

import random
import re
import shutil

import pytest

from hpcsim import load_job
from hpcsim.errors import InputError
from hpcsim.job.gslib import is_parameter_file, to_toml
from hpcsim.job.origin import Origin
from hpcsim.job.resolved import resolved
from hpcsim.job.validation import validate
from tests.parameter_file import SIMIRREG, line_of, write_data, write_par
from tests.support import public_data


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_data(tmp_path)
    return tmp_path


def warnings_of(job):
    return " ".join(text for _, text, is_warning in job.origin.remarks if is_warning)


def test_each_line_reaches_its_key(folder):
    changes = {"assign": "0", "counts": "2 9", "octant": "3", "lower": "2 2.5", "upper": "4 1.5"}
    job = load_job(write_par(folder, **changes, kriging="4 0.7 0.8", structure="2 0.9 30 0 0"))
    assert (job.grid.origin, job.grid.spacing, job.grid.shape) == ([0.5, 101], [1, 2], [12, 10])
    assert (job.samples.x, job.samples.y, job.samples.move_to_nodes) == (1, 2, False)
    search, value = job.search, job.variables["value"]
    assert (search.min_samples, search.max_samples, search.max_nodes, search.per_octant) == (2, 9, 12, 3)
    assert (search.radii, search.angles) == ([30, 20], [40])
    assert (value.column, value.weights, value.trim, value.limits) == (3, 4, [-0.5, 1e21], [0, 40])
    assert (value.lower_tail.type, value.lower_tail.exponent) == ("power", 2.5)
    assert (value.upper_tail.type, value.upper_tail.exponent) == ("hyperbolic", 1.5)
    assert (value.secondary.correlation, value.secondary.score_factor) == (0.7, 0.8)
    (structure,) = value.variogram.structures
    assert (structure.type, structure.ranges, structure.angles) == ("exponential", [8, 4], [30])
    assert (job.simulation.kriging, job.simulation.seed, job.simulation.realizations) == (
        "collocated",
        69069,
        4,
    )
    assert (job.output.gslib, job.result_file) == (folder / "sgsim.out", folder / "sgsim.nc")


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("-seed", "-sémente").encode("latin-1"),
        lambda text: text.replace("  -", "  \\").encode(),
        lambda text: re.sub(r" +-[a-z_]+\n", "\n", text).encode(),
        lambda text: re.sub(r" +(-[a-z_]+\n)", r" \1", text).encode(),
        lambda text: re.sub(" +", "\t", text).encode(),
        lambda text: text.replace("30.0 20.0 5.0", "3.D1,+20., .5e1").replace("51 51", "2*51").encode(),
        lambda text: re.sub(r"51 51 11.*\n", "", text).encode(),
        lambda text: text.replace("69069", "\n\n69069").encode(),
    ],
)
def test_spelling_does_not_matter(folder, respell):
    path = write_par(folder)
    expected = resolved(load_job(path))
    path.write_bytes(respell(path.read_text()))
    assert resolved(load_job(path)) == expected


def test_internals_get_a_note(folder):
    path = write_par(folder)
    noted = {line for line, _, _ in load_job(path).origin.remarks}
    assert {line_of(path, name) for name in ("table", "debug", "multigrid", "lookup")} <= noted


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("columns", "1 2 0 3 4", "first edition"),
        ("columns", "1 2 0 0 4 0", "no column"),
        ("data", "DATA.dat", "capitals"),
        ("trim", "5 1", "lower limit"),
        ("transform", "2", "0 for no"),
        ("lower", "4 1.5", "no option 4"),
        ("upper", "3 1", "no option 3"),
        ("upper", "4 0.5", "below 1"),
        ("realizations", "0", "at least 1"),
        ("y", "10 101 0", "above 0"),
        ("y", "10.5 101 2", "whole number"),
        ("y", "10 101,0 2,0", "decimal points"),
        ("y", "10 101", "3 numbers"),
        ("kriging", "5 0 1", "no kriging type"),
        ("kriging", "4", "needs a correlation"),
        ("kriging", "4 1.2 1", "at most 1"),
        ("nugget", "0 1.0", "0 structures"),
        ("structure", "4 0.9 0 0 0", "power model"),
        ("structure", "5 0.9 0 0 0", "hole effect"),
        ("ranges", "-8 4 2", "above 0"),
        ("ranges", "8 0 2", "oblique"),
    ],
)
def test_a_refusal_names_its_line(folder, name, text, words):
    path = write_par(folder, **{name: text})
    with pytest.raises(InputError, match=rf"sgsim.par, line {line_of(path, name)}\b.*{words}"):
        load_job(path)


def test_without_data_the_simulation_is_unconditional(folder):
    job = load_job(write_par(folder, data="nodata", transform="0"))
    assert job.samples is None
    assert "unconditional" in warnings_of(job)
    assert load_job(write_par(folder, columns="0 0 0 0 0 0", transform="0")).samples is None
    with pytest.raises(InputError, match="needs data or a reference"):
        load_job(write_par(folder, data="nodata"))


def test_paths_start_at_the_current_folder_or_else_at_the_file(folder, monkeypatch):
    (inner := folder / "inner").mkdir()
    job = load_job(write_par(inner))
    assert (job.samples.file, job.output.gslib) == (folder / "data.dat", folder / "sgsim.out")
    path = write_par(inner, data="..\\data.dat", output="my run.out")
    job = load_job(path)
    assert (job.samples.file.resolve(), job.output.gslib) == (folder / "data.dat", inner / "my run.out")


@pytest.mark.parametrize(
    "changes",
    [
        {},
        SIMIRREG,
        {"has_reference": "1", "data": "none", "upper": "4 2"},
        {"columns": "1 0 2 3 0 4", "z": "5 0 1", "kriging": "3", "ranges": "8 4 0"},
    ],
)
def test_toml_is_the_same_job(folder, changes):
    path = write_par(folder, **changes)
    (other := folder / "other").mkdir()
    (other / "job.toml").write_text(to_toml(path, other))
    assert is_parameter_file(path)
    assert not is_parameter_file(other / "job.toml")
    first, second = (resolved(load_job(each)) for each in (path, other / "job.toml"))
    assert resolved(validate(first, Origin())) == first
    assert repr(second | {"output": 0}).replace("/other/..", "") == repr(first | {"output": 0})


def test_a_table_is_no_parameter_file(folder):
    (folder / "holes.csv").write_text("hole,x,y\nSTAR01,1,2\n")
    assert not any(map(is_parameter_file, (folder / "holes.csv", folder / "data.dat", folder, folder / "no")))


@pytest.mark.parametrize(
    ("name", "shape", "ranges", "angles"),
    [
        ("sgsim_unconditional_2d.par", [100, 100], [90, 70], [45]),
        ("sgsim_unconditional_3d.par", [200, 220, 180], [100, 100, 20], [0, 0, -15]),
        ("sgsim_generated.par", [201, 21], [2, 12], [0]),
    ],
)
def test_files_from_the_wild(folder, name, shape, ranges, angles):
    job = load_job(shutil.copy(public_data("wild") / name, folder))
    (structure,) = job.variables["value"].variogram.structures
    assert (job.samples, job.grid.shape, structure.ranges, structure.angles) == (None, shape, ranges, angles)


@pytest.mark.parametrize(
    ("name", "words"), [("wild/sgsim_old_layout.par", "line 6.*first edition"), ("gslib/kt3d.par", "of kt3d")]
)
def test_other_layouts_are_refused(name, words):
    with pytest.raises(InputError, match=words):
        load_job(public_data(name))


def test_mutations_give_a_job_or_a_refusal(folder):
    rng, jobs = random.Random(8), 0
    words = [
        "0",
        "1",
        "2",
        "3",
        "4",
        "-1",
        "1e999",
        "-1e999",
        "1e-999",
        "1e29",
        "9" * 400,
        "nan",
        "",
        ".",
        "..",
    ]
    words += ["/", "\0", "~", "\n", ",", "3*", "9*9", "é", "x" * 300, "data.dat", "template.dat", "\\", '"']
    bases = [{}, SIMIRREG, {"has_reference": "1", "kriging": "4 0.5 0.9", "z": "3 0 1", "ranges": "8 4 0"}]
    texts = [write_par(folder, **base).read_text() for base in bases]
    path = folder / "sgsim.par"
    for _ in range(2500):
        lines = [re.split(" +", line) for line in rng.choice(texts).split("\n")]
        for _ in range(rng.randint(1, 3)):
            at, kind = rng.randrange(len(lines)), rng.random()
            if kind < 0.8:
                lines[at][rng.randrange(len(lines[at]))] = rng.choice(words)
            else:
                lines[at : at + 1] = [list(rng.choice(lines))] * rng.choice([0, 1, 2])
        raw = bytearray("\n".join("  ".join(line) for line in lines).encode())
        if rng.random() < 0.1:
            raw[rng.randrange(len(raw))] = rng.randrange(256)
        path.write_bytes(raw[: rng.randrange(len(raw))] if rng.random() < 0.05 else raw)
        try:
            load_job(path)
        except InputError:
            continue
        (folder / "job.toml").write_text(to_toml(path, folder), encoding="utf-8")
        load_job(folder / "job.toml")
        jobs += 1
    assert jobs > 300
