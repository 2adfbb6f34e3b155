"""How far a run has come: a bar on a terminal, and plain lines elsewhere."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from time import monotonic
from typing import Any

from hpcsim.workflow.terminal import terminal_width

_LINE_SECONDS = 30.0  # Plain lines come at every twentieth of the work, or after this long.


class Progress(ExitStack):
    def __init__(self, shown: bool):
        super().__init__()
        self._shown = shown
        self._bar: Any = None

    def start(self, total: float) -> None:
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
        if self._shown and not self._bar:
            self._print("simulated")

    def _print(self, doing: str) -> None:
        self._last_line = share, now = self._done / self._total, monotonic()
        with suppress(BrokenPipeError):
            print(f"{share:4.0%} {now - self._began:7.1f} s  {doing}", file=sys.stderr, flush=True)
