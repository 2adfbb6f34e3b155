"""What tests share: public data, system packages, and running the command line."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent
DATA = Path(os.environ.get("HPCSIM_TEST_DATA", ROOT.parent / "shared" / "data"))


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
