"""Keys that are put into a job's [report] after its run count, or the user is told that they do not."""

import logging
import os
import shutil

import pandas as pd
import pytest

import hpcsim
from hpcsim.cli import main
from hpcsim.errors import InputError
from tests import small_study
from tests.released.files import STUDY, path_of
from tests.studies import write_job

AREA = 120 * 80  # Every block is above the cutoff.
REPORT = {"primary": "v", "cutoffs": {"v": [0]}}


def write(folder, simulation=None, name="job.toml", **report):
    tables = small_study.tables(report=REPORT | report, simulation=simulation or {})
    return write_job(folder, tables, small_study.samples(), name)


def tonnes(result, job=None, stored_keys=False, **keys):
    with hpcsim.open_result(result, job=job, stored_keys=stored_keys) as opened:
        return opened.statement(**keys).tonnes_mean.iloc[-1]


@pytest.fixture
def result(tmp_path):
    return hpcsim.run(write(tmp_path / "study"), ranks=1)


def test_the_report_takes_pasted_keys_and_says_so(result, tmp_path, capsys):
    def report(*words):
        folder = tmp_path / "report"
        assert main(["report", str(result), "--output", str(folder), "--ranks=1", "--overwrite", *words]) == 0
        first_screen = (folder / "index.html").read_text("utf-8").split('<section id="summary">')[1]
        total = pd.read_csv(folder / "statement.csv").tonnes_mean.iloc[-1]
        return total, capsys.readouterr().out, first_screen.split("</section>")[0]

    write(result.parent, density=2.5)
    total, *said = report()
    assert total == pytest.approx(2.5 * AREA)
    assert all("It differs from the run" in each and "s in report.density." in each for each in said)
    assert not any("not tonnes" in each for each in said)
    total, *said = report("--stored-keys")
    assert total == pytest.approx(AREA) and all("areas, not tonnes" in each for each in said)
    assert report("--set", "report.density=3")[0] == pytest.approx(3 * AREA)


def test_a_job_that_has_changed_in_other_ways_must_be_named(result, caplog):
    job = write(result.parent, {"seed": 77}, density=2.5)
    assert tonnes(result) == pytest.approx(AREA)
    assert "job.toml differs from the run in simulation.seed, as well as in [report]" in caplog.text
    assert tonnes(result, job) == pytest.approx(2.5 * AREA)
    job.write_text("[report")
    assert tonnes(result) == pytest.approx(AREA) and "job.toml cannot be read" in caplog.text
    job.write_text("[report]\ndensity = 4\ncutoffs = { v = [0] }")
    assert tonnes(result, job) == pytest.approx(4 * AREA)
    with pytest.raises(InputError, match="Give only one"):
        tonnes(result, job, stored_keys=True)


def test_bad_keys_and_those_that_need_a_run_are_refused(result):
    write(result.parent, densty=2.5)
    with pytest.raises(InputError, match=r"job.toml, line \d+, report.densty: .*'density'.*stored_keys"):
        tonnes(result)
    write(result.parent, grade_control={"spacing": [10, 10]})
    with pytest.raises(InputError, match="this one took none"):
        tonnes(result)


def test_the_run_s_overrides_stay_until_that_key_is_edited(tmp_path):
    job = hpcsim.load_job(write(tmp_path), {"report.density": 2.0, "simulation.seed": 5})
    result = hpcsim.run(job, tmp_path / "out" / "r.nc", ranks=1)
    write(tmp_path, title="Pasted")
    assert tonnes(result) == pytest.approx(2 * AREA)
    write(tmp_path, density=3.0)
    assert tonnes(result) == pytest.approx(3 * AREA)


def test_a_copied_study_follows_its_own_job_and_files(result, tmp_path):
    copy = shutil.copytree(result.parent, tmp_path / "copy")
    write(result.parent, density=2.0)
    pd.DataFrame({"sg": [3.0] * 96}).to_csv(copy / "sg.csv", index=False)
    write(copy, density={"file": "sg.csv", "column": "sg"})
    assert tonnes(copy / result.name) == pytest.approx(3 * AREA)


@pytest.mark.parametrize("with_log", [True, False])
def test_another_deposit_s_job_of_the_same_name_and_keys_is_not_taken(result, tmp_path, caplog, with_log):
    caplog.set_level(logging.INFO, "hpcsim")
    other = tmp_path / "other"
    shutil.move(result.parent, other)
    write(other, density=2.5)
    pd.DataFrame(small_study.samples(60)).to_csv(other / "samples.csv", index=False)
    if not with_log:
        (other / "result.timing.json").unlink()
    assert tonnes(other / result.name) == pytest.approx(AREA)
    assert "The [report] stored in result.nc is used, since" in caplog.text


def test_a_result_s_bits_do_not_depend_on_its_job_file(result):
    again = hpcsim.run(write(result.parent, name="second.toml"), result.with_name("again.nc"), ranks=1)
    assert again.read_bytes() == result.read_bytes()


def test_export_and_update_agree_with_the_report_and_compare_says_that_it_does_not(result, tmp_path, caplog):
    write(result.parent, density=2.5)
    table = pd.read_csv(hpcsim.export(result, "csv", tmp_path / "blocks.csv", summary=True))
    assert table.tonnes.sum() == pytest.approx(2.5 * AREA)
    pd.DataFrame({"x": [33.0], "y": [44.0], "v": [1.5]}).to_csv(tmp_path / "new.csv", index=False)
    caplog.set_level(logging.INFO, "hpcsim")
    updated = hpcsim.update(result, tmp_path / "new.csv", tmp_path / "updated.nc", ranks=1)
    assert "The current [report] of job.toml is used" in caplog.text
    assert tonnes(updated) == pytest.approx(2.5 * AREA)
    changes = hpcsim.compare(result, updated, ranks=1).set_index("step")
    assert changes.tonnes["old"] == pytest.approx(AREA)
    assert "job.toml has changed in report.density since result.nc was run" in caplog.text


def test_a_released_result_takes_the_keys_of_a_job_that_was_edited_after_it(tmp_path, caplog):
    study = shutil.copytree(STUDY, tmp_path / "study")
    result, job = shutil.copyfile(path_of("bands"), study / "result.nc"), study / "bands.toml"
    before = tonnes(result)
    job.write_text(job.read_text().replace("density = 2.7", "density = 5.4"))
    os.utime(result, (1e9, 1e9))
    assert tonnes(result) == pytest.approx(2 * before)
    os.utime(job, (1e8, 1e8))  # The run may then have had an override.
    assert tonnes(result) == before and "is older than the result" in caplog.text


def test_the_order_of_the_cutoffs_is_an_edit(tmp_path):
    def write_in_order(*names):
        cutoffs = {name: {"v": [0], "w": [1000]}[name] for name in names}
        tables = small_study.tables(report={"cutoffs": cutoffs}, variables={"w": {}})
        return write_job(tmp_path, tables, small_study.samples())

    result = hpcsim.run(write_in_order("v", "w"), ranks=1)
    assert tonnes(result) == pytest.approx(AREA)
    write_in_order("w", "v")
    assert tonnes(result) == 0


def test_edits_count_after_an_update_from_the_job_s_own_samples(result):
    job, samples = write(result.parent, density=2.5), result.parent / "samples.csv"
    table = pd.read_csv(samples)
    pd.concat([table, table[:1].assign(x=33.3, y=44.4)]).to_csv(samples, index=False)
    updated = hpcsim.update(result, samples, job.parent / "updated.nc", ranks=1)
    assert tonnes(updated) == pytest.approx(2.5 * AREA)
