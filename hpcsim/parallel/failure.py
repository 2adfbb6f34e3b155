"""The ending of all ranks, with one message, after an error or a signal on any of them."""

import os
import re
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

from hpcsim.errors import InputError
from hpcsim.parallel import stops
from hpcsim.parallel.stops import Stopped, cause_of, describe_stop
from hpcsim.parallel.team import MpiTeam, Team

_PATIENCE = 2.0  # Seconds that a failed rank waits to learn whether the others failed too.


@contextmanager
def failing_together(team: Team) -> Iterator[None]:
    """Keep an exception from leaving other ranks waiting for ever.

    Where all ranks meet bad input, it is raised on all of them. Otherwise the lowest failed rank prints
    the error and aborts the job.
    """
    if not isinstance(team, MpiTeam):
        yield
        return
    with leaving_together(team) as leave, _agreeing(team, leave):
        yield


@contextmanager
def _agreeing(team: MpiTeam, leave: Callable[[], None]) -> Iterator[None]:
    """Pass on an InputError that all ranks meet in the block, and abort the job on any other exception.

    A failed rank tells the higher ranks, so that only the lowest prints. After a signal, `leave` is tried
    first.
    """
    line = team.communicator.Dup()
    try:
        yield
    except BaseException as raised:
        error = cause_of(raised)
        if isinstance(error, Stopped):
            leave()
        notices = [line.Isend(b"", rank) for rank in range(team.rank + 1, team.size)]
        is_input = isinstance(error, InputError)
        everyone = line.Ibarrier() if is_input else None
        deadline = time.monotonic() + (0.3 if isinstance(error, Stopped) else _PATIENCE)
        while time.monotonic() < deadline:
            if everyone is not None and everyone.Test():
                for rank in range(team.rank):
                    line.Recv(bytearray(), rank)
                for notice in notices:
                    notice.Wait()
                line.Free()
                raise
            line.Iprobe()
            time.sleep(0.005)
        if line.Iprobe():
            time.sleep(30)  # A lower rank failed too. It speaks, and its abort ends this one.
        _abort(team, error)
    line.Free()


def _abort(team: MpiTeam, error: BaseException) -> NoReturn:
    """Print the error and end all ranks, with the exit code that suits it."""
    if isinstance(error, InputError):
        message, code = f"error: {error}\n", 2
    elif isinstance(error, KeyboardInterrupt | MemoryError):
        message, code = describe_stop(error)
        message += "\n"
    else:
        message, code = f"error on rank {team.rank}:\n{''.join(traceback.format_exception(error))}", 1
    sys.stderr.write(message)
    sys.stderr.flush()
    time.sleep(0.2)  # The launcher drops output that it has not yet passed on.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add its own account of the abort.
    release_shared_memory()
    team.communicator.Abort(code)
    raise SystemExit(code)


_NOTICING = 10.0  # Seconds in which all ranks must notice the signal. A kernel finishes its call first.


@contextmanager
def leaving_together(team: MpiTeam) -> Iterator[Callable[[], None]]:
    """End the process once all ranks under srun have had a signal. All ranks must enter this.

    Slurm answers MPI_Abort by killing every task, so the exit code would be 137 and not 75.
    A thread does it, since a rank that waits inside MPI runs no handler. A stopped rank calls what is
    yielded, which returns only if the ranks cannot leave this way.
    """
    if not _can_leave_together(team):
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
        yield lambda: watcher.join(_NOTICING + 5)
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


def _can_leave_together(team: Team) -> bool:
    """Say whether srun started these ranks itself, and a thread can use MPI to wait for a signal."""
    from mpi4py import MPI

    # An mpiexec in a Slurm job starts its own helpers with srun, and passes an abort's code on.
    has_mpiexec = "MPI_LOCALNRANKS" in os.environ or "OMPI_COMM_WORLD_SIZE" in os.environ
    is_step = os.environ.get("SLURM_STEP_NUM_TASKS") == str(team.size) and not has_mpiexec
    return is_step and stops.is_listening() and MPI.Query_thread() == MPI.THREAD_MULTIPLE


def _watch(reader: int, line: Any) -> None:
    """Wait for a signal on the pipe `reader`, and end the process once all ranks have had one too."""
    while (number := os.read(reader, 1)) and number[0] not in stops.SIGNALS:
        pass
    if not number or not stops.is_listening():
        return
    everyone, deadline = line.Ibarrier(), time.monotonic() + _NOTICING
    while not everyone.Test():
        if time.monotonic() > deadline:
            return
        time.sleep(0.01)
    message, code = stops.describe_stop(stops.Stopped(signal.Signals(number[0]).name))
    if line.rank == 0:
        os.write(2, f"{message}\n".encode())
    time.sleep(0.5)  # For the main threads to remove the working files.
    os._exit(code)
