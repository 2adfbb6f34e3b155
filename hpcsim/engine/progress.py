"""How far a run has come: a bar on a terminal, and plain lines elsewhere."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from time import monotonic
from typing import Any

_LINE_SECONDS = 30.0  # Plain lines come at every twentieth of the work, or after this long.


class Progress(ExitStack):
    """A display of a run's progress on standard error, as a context. It is silent unless `shown`."""

    def __init__(self, shown: bool):
        super().__init__()
        self._shown = shown
        self._bar: Any = None

    def start(self, total: float) -> None:
        """Start the clock, and any bar, for this `total` of work."""
        self._total, self._done = max(total, 1), 0.0
        self._began = monotonic()
        self._last_line = (-1.0, self._began)
        if self._shown and (width := terminal_width()):
            from rich import console, progress

            text = progress.TextColumn("{task.description}", markup=False)
            columns = (
                progress.BarColumn(20),
                progress.TaskProgressColumn(),
                progress.TimeElapsedColumn(),
                text,
            )
            screen = console.Console(stderr=True, force_terminal=True, width=width)
            # Notes are printed above the bar, unless they are bound for a file.
            bar = progress.Progress(
                *columns, console=screen, transient=True, redirect_stdout=sys.stdout.isatty()
            )
            self._bar = self.enter_context(bar)
            self._task = self._bar.add_task("", total=self._total)

    @contextmanager
    def step(self, doing: str, work: float) -> Iterator[None]:
        """Show what the run is `doing`, and count its `work` as done when the context ends."""
        share, now = self._done / self._total, monotonic()
        if self._bar:
            self._bar.update(self._task, description=doing, completed=self._done, refresh=True)
        elif self._shown and (
            share >= self._last_line[0] + 0.05 or now >= self._last_line[1] + _LINE_SECONDS
        ):
            self._print(doing)
        yield
        self._done += work

    def finish(self) -> None:
        """Print a last line, unless there is a bar."""
        if self._shown and not self._bar:
            self._print("simulated")

    def _print(self, doing: str) -> None:
        self._last_line = share, now = self._done / self._total, monotonic()
        with suppress(BrokenPipeError):
            print(f"{share:4.0%} {now - self._began:7.1f} s  {doing}", file=sys.stderr, flush=True)


_LAUNCHERS = ("mpiexec", "mpirun", "prterun", "orterun")
_RELAYS = ("hydra_pmi_proxy", "prted", "orted")


def terminal_width() -> int | None:
    """Return the terminal's columns, or None if standard error goes to none that can redraw a line."""
    if os.environ.get("TERM") in ("dumb", "unknown"):
        return None
    with suppress(OSError, ValueError):
        if sys.stderr.isatty():
            return os.get_terminal_size(sys.stderr.fileno()).columns or 80
        if sys.stderr is sys.__stderr__ and Path("/proc/self/fd/2").is_fifo():
            return _launcher_width(os.getppid())
    return None


def _launcher_width(process: int) -> int | None:
    """Return the columns of the terminal that an MPI launcher's `process` writes to, or None.

    mpiexec gives its ranks pipes, but Linux tells where it passes their output on to.
    """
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
