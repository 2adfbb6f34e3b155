"""Where a rank's wall time goes."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

# These are the timing log's keys, in which "revert" is the back-transform.
PHASES = ("read", "compile", "search", "kriging", "draw", "halo", "revert", "write", "other")
# And its counts per rank. Any other count is of something that the kernels had to work around.
HALO_NODES, HALO_BYTES, WRITTEN_BYTES = TRAFFIC = "halo_nodes", "halo_bytes", "written_bytes"


class Clock:
    """Charges every moment to the innermost open phase, so that the phases add up to the wall time."""

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        self._seconds = dict.fromkeys(PHASES, 0.0)
        self._open = ["other"]
        self._mark = perf_counter()
        self.counts: Counter[str] = Counter()

    def enter(self, phase: str) -> None:
        self._charge()
        self._open.append(phase)

    def leave(self) -> None:
        self._charge()
        self._open.pop()

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        self.enter(name)
        try:
            yield
        finally:
            self.leave()

    def seconds(self) -> dict[str, float]:
        self._charge()
        return dict(self._seconds)

    def _charge(self) -> None:
        now = perf_counter()
        self._seconds[self._open[-1]] = self._seconds.get(self._open[-1], 0.0) + now - self._mark
        self._mark = now


# One per process, as the compiler that reports to it is.
clock = Clock()
