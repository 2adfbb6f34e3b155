"""Whether someone is watching this process's standard error."""

import os
import sys
from contextlib import suppress
from pathlib import Path

_LAUNCHERS = ("mpiexec", "mpirun", "prterun", "orterun")
_RELAYS = ("hydra_pmi_proxy", "prted", "orted")


def terminal_width() -> int | None:
    """The columns of the terminal, or None where standard error goes to none that can redraw a line."""
    if os.environ.get("TERM") in ("dumb", "unknown"):
        return None
    with suppress(OSError, ValueError):
        if sys.stderr.isatty():
            return os.get_terminal_size(sys.stderr.fileno()).columns or 80
        if sys.stderr is sys.__stderr__ and Path("/proc/self/fd/2").is_fifo():
            return _launcher_width(os.getppid())
    return None


def _launcher_width(process: int) -> int | None:
    """mpiexec gives its ranks pipes, but Linux tells where it passes their output on to."""
    folder = Path(f"/proc/{process}")
    name = (folder / "comm").read_text()
    if name.startswith(_RELAYS):
        return _launcher_width(int((folder / "stat").read_text().rpartition(")")[2].split()[1]))
    if not (name.startswith(_LAUNCHERS) and (folder / "fd/2").is_char_device()):
        return None
    terminal = os.open(folder / "fd/2", os.O_WRONLY | os.O_NOCTTY)
    try:
        return os.get_terminal_size(terminal).columns or 80
    finally:
        os.close(terminal)
