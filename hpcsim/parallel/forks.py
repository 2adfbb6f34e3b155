"""Ranks that a process starts by copying itself, so that they import nothing and share what it holds."""

import ctypes
import gc
import logging
import os
import pickle
import signal
import socket
import tempfile
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import combinations
from typing import IO, NamedTuple

from hpcsim.errors import InputError
from hpcsim.parallel import stops
from hpcsim.parallel.links import Links, RankLost
from hpcsim.parallel.team import LocalTeam, Team

_DISMISSAL = signal.SIGUSR2  # Rank 0 ends the others with this, and so can tell whom something else killed.
_SET_PARENT_DEATH_SIGNAL = 1  # An option of Linux's prctl.


class _Child(NamedTuple):
    """A forked rank: its process id, and the file in which it leaves its error."""

    process: int
    last_words: IO[bytes]  # The error that ended it, if one did.


@contextmanager
def forked(size: int) -> Iterator[Team]:
    """Run the block on `size` ranks, of which this process is rank 0 and the only one that goes on after it.

    An error on any rank is raised here. However the block ends, no other rank outlives it.
    """
    leader, children, sockets = os.getpid(), list[_Child](), dict[int, socket.socket]()
    with ExitStack() as files:
        try:
            for rank in range(1, size):
                sockets[rank], far = map(files.enter_context, socket.socketpair())
                last_words = files.enter_context(tempfile.TemporaryFile())
                with _signals_held():
                    if not (process := _fork()):
                        with _ending_the_process(last_words):
                            _follow(leader, sockets.values())
                            yield (team := LocalTeam(Links(_introduced(far, rank, size)), range(size), rank))
                            team.gather(None)
                    children.append(_Child(process, last_words))
                far.close()
            _introduce(sockets)
            yield (team := LocalTeam(Links(sockets), range(size), 0))
            team.gather(None)  # Every rank has then done its work.
        except RankLost:
            raise _dismiss(children) or RuntimeError("a rank ended before its work was done") from None
        finally:
            _dismiss(children)


def _fork() -> int:
    with warnings.catch_warnings():
        # Python warns if there are threads, as in a notebook. The ranks use none of them, nor their locks.
        warnings.simplefilter("ignore", DeprecationWarning)
        try:
            return os.fork()
        except OSError as error:
            raise MemoryError from error


@contextmanager
def _signals_held() -> Iterator[None]:
    """Put off the signals that stop a run during the block, so that no child process goes unrecorded."""
    usual = signal.pthread_sigmask(signal.SIG_BLOCK, [*stops.SIGNALS, _DISMISSAL])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, usual)


def _follow(leader: int, its_sockets: Iterable[socket.socket]) -> None:
    """Make this new process silent, leave the signals to its `leader`, and have it die when that does."""
    gc.freeze()  # Else it could close the leader's files, in collecting its garbage.
    logging.disable()
    signal.set_wakeup_fd(-1)
    signal.signal(_DISMISSAL, signal.SIG_DFL)
    for each in stops.SIGNALS:
        signal.signal(each, signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [_DISMISSAL])
    for own in its_sockets:
        own.close()
    if prctl := getattr(ctypes.CDLL(None), "prctl", None):
        prctl(_SET_PARENT_DEATH_SIGNAL, int(signal.SIGKILL))
    if os.getppid() != leader:
        os._exit(1)


@contextmanager
def _ending_the_process(last_words: IO[bytes]) -> Iterator[None]:
    """End this forked process when the block ends, after pickling any error into `last_words`."""
    try:
        yield
    except RankLost:
        pass
    except (InputError, MemoryError) as error:
        pickle.dump(error if isinstance(error, InputError) else MemoryError(), last_words)
    except BaseException:
        pickle.dump(RuntimeError(f"another rank failed:\n{traceback.format_exc()}"), last_words)
    finally:
        with suppress(OSError):
            last_words.flush()
        os._exit(0)


def _introduce(sockets: dict[int, socket.socket]) -> None:
    """Connect every two of the other ranks, by sending each one end of a new pair of sockets."""
    try:
        for ranks in combinations(sockets, 2):
            for rank, end in zip(ranks, socket.socketpair(), strict=True):
                with end:
                    socket.send_fds(sockets[rank], [b"."], [end.fileno()])
                sockets[rank].recv(1)  # The system limits how many can be on their way.
    except ConnectionError:
        raise RankLost from None


def _introduced(leader: socket.socket, rank: int, size: int) -> dict[int, socket.socket]:
    """Return this rank's socket to each other rank, as the `leader` sends them with `_introduce`."""
    sockets = {0: leader}
    for peer in range(1, size):
        if peer != rank:
            sockets[peer] = socket.socket(fileno=socket.recv_fds(leader, 1, 1)[1][0])
            leader.send(b".")
    return sockets


def _dismiss(children: list[_Child]) -> BaseException | None:
    """End the other ranks, and return the error of the lowest that had failed by itself."""
    errors: list[BaseException] = []
    with _signals_held():
        for child in children:
            with suppress(ProcessLookupError):
                os.kill(child.process, _DISMISSAL)
        while children:
            child, code = children.pop(0), 0
            with suppress(ChildProcessError):  # The caller may have the system forget its children.
                code = os.waitstatus_to_exitcode(os.waitpid(child.process, 0)[1])
            child.last_words.seek(0)
            with suppress(EOFError, pickle.UnpicklingError):
                errors.append(pickle.load(child.last_words))
            if code == -signal.SIGKILL:  # Linux does that to the largest process when memory runs out.
                errors.append(MemoryError())
            elif code < 0 and code != -_DISMISSAL:
                errors.append(RuntimeError(f"another rank was ended by {signal.Signals(-code).name}"))
    return errors[0] if errors else None
