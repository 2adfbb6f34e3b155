"""jobs/run.slurm, submitted to a real one-node Slurm."""

import json
import os
import re
import shutil
import sys

import numpy as np
import pytest
import xarray as xr

from tests.support import BIN, ROOT, cli, lacking, launch

CLUSTER = ROOT / "tests" / "slurm" / "cluster.sh"
# `sbatch --wait` looks too seldom: after 2 s, and then after 10 s.
SUBMIT_AND_WAIT = """
job=$(sbatch --parsable "$@")
while [[ $(squeue --noheader) ]]; do sleep 0.2; done
scontrol show job "$job"
"""
JOB = """
[grid]
origin = [0.5, 0.5]
spacing = [1.0, 1.0]
shape = [40, 30]

[simulation]
realizations = 4

[variables.v]
transform = "none"
variogram = { nugget = 0.1, structures = [{ type = "spherical", sill = 0.9, ranges = [12, 8] }] }
"""


@pytest.fixture
def submit(tmp_path):
    """Submit the script from a folder that looks like a checkout. Returns 'exit code:signal' and the log."""
    if sys.platform != "linux" or os.geteuid() != 0:
        lacking("starting a Slurm cluster needs root on Linux")
    path = f"{os.environ['PATH']}:/usr/sbin:/sbin"
    for program in ("slurmctld", "slurmd", "sbatch", "munged", "ip"):
        if not shutil.which(program, path=path):
            lacking(f"{program} is not installed; on Debian, {CLUSTER.name} installs it")
    if (refusal := launch(["unshare", "--net", "--pid", "--fork", "--mount-proc", "true"])).returncode:
        lacking(f"this machine allows no namespaces: {refusal.stderr}")
    (tmp_path / ".venv").symlink_to(BIN.parent)

    def submit(*arguments):
        log, script = tmp_path / "slurm.out", ROOT / "jobs" / "run.slurm"
        command = CLUSTER, "bash", "-ec", SUBMIT_AND_WAIT, "submit", f"--output={log}", script, *arguments
        done = launch(command, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return re.search(r"\bExitCode=(\S+)", done.stdout)[1], log.read_text()

    return submit


def test_two_connected_ranks_give_the_values_of_a_serial_run(submit, tmp_path):
    (tmp_path / "my job.toml").write_text(JOB)
    arguments = "my job.toml", "--set", "simulation.seed=5"
    serial = cli("run", *arguments, "--output", "serial.nc", cwd=tmp_path)
    assert serial.returncode == 0, serial.stderr
    code, log = submit(*arguments, "--output", "slurm.nc", "--groups", "1")
    assert code == "0:0", log

    timing = json.loads((tmp_path / "slurm.timing.json").read_text())
    assert [rank["halo_nodes"] > 0 for rank in timing["per_rank"]] == [True, True]
    expected, found = (xr.load_dataset(tmp_path / name).v.values for name in ("serial.nc", "slurm.nc"))
    assert expected.std() > 0.5
    np.testing.assert_array_equal(found, expected)


def test_bad_input_is_the_exit_code_of_the_slurm_job(submit):
    code, log = submit("absent.toml")
    assert code == "2:0", log
    assert sum("absent.toml" in line for line in log.splitlines()) == 1
