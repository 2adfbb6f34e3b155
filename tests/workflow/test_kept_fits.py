"""A fit is used again while nothing that it depends on has changed, and never otherwise."""

import os

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from hpcsim.fitting import kept, model
from hpcsim.io import shelf
from tests import small_study
from tests.parallel.jobs import JOBS, write_study
from tests.small_study import tables
from tests.studies import write_job
from tests.support import cli


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HPCSIM_FITS", str(tmp_path / "fits"))
    return tmp_path / "fits"


@pytest.fixture
def fits(folder, monkeypatch):
    """The fits that have been made."""
    made, fit = [], model._fit_sets
    monkeypatch.setattr(model, "_fit_sets", lambda *given: made.append(given) or fit(*given))
    return made


@pytest.fixture
def job(tmp_path):
    samples = small_study.samples() | {"hole": np.arange(80) // 2}
    return write_job(tmp_path / "study", tables(samples={"hole": "hole"}), samples)


@pytest.mark.parametrize("name", ["correlated", "soft", "factors", "truncated", "geology steered in a seam"])
def test_check_explore_and_run_share_a_fit_with_the_same_result(tmp_path, fits, monkeypatch, name):
    job = write_study(tmp_path / "study", JOBS[name])
    first, second = hpcsim.check(job), hpcsim.check(job)
    pages = [each.read_bytes() for each in hpcsim.explore(job, tmp_path / "kept")]
    result = xr.load_dataset(hpcsim.run(job, ranks=2))
    assert (len(fits), first.notes, first.warnings) == (1, second.notes, second.warnings)
    monkeypatch.setenv("HPCSIM_FITS", "none")
    assert result.identical(xr.load_dataset(hpcsim.run(job, overwrite=True)))
    assert pages == [each.read_bytes() for each in hpcsim.explore(job, tmp_path / "fresh")]
    assert len(fits) == 3


def test_a_launchers_ranks_keep_and_use_a_fit(tmp_path, folder):
    job, results = write_study(tmp_path / "study", JOBS["truncated"]), []
    for is_second in (False, True):
        done = cli("run", job, "--overwrite", ranks=2)
        assert done.stdout.count("fit is used again") == is_second, done.stderr
        results.append(xr.load_dataset(job.with_name("result.nc")))
    assert results[0].identical(results[1])


def test_validate_keeps_the_fit_of_each_fold(job, fits):
    first, second = hpcsim.validate(job, cutoffs=[5]), hpcsim.validate(job, cutoffs=[5])
    hpcsim.validate(job, cutoffs=[1.5])
    assert (len(fits), first.equals(second)) == (5, True)
    hpcsim.validate(job, folds=2)
    hpcsim.check(job)
    assert len(fits) == 8


def test_a_changed_sample_is_fitted_though_its_file_has_the_same_size_and_time(job, fits):
    hpcsim.check(job)
    file = job.with_name("samples.csv")
    status, text = file.stat(), file.read_text()
    file.write_text(text.replace(",1.", ",3.", 1))
    os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))
    hpcsim.check(job)
    assert len(fits) == 2


@pytest.mark.parametrize(
    ("setting", "is_read"),
    [
        ("simulation.seed=2", True),
        ("variables.v.cap=11.5", True),
        ("simulation.histogram=uncertain", True),  # A default differs from the same value given.
        ("output.kriged_map=true", True),
        ("report.density=3", False),
        ("output.preview=true", False),
    ],
)
def test_only_the_settings_that_a_fit_reads_make_it_stale(job, fits, setting, is_read):
    hpcsim.check(job)
    job.write_text("# A remark.\n" + job.read_text())
    hpcsim.check(hpcsim.load_job(job, [setting]))
    assert len(fits) == 1 + is_read


def test_a_dataframe_is_known_by_its_content(fits):
    frame = pd.DataFrame(small_study.samples())
    changed = [
        frame.assign(v=frame.v + 1e-9),
        frame.astype({"v": "float32"}),
        frame.rename(columns={"v": "w", "w": "v"}),
    ]
    for each in (frame, frame.copy(), *changed):
        hpcsim.check(tables(), each)
    assert len(fits) == 4


def test_another_version_of_the_program_fits_again(job, fits, monkeypatch):
    hpcsim.check(job)
    monkeypatch.setattr(kept, "_program", lambda: "another")
    hpcsim.check(job)
    assert len(fits) == 2


def test_a_fit_is_not_kept_if_its_input_changed_meanwhile(job, folder, monkeypatch):
    fit, file = model._fit_sets, job.with_name("samples.csv")
    monkeypatch.setattr(
        model, "_fit_sets", lambda *given: file.write_text(file.read_text()[:-3] + "\n") and fit(*given)
    )
    hpcsim.check(job)
    assert not folder.exists()


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-9], lambda data: data[:-99] + b"x" + data[-98:]]
)
def test_a_damaged_fit_is_made_and_kept_again(job, fits, folder, damage):
    hpcsim.check(job)
    for file in folder.iterdir():
        file.write_bytes(damage(file.read_bytes()))
    hpcsim.check(job)
    hpcsim.check(job)
    assert len(fits) == 2


def test_fits_are_private_and_another_users_is_not_loaded(job, fits, folder, monkeypatch):
    hpcsim.check(job)
    assert {each.stat().st_mode & 0o077 for each in (folder, *folder.iterdir())} == {0}
    assert {each.name for each in job.parent.iterdir()} == {"job.toml", "samples.csv"}
    monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    hpcsim.check(job)
    assert len(fits) == 2


def test_a_folder_that_cannot_be_written_is_no_obstacle(job, fits, monkeypatch):
    monkeypatch.setenv("HPCSIM_FITS", str(job / "below a file"))
    assert hpcsim.check(job).notes == hpcsim.check(job).notes
    assert len(fits) == 2


def test_simulate_keeps_nothing(job, folder):
    hpcsim.simulate(job)
    assert not folder.exists()


def test_the_longest_unused_go_first_and_other_files_stay(tmp_path, monkeypatch):
    monkeypatch.setattr(shelf, "MOST_BYTES", 2500)
    (tmp_path / "theirs.fit").write_bytes(bytes(5000))
    for age, key in enumerate("ab"):
        shelf.keep(tmp_path, key, bytes(1000))
        os.utime(next(tmp_path.glob(f"{key}.*")), (age, age))
    assert shelf.fetch(tmp_path, "a")
    shelf.keep(tmp_path, "c", bytes(1000))
    assert sorted(each.name.split(".")[0] for each in tmp_path.iterdir()) == ["a", "c", "theirs"]
