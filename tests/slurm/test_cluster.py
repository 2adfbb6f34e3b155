"""Start a real one-node Slurm, once, for the tests in on_cluster."""

import os
import shutil
import sys

from tests.support import ROOT, lacking, launch

CLUSTER = ROOT / "tests" / "slurm" / "cluster.sh"


def test_the_tests_on_a_cluster_pass(tmp_path):
    if sys.platform != "linux" or os.geteuid() != 0:
        lacking("starting a Slurm cluster needs root on Linux")
    path = f"{os.environ['PATH']}:/usr/sbin:/sbin"
    for program in ("slurmctld", "slurmd", "sbatch", "munged", "ip"):
        if not shutil.which(program, path=path):
            lacking(f"{program} is not installed; on Debian, {CLUSTER.name} installs it")
    if (refusal := launch(["unshare", "--net", "--pid", "--fork", "--mount-proc", "true"])).returncode:
        lacking(f"this machine allows no namespaces: {refusal.stderr}")
    options = "-q", "--tb=short", "-p", "no:cacheprovider", f"--basetemp={tmp_path / 'jobs'}"
    together = "--numprocesses=3"  # Much of their time goes to waiting for Slurm's next round.
    command = CLUSTER, sys.executable, "-m", "pytest", *options, together, "tests/slurm/on_cluster"
    done = launch(command, cwd=ROOT, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "skipped" not in done.stdout
