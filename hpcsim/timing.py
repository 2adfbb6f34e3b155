"""The clock that splits a rank's wall time into phases, for the timing log."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

# These are the timing log's keys, in which "revert" is the back-transform.
PHASES = ("read", "compile", "search", "kriging", "draw", "halo", "revert", "write", "other")
# These are the log's counts for each rank. Any other count is of something that the kernels worked around.
HALO_NODES, HALO_BYTES, WRITTEN_BYTES = TRAFFIC = "halo_nodes", "halo_bytes", "written_bytes"


class Clock:
    """A stopwatch that charges every moment to the innermost open phase.

    The phases therefore add up to the wall time. `counts` tallies events, such as the bytes written.
    """

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        """Set all times and counts to zero, and start in the phase "other"."""
        self._seconds = dict.fromkeys(PHASES, 0.0)
        self._open = ["other"]
        self._mark = perf_counter()
        self.counts: Counter[str] = Counter()

    def enter(self, phase: str) -> None:
        """Open a phase within the current one, which is paused until `leave`."""
        self._charge()
        self._open.append(phase)

    def leave(self) -> None:
        """Close the innermost open phase."""
        self._charge()
        self._open.pop()

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Charge the time of a `with` block to the phase `name`."""
        self.enter(name)
        try:
            yield
        finally:
            self.leave()

    def seconds(self) -> dict[str, float]:
        """Return the seconds that each phase has taken since the last restart."""
        self._charge()
        return dict(self._seconds)

    def _charge(self) -> None:
        """Add the time since the last charge to the innermost open phase."""
        now = perf_counter()
        self._seconds[self._open[-1]] = self._seconds.get(self._open[-1], 0.0) + now - self._mark
        self._mark = now


# One per process, as the compiler that reports to it is.
clock = Clock()
