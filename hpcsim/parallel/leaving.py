"""Ranks that srun has started leave together on a signal.

Slurm answers MPI_Abort by killing every task, so the exit code would be 137 and not 75.
"""

import os
import re
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hpcsim.parallel import stops
from hpcsim.parallel.team import Team

_PATIENCE = 10.0  # Seconds in which all ranks must notice the signal. A kernel finishes its call first.


@contextmanager
def leaving_together(team: Team) -> Iterator[Callable[[], None]]:
    """End the process once all ranks have had a signal. Collective.

    A thread does it, since a rank that waits inside MPI runs no handler. A stopped rank calls what is
    yielded, which returns only if the ranks cannot leave this way.
    """
    if not _applies(team):
        yield lambda: None
        return
    line = team.communicator.Dup()
    line.Barrier()
    release_shared_memory()  # Now, since Slurm may kill the ranks without warning.
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    usual = signal.set_wakeup_fd(writer)
    watcher = threading.Thread(target=_watch, args=(reader, line), daemon=True)
    watcher.start()
    try:
        yield lambda: watcher.join(_PATIENCE + 5)
    finally:
        signal.set_wakeup_fd(usual)
        os.close(writer)
        watcher.join()
        os.close(reader)
    line.Free()


def release_shared_memory() -> None:
    """Remove the names of MPICH's segments, once all ranks have mapped them.

    Without MPI_Finalize they would stay on the node. Under srun they are named after the job and the step,
    so a requeued job would find its old ones and fail to start.
    """
    with suppress(OSError):
        for name in set(re.findall(rb"/dev/shm/mpich_\w+$", Path("/proc/self/maps").read_bytes(), re.M)):
            Path(name.decode()).unlink(missing_ok=True)


def _applies(team: Team) -> bool:
    from mpi4py import MPI

    # An mpiexec in a Slurm job starts its own helpers with srun, and passes an abort's code on.
    has_mpiexec = "MPI_LOCALNRANKS" in os.environ or "OMPI_COMM_WORLD_SIZE" in os.environ
    is_step = os.environ.get("SLURM_STEP_NUM_TASKS") == str(team.size) and not has_mpiexec
    return is_step and stops.is_listening() and MPI.Query_thread() == MPI.THREAD_MULTIPLE


def _watch(reader: int, line: Any) -> None:
    while (number := os.read(reader, 1)) and number[0] not in stops.SIGNALS:
        pass
    if not number or not stops.is_listening():
        return
    everyone, deadline = line.Ibarrier(), time.monotonic() + _PATIENCE
    while not everyone.Test():
        if time.monotonic() > deadline:
            return
        time.sleep(0.01)
    message, code = stops.describe_stop(stops.Stopped(signal.Signals(number[0]).name))
    if line.rank == 0:
        os.write(2, f"{message}\n".encode())
    time.sleep(0.5)  # For the main threads to remove the working files.
    os._exit(code)
