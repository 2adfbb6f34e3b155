"""How far a run has come: a bar on a terminal, and plain lines elsewhere."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from time import monotonic
from typing import Any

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
        if self._shown and sys.stderr.isatty():
            from rich import console, progress

            text = progress.TextColumn("{task.description}", markup=False)
            columns = progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn(), text
            bar = progress.Progress(*columns, console=console.Console(stderr=True), transient=True)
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
            print(f"{share:4.0%} {now - self._began:7.1f} s  {doing}", file=sys.stderr, flush=True)
            self._last_line = share, now
        yield
        self._done += work
