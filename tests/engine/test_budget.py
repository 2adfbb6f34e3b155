"""Memory budgets and disk space: defaults, refusals, and estimates that need no clock."""

import json
import re
import weakref
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import hpcsim
from benchmarks.deposits import drilled_box
from hpcsim import InputError
from hpcsim.cli import main
from hpcsim.engine.pipeline import Pipeline
from hpcsim.engine.simulator import Simulator
from hpcsim.fitting.model import fit_model
from hpcsim.journal import Journal
from hpcsim.model.record import RunRecord
from hpcsim.parallel import memory
from hpcsim.parallel.team import Team
from hpcsim.results import disk
from hpcsim.results.checkpoint import Checkpoint
from hpcsim.workflow.execution import budget_of, check_memory
from tests.small_study import samples, tables, variogram
from tests.studies import write_job
from tests.support import cli

METHODS = ["sgs", "turning-bands", "random-walk", "spectral"]
SLURM = ("SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE")
KEPT = {"realizations": 32, "checkpoint_minutes": 1e-9}  # Batches of 8.
WIDE = {"shape": [150, 140], "spacing": [1, 1]}


def load(folder, **changes):
    return hpcsim.load_job(write_job(folder, tables(**changes), samples()))


def size_of(folder):
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())


def leave_free(monkeypatch, size):
    monkeypatch.setattr(disk, "free_bytes", lambda path: size)


@pytest.mark.parametrize(
    ("values", "mebibytes"),
    [(("400", None, None), 400), ((None, "100", "6"), 600), (("0", None, None), 1000)],
)
def test_the_default_is_a_share_of_slurms_or_the_cgroups_limit(values, mebibytes, monkeypatch):
    monkeypatch.setattr(memory, "cgroup_limits", lambda: [1000 * 2**20])
    for name, value in zip(SLURM, values, strict=True):
        monkeypatch.setenv(name, value) if value else monkeypatch.delenv(name, raising=False)
    assert memory.default_budget(4) == pytest.approx(0.9 * mebibytes * 2**20 / 4, abs=1)


@pytest.mark.parametrize(
    ("line", "top", "name"),
    [("0::/job/step", "", "memory.max"), ("4:memory:/job/step", "memory", "memory.limit_in_bytes")],
)
def test_the_limit_of_an_enclosing_cgroup_counts(line, top, name, tmp_path):
    (step := tmp_path / top / "job" / "step").mkdir(parents=True)
    (step / name).write_text("max\n")
    (step.parent / name).write_text("12345\n")
    (tmp_path / "listing").write_text(line + "\n")
    assert memory.cgroup_limits(tmp_path, tmp_path / "listing") == [12345]


@pytest.mark.parametrize("method", METHODS)
def test_the_least_budget_that_a_refusal_names_gives_the_same_bits(method, tmp_path):
    """The grid is so large that the batches, and not the fit, need the most."""
    grid = {"shape": [500, 400], "spacing": [0.25, 0.25], "discretization": [1, 1]}
    job = load(tmp_path, grid=grid, simulation={"method": method, "realizations": 24})
    with pytest.raises(InputError, match="budget is 100 MB") as refusal:
        hpcsim.run(job, memory="100MB")
    assert not list(tmp_path.glob("result*"))
    least, model = re.search(r"needs about (\d+ MB)", str(refusal.value))[1], fit_model(job, Journal())
    [one] = model.passes
    budgets = [budget_of(job, model, 1, memory.parse_size(each)) for each in (least, "4GB")]
    small, large = (min(each.batch_size(one), 24) / len(each.spans(one)) for each in budgets)
    assert small < large
    tight, ample = (hpcsim.run(job, tmp_path / f"{size}.nc", memory=size) for size in (least, "4GB"))
    np.testing.assert_array_equal(xr.load_dataset(tight).v, xr.load_dataset(ample).v)


@pytest.mark.parametrize("method", ["sgs", "random-walk"])
def test_the_least_falls_with_parts_and_ignores_realizations(method, tmp_path):
    jobs = [
        load(
            tmp_path,
            grid={"shape": [2000, 2000]},
            simulation={"method": method, "realizations": n, "histogram": "fixed", "support": "nodes"},
        )
        for n in (8, 10**6)
    ]
    few, many = (budget_of(job, fit_model(job, Journal()), 1, 0) for job in jobs)
    needs = [replace(few, parts=parts).least_bytes() for parts in (1, 2, 3, 4, 5, 16, 1024)]
    assert all(np.diff(needs) < 0) and needs[-1] < needs[0] / 3
    assert many.least_bytes() == needs[0]
    assert replace(many, parts=4, memory=int(needs[0])).peak_bytes() <= needs[0]
    with pytest.raises(InputError, match="over 4 ranks a group"):
        check_memory(jobs[0], replace(few, memory=int(needs[3]) + 1), 1)


@pytest.mark.parametrize("case", ["sgs", "turning-bands", "many samples"])
def test_the_estimate_is_within_a_tenth_of_a_real_peak(case, tmp_path):
    """In a process of its own, after one that has compiled the kernels."""
    if case == "many samples":
        keys, rows = drilled_box([300, 300, 100], [1, 1, 1], 250_000)
        keys["grid"]["shape"] = [20, 20, 20]
        keys |= {"simulation": {"realizations": 8}, "variables": {"Fe": {}}}  # The defaults, and a fit.
    else:
        keys, rows = drilled_box([100, 100, 50], [2, 1, 1], 2000, 32)
        keys["search"] = {"max_samples": 16}
        keys["simulation"] |= {"method": case} | ({"lines": 64} if case == "turning-bands" else {})
    job = write_job(tmp_path, keys, rows)
    warm = "--set=grid.shape=[40, 40, 20]", "--set=simulation.realizations=1", "--overwrite"
    estimate = hpcsim.check(job, memory="500MB" if case == "turning-bands" else "4GB")
    for options in (warm, ["--overwrite", f"--memory={estimate.budget // 10**6}MB"]):
        done = cli("run", job, *options)
        assert done.returncode == 0, done.stderr
    peak = json.loads((tmp_path / "result.timing.json").read_text())["per_rank"][0]["peak_memory_bytes"]
    assert peak == pytest.approx(estimate.memory, rel=0.1)


def test_a_run_keeps_to_a_budget_that_its_samples_alone_fill(tmp_path):
    """What reading has freed must be there for the plans."""
    keys, rows = drilled_box([220, 220, 100], [1, 1, 1], 300_000, 16)
    keys["grid"]["shape"], keys["simulation"]["histogram"] = [40, 40, 100], "uncertain"
    least = hpcsim.check(job := write_job(tmp_path, keys, rows)).least_memory
    for options in (["--set=grid.shape=[9, 9, 9]"], ["--overwrite", f"--memory={least // 10**6}MB"]):
        done = cli("run", job, *options)
        assert done.returncode == 0, done.stderr
    peak = json.loads((tmp_path / "result.timing.json").read_text())["per_rank"][0]["peak_memory_bytes"]
    assert peak < 1.03 * least


def test_samples_that_cannot_be_fitted_in_the_budget_are_refused_unread(tmp_path):
    job = load(tmp_path)
    (tmp_path / "samples.csv").write_text("x,y,v\n" + "unreadable\n" * 500_000)
    with pytest.raises(
        InputError, match=r"reading and fitting need about 6\d\d MB, and the memory budget is 500"
    ):
        hpcsim.run(job, memory="500MB")


def test_the_buffers_go_with_the_plans(tmp_path, monkeypatch):
    """Batches share them, and they are freed before the next path is planned."""
    model = fit_model(load(tmp_path, simulation={"paths": 2}), Journal())
    pipeline, probes = Pipeline(model, model.passes[0], Team.world(), {}), RunRecord.begin(model).probes
    draw, plan, buffers, held = Simulator.draw, Simulator.__init__, [], []

    def watched_draw(*arguments):
        fields = draw(*arguments)
        buffers.append(weakref.ref(fields[0].base))
        return fields

    def watched_plan(*arguments):
        held.extend(buffer() is not None for buffer in buffers)
        plan(*arguments)

    monkeypatch.setattr(Simulator, "draw", watched_draw)
    monkeypatch.setattr(Simulator, "__init__", watched_plan)
    pipeline.move_to(range(1))
    pipeline.plan(0)
    pipeline.draw(range(1), probes)
    pipeline.draw(range(2, 3), probes)
    assert buffers[0]() is buffers[1]() is not None
    pipeline.plan(1)
    assert held == [False, False]


@pytest.mark.parametrize(
    "changes",
    [
        {"variables": {"w": {"column": "v", "variogram": variogram(20, 20)}}, "output": {"kriged_map": True}},
        {
            "geology": {
                "column": "rock",
                "model": "signed-distance",
                "ranges": [1, 1],
                "variogram": variogram(60, 60),
            }
        },
    ],
)
def test_the_disk_estimates_are_close(changes, tmp_path):
    job = load(tmp_path, grid=WIDE, simulation={"realizations": 32}, **changes)
    model = fit_model(job, Journal())
    kept = disk.checkpoint_bytes(model, [32] * (1 if job.geology else 2))
    assert kept == pytest.approx(size_of(hpcsim.run(job, shard=(1, 1))), rel=0.25)
    assert disk.result_bytes(model) == pytest.approx(hpcsim.run(job).stat().st_size, rel=0.1)


def test_a_full_disk_is_refused_and_a_resumed_run_needs_less(tmp_path, monkeypatch):
    job = load(tmp_path, grid=WIDE, simulation=KEPT)
    model = fit_model(job, Journal())
    leave_free(monkeypatch, disk.result_bytes(model) + disk.checkpoint_bytes(model, [8]))
    with (
        monkeypatch.context() as patch,
        pytest.raises(InputError, match=r"result and .* checkpoint, .* free"),
    ):
        patch.setattr(Checkpoint, "save", None)
        hpcsim.run(job)
    assert not list(tmp_path.glob("result*"))
    hpcsim.run(job, shard=(1, 2))
    assert hpcsim.run(job).exists()


def test_a_shard_needs_its_checkpoint_alone(tmp_path, monkeypatch):
    job = load(tmp_path, grid=WIDE, simulation=KEPT)
    leave_free(monkeypatch, disk.checkpoint_bytes(fit_model(job, Journal()), [8]))
    assert hpcsim.run(job, tmp_path / "new" / "result.nc", shard=(1, 4)).exists()
    with pytest.raises(InputError, match=r"about [\d.]+ MB for the checkpoint, and"):
        hpcsim.run(job, shard=(1, 2))


def test_an_update_is_refused_too(tmp_path, monkeypatch):
    result = hpcsim.run(load(tmp_path, simulation={"method": "turning-bands"}))
    new = {name: np.asarray(values)[:1] for name, values in samples().items()}
    write_job(tmp_path / "new", tables(), new | {"x": new["x"] + 0.37})
    arguments = result, tmp_path / "new" / "samples.csv", tmp_path / "updated.nc"
    with pytest.raises(InputError, match="a rank needs about"):
        hpcsim.update(*arguments, memory="100MB")
    leave_free(monkeypatch, 1000)
    with pytest.raises(InputError, match="the disk has 1 kB free"):
        hpcsim.update(*arguments)
    assert not list(tmp_path.glob("updated*"))


def test_check_estimates_for_the_ranks_given(tmp_path, capfd):
    job = str(write_job(tmp_path, tables(grid={"shape": [2000, 2000]}), samples()))
    assert main(["check", job, "--memory", "500MB"]) == 2
    assert main(["check", job, "--memory", "500MB", "--ranks", "16", "--groups", "16"]) == 2
    assert main(["check", job, "--memory", "500MB", "--ranks", "16"]) == 0
    assert re.search(r"for 16 ranks:\s+Memory: .*\s+Disk: .*\s+Time: ", "".join(capfd.readouterr()))
    assert main(["check", job, "--ranks", "0"]) == main(["check", job, "--ranks", "3", "--groups", "2"]) == 2
