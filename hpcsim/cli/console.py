"""Printing, from one rank alone."""

import io
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import TextIO

from hpcsim.digest import LESSER


def launcher_rank() -> int:
    """Return this process's rank as its launcher gives it, which needs no MPI. With no launcher it is 0."""
    for name in ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK", "SLURM_PROCID"):
        if os.environ.get(name, "").isdigit():
            return int(os.environ[name])
    return 0


@contextmanager
def silence() -> Iterator[None]:
    """Discard all that is printed within this block."""
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        yield


def say(text: str, stream: TextIO | None = None) -> None:
    """Print from rank 0. A reader that has left, as `head` does, does not end the run."""
    stream = stream or sys.stdout
    if launcher_rank() == 0:
        try:
            print(text, file=stream, flush=True)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class _Printer(logging.Handler):
    """Prints notes on standard output, and warnings on standard error."""

    shows_lesser = False  # Whether it prints the warnings that the digest leaves out.

    def emit(self, record: logging.LogRecord) -> None:
        if getattr(record, "counts_lesser", False):
            if not self.shows_lesser:
                say(record.getMessage(), sys.stderr if record.levelno >= logging.WARNING else sys.stdout)
        elif record.levelno < LESSER:
            say(record.getMessage())
        elif record.levelno > LESSER or self.shows_lesser:
            say(f"warning: {record.getMessage()}", sys.stderr)


@contextmanager
def showing_log(all_warnings: bool = False) -> Iterator[None]:
    """Print the log within this block, with the warnings that matter or with `all_warnings`."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # A rock's name must not crash an ASCII terminal.
    log = logging.getLogger("hpcsim")
    handlers, propagate, level = log.handlers, log.propagate, log.level
    printer = _Printer()
    printer.shows_lesser = all_warnings or os.environ.get("HPCSIM_WARNINGS") == "all"
    log.handlers, log.propagate = [printer], False
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.handlers, log.propagate = handlers, propagate
        log.setLevel(level)
