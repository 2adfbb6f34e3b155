"""Who writes and who fits, and the file systems and platforms of real sites."""

import errno
import json
import os
import sys

import pytest
import xarray as xr

import hpcsim
from hpcsim.cli import main
from hpcsim.locks import locked
from tests import small_study
from tests.small_study import tables, variogram
from tests.studies import write_job
from tests.support import cli, launch, mpich, open_mpi

GRID = {"origin": [0.2, 0.2], "spacing": [0.3, 0.2], "shape": [390, 390]}  # 16 tiles.


def whole(path):
    with xr.open_datatree(path) as tree:
        return tree.load()


def written(folder):
    return [
        rank["written_bytes"] for rank in json.loads((folder / "result.timing.json").read_text())["per_rank"]
    ]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    job = write_job(
        tmp_path_factory.mktemp("study"),
        tables(grid=GRID, simulation={"realizations": 9}),
        small_study.samples(),
    )
    return job, whole(hpcsim.run(job))


@pytest.mark.parametrize("mpi", [mpich, open_mpi])
@pytest.mark.parametrize("command", ["run", "merge"])
def test_every_rank_writes_about_its_share(study, tmp_path, mpi, command):
    (job, expected), result = study, tmp_path / "result.nc"
    if command == "merge":
        assert cli("run", job, "--output", result, "--shard", "1/1", ranks=2).returncode == 0
    done = launch([*mpi(3), sys.executable, "-m", "hpcsim", command, job, "--output", result])
    assert done.returncode == 0, done.stderr
    assert whole(result).identical(expected)
    assert sum(sizes := written(tmp_path)) == 4 * 9 * 390**2
    assert min(sizes) > sum(sizes) / 5


def test_one_writer_is_a_choice(study, tmp_path):
    done = cli(
        "run", study[0], "--output", tmp_path / "result.nc", "--set=output.writers=one", "--groups=2", ranks=2
    )
    assert (done.returncode, written(tmp_path)) == (0, [4 * 9 * 390**2, 0]), done.stderr
    assert whole(tmp_path / "result.nc").v.identical(study[1].v)


def test_rank_0_writes_all_where_the_others_have_disks_of_their_own(study, tmp_path):
    for rank in "01":
        (tmp_path / rank).mkdir()
    script = 'cd "$PMI_RANK" && exec "$@"'
    words = "sh", "-c", script, "sh", sys.executable, "-m", "hpcsim", "run", study[0], "--output", "result.nc"
    done = launch(words, 2, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("1 of 2 ranks cannot see")) == (0, 1), done.stderr
    assert whole(tmp_path / "0" / "result.nc").identical(study[1])


@pytest.mark.parametrize("broken", [False, True])
def test_ranks_that_share_the_fits_say_what_one_would(tmp_path, broken):
    variables = {"w": {"cap": 1e3}, "u": {"column": "v", "variogram": variogram(9, 9)}}
    if broken:
        variables |= {"a": {"column": "v", "limits": [0, 1]}, "b": {"column": "absent"}}
    keys = tables(
        samples={"domain": "rock"},
        domains=small_study.write_domains(tmp_path, small_study.rocks()),
        variables=variables,
    )
    job = write_job(tmp_path, keys, small_study.samples())
    one, three = (cli("run", job, "--output", tmp_path / f"{n}.nc", ranks=n) for n in (1, 3))
    assert one.returncode == three.returncode == 2 * broken, one.stderr
    if broken:
        assert (one.stdout, one.stderr) == (three.stdout, three.stderr)
        assert "outside the limits" in one.stderr
    else:
        assert whole(tmp_path / "1.nc").identical(whole(tmp_path / "3.nc"))


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, 524], ids=["Lustre", "NFS", "DVS"])
def test_without_locks_a_dead_run_s_files_stop_nothing(study, tmp_path, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    result = tmp_path / "result.nc"
    for name in ("result.nc.lock", "result.nc.partial"):
        (tmp_path / name).write_text("left by a dead node")
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    with monkeypatch.context() as patch:
        patch.setattr("hpcsim.compiled.cache.locked", lambda *_: os.open(os.devnull, os.O_RDONLY))
        patch.setattr("fcntl.flock", refuse)
        assert main(["run", str(study[0]), "--output", str(result)]) == 0
    assert os.environ["HDF5_USE_FILE_LOCKING"] == "FALSE"
    assert sorted(each.name for each in tmp_path.iterdir()) == ["result.nc", "result.timing.json"]


def test_the_library_s_own_lock_does_not_refuse_a_sound_result(study, tmp_path):
    """A lock that another process holds fails in HDF5 just as one that the file system refuses."""
    result = study[0].with_name("result.nc")
    clean = {key: value for key, value in os.environ.items() if key != "HDF5_USE_FILE_LOCKING"}
    held = locked(result, waits=False)
    try:
        done = cli("export", result, "--format", "vtk", "--output", tmp_path / "v.vti", env=clean)
    finally:
        os.close(held)
    assert done.returncode == 0, done.stderr


WINDOWS = """
import os, signal, sys
sys.modules.update(fcntl=None, resource=None)
del signal.SIGUSR1
from hpcsim import errors
from hpcsim.cli import main
errors.os = type("os", (), {"name": "nt"})
sys.exit(main(sys.argv[1:]))
"""


def test_windows_gets_help_and_is_told_what_to_do():
    assert "simulation" in launch([sys.executable, "-c", WINDOWS, "--help"]).stdout
    done = launch([sys.executable, "-c", WINDOWS, "check", "job.toml"])
    assert (done.returncode, done.stderr.count("WSL")) == (2, 1), done.stderr


def test_a_numba_without_the_private_names_is_named(monkeypatch):
    from hpcsim.compiled import cache

    monkeypatch.setattr(cache.cpu, "CPUTargetOptions", object)
    with pytest.raises(hpcsim.InputError, match=r"numba .* no longer has _nrt"):
        cache.check_numba()
