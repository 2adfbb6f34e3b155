"""What stops a rank through no fault of the input or the program: signals, and lack of memory."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from hpcsim.errors import command, option

RESUMABLE = 75  # The exit code of a run that a signal has stopped.
SIGNALS = [each for each in signal.Signals if each.name in ("SIGUSR1", "SIGTERM", "SIGINT")]
_state = {"signal": "", "is_held": False, "is_listening": False, "resumes": True}


class Stopped(KeyboardInterrupt):
    """A signal has asked a run to end. Its checkpoint stands."""


@contextmanager
def stopping_on_signals(resumes: bool = True) -> Iterator[None]:
    """Raise `Stopped` within the block as soon as SIGINT, SIGTERM or SIGUSR1 comes.

    Nothing is saved then, since there may be no time to. `resumes` says whether the command can go on from a
    checkpoint, which decides the message and the exit code.
    """

    def stop(number: int, _: object) -> None:
        if not (_state["signal"] or _state["is_held"]):
            _state["signal"] = signal.Signals(number).name
            check()

    is_main = threading.current_thread() is threading.main_thread()
    usual = {each: signal.signal(each, stop) for each in SIGNALS if is_main}
    _state.update(signal="", is_held=False, is_listening=is_main, resumes=resumes)
    try:
        yield
    except Exception:
        check()  # The compiler, for one, wraps an exception in its own.
        raise
    finally:
        _state.update(signal="", is_held=False, is_listening=False)
        for each, handler in usual.items():
            signal.signal(each, handler)


def is_listening() -> bool:
    """Say whether a signal would stop the run now."""
    return bool(_state["is_listening"]) and not _state["is_held"]


def check() -> None:
    """Raise `Stopped` if a signal has come, since a library may have swallowed the first exception."""
    if _state["signal"]:
        raise Stopped(_state["signal"])


def hold() -> None:
    """Ignore signals from here on, since the result is about to be whole. Stop if one has come already."""
    check()
    _state["is_held"] = True


def cause_of(error: BaseException) -> BaseException:
    """Return a `Stopped` in place of `error` if a signal has come, since that may be behind any error."""
    return Stopped(_state["signal"]) if _state["signal"] and not isinstance(error, Stopped) else error


def describe_stop(error: KeyboardInterrupt | MemoryError) -> tuple[str, int]:
    """Return the message and the exit code for a run that a signal or a lack of memory has ended."""
    if isinstance(error, Stopped) and not _state["resumes"]:
        return f"error: stopped by {error}. This command does not resume, so nothing is kept.", 1
    if isinstance(error, Stopped):
        return f"stopped by {error}. The same command resumes the run.", RESUMABLE
    if isinstance(error, KeyboardInterrupt):
        return "error: interrupted", 1
    advice = (
        f"Lower {option('memory')}, or spread the ranks over more machines; "
        f"{command('check')} estimates the need."
    )
    return f"error: a rank ran out of memory. {advice}", 1
