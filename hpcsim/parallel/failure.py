"""An error on any rank ends the job, with one message."""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

from hpcsim.errors import InputError
from hpcsim.parallel.leaving import leaving_together, release_shared_memory
from hpcsim.parallel.stops import Stopped, cause_of, describe_stop
from hpcsim.parallel.team import Team

_PATIENCE = 2.0  # Seconds that a failed rank waits to learn whether the others failed too.


@contextmanager
def failing_together(team: Team) -> Iterator[None]:
    """Keep an exception from leaving other ranks waiting for ever.

    Where all ranks meet bad input, it is raised on all of them. Otherwise the lowest failed rank prints
    the error and aborts the job.
    """
    if team.size == 1:
        yield
        return
    with leaving_together(team) as leave, _agreeing(team, leave):
        yield


@contextmanager
def _agreeing(team: Team, leave: Callable[[], None]) -> Iterator[None]:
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


def _abort(team: Team, error: BaseException) -> NoReturn:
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
