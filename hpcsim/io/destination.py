"""Output files: claiming their names, and giving them those only once they are whole."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from hpcsim.errors import InputError


def partial_path(path: Path) -> Path:
    """The name of a file until it is whole."""
    return path.with_name(path.name + ".partial")


def lock_path(path: Path) -> Path:
    return path.with_name(path.name + ".lock")


def working_files(path: Path) -> tuple[Path, ...]:
    """What exists only while `path` is being written."""
    return partial_path(path), lock_path(path)


def remove_working_files(path: Path) -> None:
    for file in working_files(path):
        with suppress(OSError):
            file.unlink()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write into advice. The NetCDF library reports a full disk as a RuntimeError."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        remedy = "Check that the disk has room and that the folder is writable."
        raise InputError(f"this file cannot be written ({error})", remedy, path) from error


def send_to_disk(path: Path) -> None:
    """Start to write out what the system has cached of a file, and free what it has written already.

    The disk then works while the run does, and a large result does not fill the machine's memory.
    """
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError), path.open("rb") as stream:  # It is a hint, and no data depends on it.
            os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def check_destination(path: Path, overwrite: bool, inputs: Iterable[Path]) -> None:
    """Refuse a name that is taken. An input is never overwritten."""
    try:
        if path.is_dir():
            raise InputError("this is a folder", "Give --output the name of a file.", path)
        if not path.exists():
            folder = next(parent for parent in path.absolute().parents if parent.exists())
            if not folder.is_dir():
                raise InputError(f"{folder} is not a folder", "Choose another --output.", path)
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
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with suppress(NotImplementedError):  # Some cluster file systems are mounted without locks.
            cleanup.enter_context(FileLock(lock_path(path), blocking=False))
    except Timeout:
        raise InputError(
            "another run is writing this file", "Wait for it, or choose another --output.", path
        ) from None
    except OSError as error:
        raise InputError(
            f"the folder cannot be written: {error.strerror}", "Choose another --output.", path
        ) from None
    cleanup.callback(remove_working_files, path)


def check_destinations(paths: Iterable[Path], overwrite: bool, inputs: Sequence[Path]) -> None:
    for path in paths:
        check_destination(path, overwrite, inputs)
        for other in working_files(path):
            check_destination(other, True, inputs)


def write_together(writers: Mapping[Path, Callable[[Path], object]]) -> None:
    with ExitStack() as cleanup:
        for path, write in writers.items():
            claim(path, cleanup)
            with writing(path):
                partial_path(path).unlink(missing_ok=True)
                write(partial_path(path))
        for path in writers:
            with writing(path):
                partial_path(path).replace(path)


def check_folder(folder: Path, names: Sequence[str], overwrite: bool, inputs: Sequence[Path]) -> None:
    """Refuse, before any work is done, a folder in which `names` cannot be written. Other files may stay."""
    for name in names:
        with writing(folder / name):
            if (folder / name).is_dir():
                raise InputError("this is a folder", "Move it, or choose another --output.", folder / name)
        check_destinations([folder / name], overwrite, inputs)


@contextmanager
def filling(folder: Path, names: Sequence[str]) -> Iterator[dict[str, Path]]:
    """Give a path to write to for each name. The files take their names only once all are whole."""
    with ExitStack() as cleanup:
        for name in names:
            claim(folder / name, cleanup)
        with writing(folder):
            yield {name: partial_path(folder / name) for name in names}
            for name in names:
                partial_path(folder / name).replace(folder / name)


def expanded(path: str | os.PathLike[str]) -> Path:
    """With ~ as the home folder. Path.expanduser would raise on a name such as ~samples.csv."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"a path is needed, not a value of type {type(path).__name__}", "Give a str or a Path."
        )
    return Path(os.path.expanduser(path))  # noqa: PTH111
