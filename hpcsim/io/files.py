"""Reading a user's file, with a clear refusal where it cannot be read."""

from pathlib import Path

from hpcsim.errors import InputError


def read_bytes(path: Path, size: int = -1) -> bytes:
    """Return the first `size` bytes of the file, or by default all."""
    try:
        if not path.is_file():
            cause = "this is not a file" if path.exists() else "the file does not exist"
            raise InputError(cause, "Check the path; in a job it is relative to the job file.", path)
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        cause = f"the file cannot be read ({error.strerror})"
        raise InputError(cause, "Check its path and permissions.", path) from None
