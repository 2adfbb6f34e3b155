"""Claiming the name of an output file."""

from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from hpcsim.errors import InputError


def check_destination(path: Path, overwrite: bool, inputs: Iterable[Path]) -> None:
    """Refuse a name that is taken. An input is never overwritten."""
    try:
        if path.is_dir():
            raise InputError("this is a folder", "Give --output the name of a file.", path)
        if not path.exists():
            return
        if any(other.exists() and path.samefile(other) for other in inputs):
            raise InputError(
                "the output would replace one of its own inputs", "Choose another --output.", path
            )
    except OSError as error:
        raise InputError(
            f"this name cannot be used: {error.strerror}", "Choose another --output.", path
        ) from None
    if not path.is_file():
        raise InputError("this is not an ordinary file", "Choose another --output.", path)
    if not overwrite:
        raise InputError(
            "this file exists already", "Give --overwrite to replace it, or another --output.", path
        )


def claim(path: Path, cleanup: ExitStack) -> None:
    """Make the file's folder, and keep other runs from writing the file until `cleanup` closes."""
    lock_path = path.with_name(path.name + ".lock")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        cleanup.enter_context(FileLock(lock_path, blocking=False))
    except Timeout:
        raise InputError(
            "another run is writing this file", "Wait for it, or choose another --output.", path
        ) from None
    except OSError as error:
        raise InputError(
            f"the folder cannot be written: {error.strerror}", "Choose another --output.", path
        ) from None

    @cleanup.callback
    def remove_lock() -> None:
        with suppress(OSError):
            lock_path.unlink()
