"""Safe output files: their names are checked and locked first, and given only once the files are whole."""

import errno
import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from hpcsim.errors import InputError, option
from hpcsim.locks import NoLocks, locked

_OWN_INPUT = "the output would replace one of its own inputs"
_JOB = re.compile(rb"(?im)^(?:\xef\xbb\xbf)?[ \t]*(?:\[ *grid *[].]|grid *[=.]|START OF PARAMETERS)")


def _choose_another() -> str:
    return f"Choose another {option('output')}."


def partial_path(path: Path) -> Path:
    """Return the temporary name under which a file is written until it is whole."""
    return path.with_name(path.name + ".partial")


def lock_path(path: Path) -> Path:
    """Return the name of the file that is locked while `path` is being written."""
    return path.with_name(path.name + ".lock")


def working_files(path: Path) -> tuple[Path, ...]:
    """Return the partial file and the lock file, which exist only while `path` is being written."""
    return partial_path(path), lock_path(path)


def remove_working_files(path: Path) -> None:
    """Delete the partial file and the lock file of `path`, if they exist and can be deleted."""
    for file in working_files(path):
        with suppress(OSError):
            file.unlink()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` within the block into an InputError with advice.

    The NetCDF library reports a full disk as a RuntimeError, so that is caught too.
    """
    try:
        yield
    except (OSError, RuntimeError) as error:
        remedy = "Check that the disk has room and that the folder is writable."
        raise InputError(f"this file cannot be written ({error})", remedy, path) from error


def send_to_disk(file: int) -> None:
    """Start to write out what the system has cached of a file, and free what it has written already.

    The disk then works while the run does, and a large result does not fill the machine's memory.
    """
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError):  # It is a hint, and no data depends on it.
            os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)


def check_destination(path: Path, overwrite: bool, inputs: Iterable[Path]) -> None:
    """Refuse an output path that cannot be written, or whose file exists without `overwrite`.

    One of the `inputs` is never overwritten.
    """
    try:
        if path.is_dir():
            raise InputError("this is a folder", f"Give {option('output')} the name of a file.", path)
        if not path.exists():
            check_writable(path)
            return
        if any(other.exists() and path.samefile(other) for other in inputs):
            raise InputError(_OWN_INPUT, _choose_another(), path)
    except OSError as error:
        raise InputError(f"this name cannot be used: {error.strerror}", _choose_another(), path) from None
    if not path.is_file():
        raise InputError("this is not an ordinary file", _choose_another(), path)
    if not overwrite:
        raise InputError(
            "this file exists already",
            f"Give {option('overwrite', True)} to replace it, or another {option('output')}.",
            path,
        )
    check_writable(path)


def check_is_no_job(path: Path) -> None:
    """Refuse an output path at which there is a job file.

    A result does not know its job's path, so a job is recognized by its content.
    """
    with suppress(OSError), path.open("rb") as file:
        if _JOB.search(file.read(2**20).replace(b"\0", b"")) and not is_netcdf(path):
            raise InputError("this file is a job, which no output replaces", _choose_another(), path)


def check_is_not_of_study(path: Path, checksums: Collection[str]) -> None:
    """Refuse to export onto a job, a NetCDF file, or an input file with one of these `checksums`.

    This protects a study's files where their paths are not known, as when its folder has moved.
    """
    check_is_no_job(path)
    if is_netcdf(path):
        raise InputError("this is a NetCDF file, which no export replaces", _choose_another(), path)
    with suppress(OSError):
        if file_checksum(path) in checksums:
            raise InputError(_OWN_INPUT, _choose_another(), path)


def file_checksum(path: Path) -> str:
    """Return the SHA-256 hash of a file's content, as "sha256:" and its hexadecimal digits."""
    with path.open("rb") as stream:
        return "sha256:" + hashlib.file_digest(stream, "sha256").hexdigest()


def is_netcdf(path: Path) -> bool:
    """Say whether a file starts as NetCDF or HDF5 files do. One that cannot be read does not."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(4).startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05"))
    return False


def check_writable(path: Path) -> None:
    """Refuse a file whose folder could not be made or written. Nothing is left of the trial."""
    path = path.absolute()
    folder = next(parent for parent in path.parents if os.path.lexists(parent))
    try:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder", _choose_another(), path)
        longest = max(len(os.fsencode(name)) for name in path.relative_to(folder).parts)
        if 0 < os.pathconf(folder, "PC_NAME_MAX") < longest:
            raise InputError(
                f"this name cannot be used: {os.strerror(errno.ENAMETOOLONG)}", _choose_another(), path
            )
        # Permissions alone do not tell of quotas, or of a server that does not trust this user.
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"the folder cannot be written: {error.strerror}", _choose_another(), path) from None


def colliding_path(some: Iterable[Path], others: Iterable[Path]) -> Path | None:
    """Return the first of `others` that collides with one of the paths `some`, or None.

    Two paths collide if they are the same, or if one lies within the other, once links are followed.
    """
    own = [Path(os.path.realpath(each)) for each in some]
    for other in others:
        real = Path(os.path.realpath(other))
        if any(each.is_relative_to(real) or real.is_relative_to(each) for each in own):
            return other
    return None


def lock_output(path: Path, cleanup: ExitStack) -> None:
    """Make an output file's folder, and lock the file against other runs until `cleanup` closes.

    Closing removes the partial and lock files, and after a failure any empty folders that were made here.
    """
    made = [folder for folder in path.absolute().parents if not os.path.lexists(folder)]

    def remove_folders(failure: type[BaseException] | None, *_: object) -> None:
        with suppress(OSError):  # They stay if they hold anything.
            for folder in made if failure else ():
                folder.rmdir()

    cleanup.push(remove_folders)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with suppress(NoLocks):  # Some cluster file systems are mounted without them.
            cleanup.callback(os.close, locked(lock_path(path), waits=False))
    except BlockingIOError:
        raise InputError(
            "another run is writing this file", f"Wait for it, or choose another {option('output')}.", path
        ) from None
    except OSError as error:
        raise InputError(f"the folder cannot be written: {error.strerror}", _choose_another(), path) from None
    cleanup.callback(remove_working_files, path)


def check_destinations(paths: Iterable[Path], overwrite: bool, inputs: Sequence[Path]) -> None:
    """Refuse output `paths` that `check_destination` would, or whose working files cannot be written."""
    for path in paths:
        check_destination(path, overwrite, inputs)
        for other in working_files(path):
            check_destination(other, True, inputs)


def write_together(writers: Mapping[Path, Callable[[Path], object]]) -> None:
    """Write several files, and give them their names only once all are whole.

    `writers` maps each final path to a function that writes the content to the path that it is given.
    """
    with ExitStack() as cleanup:
        for path, write in writers.items():
            lock_output(path, cleanup)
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
                raise InputError(
                    "this is a folder", f"Move it, or choose another {option('output')}.", folder / name
                )
        check_destinations([folder / name], overwrite, inputs)


@contextmanager
def writing_folder(folder: Path, names: Sequence[str]) -> Iterator[dict[str, Path]]:
    """Yield a temporary path for each of the `names` of files that are to be written in `folder`.

    The files take their names only when the block ends without an error.
    """
    with ExitStack() as cleanup:
        for name in names:
            lock_output(folder / name, cleanup)
        with writing(folder):
            yield {name: partial_path(folder / name) for name in names}
            for name in names:
                partial_path(folder / name).replace(folder / name)


def expand_home(path: str | os.PathLike[str]) -> Path:
    """Return a user's path with ~ expanded to the home folder, and refuse a value that is no path.

    `Path.expanduser` would raise on a name such as ~samples.csv.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"a path is needed, not a value of type {type(path).__name__}", "Give a str or a Path."
        )
    return Path(os.path.expanduser(path))  # noqa: PTH111
