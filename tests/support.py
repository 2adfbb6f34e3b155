"""What tests share: public data, system packages, and running the command line."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent
DATA = Path(os.environ.get("HPCSIM_TEST_DATA", ROOT.parent / "shared" / "data"))
HELD = ROOT / "tests" / "slurm" / "held.py"


def lacking(reason):
    """Skip on a user's machine, and fail in CI, where everything must be present."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def public_data(name):
    if not (DATA / name).exists():
        lacking(f"the public data set {name} is not in {DATA}; set HPCSIM_TEST_DATA to its folder")
    return DATA / name


def system_program(name):
    return shutil.which(name) or lacking(f"{name} is not installed")


def launch(command, ranks=1, timeout=400, **options):
    """Run a command, under this environment's mpiexec when there are several ranks."""
    prefix = [BIN / "mpiexec", "-n", ranks] if ranks > 1 else []
    words = [str(word) for word in (*prefix, *command)]
    return subprocess.run(
        words, capture_output=True, text=True, timeout=timeout, stdin=subprocess.DEVNULL, **options
    )


def cli(*arguments, ranks=1, **options):
    return launch([sys.executable, "-m", "hpcsim", *arguments], ranks, **options)


def mpich(ranks):
    return [str(BIN / "mpiexec"), "-n", str(ranks)]


def open_mpi(ranks):
    """The words that start a command on Debian's Open MPI, over loopback and shared memory alone."""
    settings = {"oob_tcp_if_include": "lo", "pml": "ob1", "btl": "self,vader", "mpi_yield_when_idle": "1"}
    words = [system_program("mpiexec.openmpi"), "--allow-run-as-root", "--oversubscribe", "--bind-to", "none"]
    words += [word for setting in settings.items() for word in ("--mca", *setting)]
    return [*words, "-x", "MPI4PY_LIBMPI=libmpi.so.40", "-n", str(ranks)]


def until(condition, seconds=200, pause=0.1):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return outcome
