"""The ranks and the memory that a command works with: a launcher's, or else the cores of this machine."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from math import ceil, sqrt
from numbers import Integral

from threadpoolctl import threadpool_limits

from hpcsim.errors import InputError, counted, option
from hpcsim.parallel.cgroups import cgroup_cores
from hpcsim.parallel.failure import failing_together
from hpcsim.parallel.forks import forked
from hpcsim.parallel.memory import agree_on_budget
from hpcsim.parallel.team import Team
from hpcsim.timing import clock

_MOST_RANKS = 256  # Each has a socket to every other, and a process may usually open 1,024 files.
_RANK_SECONDS = 0.025  # What each further rank adds to a command's time.
# mpiexec or srun sets one of these. A Slurm batch script itself has none.
_LAUNCHED = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK", "SLURM_STEP_NUM_TASKS")


@dataclass(frozen=True)
class Cores:
    """The ranks and the memory that a command may use.

    Each stage of the command asks `ranks_for` how many ranks are worth starting, and starts them with `team`.
    """

    world: Team  # The launcher's ranks, or this process alone.
    memory: int  # The budget in bytes, for each of `world`'s ranks together with those that it starts.
    ranks: int | None  # The number of ranks, if the launcher or the user has fixed it.

    def ranks_for(
        self, seconds: float, need: Callable[[int], float], most: int = _MOST_RANKS, step: int = 1
    ) -> int:
        """Return how many ranks to use for work whose time on one rank would be `seconds`.

        The number is a multiple of `step`, no more than `most`, and no more than fit in memory, where
        `need(ranks)` gives the bytes that each takes. A launcher's ranks all take part, and the user's number
        stands in for the cores.
        """
        if self.world.size > 1:
            return self.world.size
        cores = self.ranks or usable_cores()
        paying = _MOST_RANKS if self.ranks else int(sqrt(seconds / _RANK_SECONDS))
        count = max(min(paying, most, cores, _MOST_RANKS) // step, 1)
        while count > 1 and need(count * step) > self.share(count * step):
            count -= ceil(count / 8)
        return count * step if step <= cores else 1

    def share(self, ranks: int, size: int | None = None) -> int:
        """Return the bytes of the memory budget that each rank gets, if their number is `ranks`.

        If a `size` is given, it is divided in the same way in place of the budget.
        """
        return (self.memory if size is None else size) * self.world.size // ranks

    def team(self, ranks: int) -> AbstractContextManager[Team]:
        """Return a context whose block runs on a given number of ranks.

        Only the ranks of `world` go on after it.
        """
        return nullcontext(self.world) if ranks == self.world.size else forked(ranks)


@contextmanager
def using_cores(ranks: int | None, memory: str | int | None, world: Team | None = None) -> Iterator[Cores]:
    """Yield a command's `Cores`, and end all ranks if one fails. The `world` is by default MPI's."""
    clock.restart()
    world = world or Team.world()
    # BLAS rounds differently with each number of threads.
    with failing_together(world), threadpool_limits(1):
        yield Cores(world, agree_on_budget(world, memory), _fixed_ranks(ranks, world))


def usable_cores() -> int:
    """Return the number of cores that the affinity, the cgroups, Slurm and HPCSIM_CORES all allow."""
    # Apple's libraries are not made to survive a fork.
    limits: list[float] = [len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1, *cgroup_cores()]
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_CPUS_ON_NODE"]))
    if given := os.environ.get("HPCSIM_CORES"):
        if not (given.isdecimal() and int(given)):
            raise InputError(f"this is {given!r}", "Give a whole number from 1.", place="HPCSIM_CORES")
        limits.append(int(given))
    return max(round(min(limits)), 1)


def _fixed_ranks(ranks: int | None, world: Team) -> int | None:
    """Return the number of ranks that the launcher or the user has fixed, or None. Refuse a conflict."""
    if ranks is not None and not (isinstance(ranks, Integral) and 1 <= ranks <= _MOST_RANKS):
        remedy = f"Give 1 to {_MOST_RANKS}, or start more with mpiexec or srun."
        raise InputError(f"this machine cannot start {ranks!r} ranks", remedy, place=option("ranks"))
    if world.size == 1 and not any(name in os.environ for name in _LAUNCHED):
        return ranks and int(ranks)
    if ranks not in (None, world.size):
        cause = f"mpiexec or srun has started {counted(world.size, 'rank')}, not {ranks}"
        raise InputError(cause, "Leave out either this option or the launcher.", place=option("ranks"))
    return world.size
