"""The progress bar on a terminal."""

import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.support import BIN

MPIEXEC = pytest.param(
    [BIN / "mpiexec", "-n", "2"],
    marks=pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows where mpiexec prints"),
)


@pytest.mark.parametrize("launcher", [[], MPIEXEC], ids=["alone", "mpiexec"])
def test_a_terminal_gets_a_bar_and_a_file_gets_the_notes(folder, launcher):
    screen, terminal = pty.openpty()
    words = [*launcher, sys.executable, "-m", "hpcsim", "run", "job.toml", "--set", "search.min_samples=1"]
    with (folder / "notes").open("w") as notes:
        environment = {**os.environ, "TERM": "xterm", "PYTHONIOENCODING": "utf-8"}
        run = subprocess.Popen(
            words, stdin=subprocess.DEVNULL, stdout=notes, stderr=terminal, env=environment
        )
    os.close(terminal)
    shown = b""
    with suppress(OSError):  # Linux reports the closed terminal as an error.
        while more := os.read(screen, 4096):
            shown += more
    os.close(screen)
    assert run.wait() == 0
    assert "━" in shown.decode()
    assert b"v: drawing batch 1 of 1" in shown
    assert "0 of 96 blocks" in (folder / "notes").read_text()
