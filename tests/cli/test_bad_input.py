"""Bad input gives exit code 2 and one message with cause and remedy, and changes no file."""

import resource
from contextlib import ExitStack

import pytest

from hpcsim.io.destination import lock_output
from tests import small_study
from tests.studies import write_job
from tests.support import cli

NAMED = ["samples.domain=rock", "domains.file=domains.csv"]
CASES = {
    "missing samples": (["samples.file=gone.csv"], "gone.csv", "Check the path"),
    "missing domains": (["domains.file=gone.csv"], "gone.csv", "Check the path"),
    "missing column": (["samples.hole=rok"], "no column 'rok'", "Did you mean 'rock'?"),
    "missing variable": (["variables.v.column=Au"], "no column 'Au'", "'rock'"),
    "one column twice": (["samples.y=x"], "one column", "samples.x"),
    "unknown key": (["search.max_sample=8"], "unknown key 'max_sample'", "Did you mean 'max_samples'?"),
    "negative range": (["variables.v.variogram.structures.1.ranges=[-5, 5]"], "-5", "above 0"),
    "sill in grade units": (["variables.v.variogram.nugget=4"], "sum to 4.9", "total sill of 1"),
    "far samples": (["grid.origin=[500000, 7000000]"], "no sample of v is within", "grid.origin"),
    "samples past limits": (["variables.v.limits=[0, 5]"], "outside the limits", "Widen"),
    "idle cap": (["variables.v.transform=none", "variables.v.cap=3"], "no effect", "Remove"),
    "misspelt domain": ([*NAMED, "variables.v.domains.eats.cap=3"], "'eats'", "Did you mean 'east'?"),
    "misspelt skip": ([*NAMED, "domains.skip=['eats']"], "no domain 'eats'", "east, west"),
    "all skipped": ([*NAMED, "domains.skip=['east', 'west']"], "no block is left", "domains.skip"),
    "output on input": (["output.file=samples.csv"], "its own inputs", "another --output"),
    "output on job": (["output.file=job.toml"], "its own inputs", "another --output"),
    "output on folder": (["output.file=."], "is a folder", "name of a file"),
    "output below file": (["output.file=job.toml/a.nc"], "is not a folder", "another --output"),
}


@pytest.fixture
def refused(folder, command):
    def check(line, settings, *words):
        before = small_study.contents(folder)
        code, _, errors = command(line, *settings)
        [message] = errors.splitlines()
        assert code == 2
        assert message.startswith("error: ")
        assert [word for word in words if word not in message] == [], message
        assert small_study.contents(folder) == before

    return check


@pytest.mark.parametrize("line", ["run job.toml --overwrite", "check job.toml"])
@pytest.mark.parametrize("case", CASES)
def test_bad_jobs(folder, refused, line, case):
    (folder / "result.nc").write_text("an earlier result")
    refused(line, *CASES[case])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run gone.toml", "gone.toml: the job file cannot be read"),
        ("run samples.csv", "not valid TOML"),
        ("run job.toml --groups 2", "1 rank cannot form 2 equal groups"),
        ("run job.toml --groups 0", "Give a whole number from 1"),
        ("run job.toml --output new/result.nc --set samples.x=East", "no column 'East'"),
    ],
)
def test_bad_arguments(refused, line, words):
    refused(line, [], words)


def test_an_existing_result_needs_overwrite(folder, refused, command):
    (folder / "result.nc").write_text("an earlier result")
    refused("run job.toml", [], "result.nc", "exists already", "--overwrite")
    assert command("run job.toml --overwrite")[0] == 0
    assert (folder / "result.nc").read_bytes().startswith(b"\x89HDF")


@pytest.mark.parametrize("name", ["result.timing.json", "result.nc.partial", "result.nc.lock"])
def test_an_input_with_the_name_of_a_side_file_is_safe(folder, refused, name):
    (folder / "samples.csv").rename(name)
    refused("run job.toml", [f"samples.file={name}"], "its own inputs")


def test_a_domain_with_too_few_samples_can_be_skipped_as_advised(folder, refused, command):
    samples, rocks = small_study.samples(), small_study.rocks()
    samples["rock"][:2], rocks[0, 0] = "dyke", "dyke"
    write_job(folder, small_study.tables(), samples)
    small_study.write_domains(folder, rocks)
    settings, advice = [*NAMED, "variables.v.domains.dyke.cap=50"], 'domains.skip = ["dyke"]'
    refused("run job.toml", settings[:-1], "too few samples of v in dyke: 2", advice)
    code, _, errors = command("run job.toml", *settings, advice)
    assert code == 0
    assert "its keys for v have no effect" in errors


def test_swapped_coordinates_are_recognized(folder, refused):
    samples = small_study.samples()
    samples["y"] += 7e6
    write_job(folder, small_study.tables(grid={"origin": [7e6, 5]}), samples)
    refused("run job.toml", [], "x and y seem to be swapped")


def test_a_negative_weight_is_placed(folder, refused):
    samples = small_study.samples()
    samples["w"][3] = -0.5
    write_job(folder, small_study.tables(v={"weights": "w"}), samples)
    refused("run job.toml", [], "samples.csv, line 5", "missing or negative")


def test_a_result_that_another_run_is_writing_is_left_alone(folder, command):
    with ExitStack() as other_run:
        lock_output(folder / "result.nc", other_run)
        (folder / "result.nc.partial").write_text("half a result")
        code, _, errors = command("run job.toml")
        assert (code, "another run is writing" in errors) == (2, True)
        assert (folder / "result.nc.partial").read_text() == "half a result"


def test_a_full_disk_keeps_the_earlier_result(folder, command):
    assert command("run job.toml")[0] == 0
    before = small_study.contents(folder)
    done = cli(
        *(
            "run",
            "job.toml",
            "--overwrite",
            "--set",
            "grid.shape=[300, 300]",
            "--set=simulation.realizations=100",
        ),
        # MPI's own shared-memory files need a few megabytes.
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000_000, 20_000_000)),
    )
    assert done.returncode == 2, done.stderr
    assert "disk has room" in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr
    assert small_study.contents(folder) == before
