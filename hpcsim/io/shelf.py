"""Objects that one command leaves for the next, in the user's cache folder.

The shelf only saves time. So what cannot be read is taken as absent, and what cannot be written is dropped.
"""

import hashlib
import os
import pickle
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs

MOST_BYTES = 10**9  # Past this, the objects that have been unused the longest are deleted.


def shelf_folder() -> Path | None:
    """Return the folder of kept fits, or None if the user wants none kept."""
    if given := os.environ.get("HPCSIM_FITS"):
        return None if given.lower() == "none" else Path(given)
    return Path(os.environ.get("HPCSIM_CACHE") or platformdirs.user_cache_dir("hpcsim")) / "fits"


def fetch(folder: Path, key: str) -> Any:
    """Return the object that is kept in `folder` under this key, or None if there is no sound one."""
    for path in _listed(folder, f"{key}.*.fit"):
        with suppress(OSError), path.open("rb") as file:
            # Loading an object can run code, so another user's file is never loaded.
            is_own = os.fstat(file.fileno()).st_uid == os.geteuid()
            if is_own and path.name == _name(key, hashlib.file_digest(file, "sha256").hexdigest()):
                with suppress(OSError):
                    path.touch()
                file.seek(0)
                return pickle.load(file)
    return None


def keep(folder: Path, key: str, item: object) -> None:
    """Store an object under `key`, in a file that only this user can read and whose name has its checksum."""
    with suppress(OSError, pickle.PicklingError):
        folder.mkdir(0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=folder, suffix=".partial.fit") as file:
            pickle.dump(item, file, protocol=5)
            file.seek(0)
            path = folder / _name(key, hashlib.file_digest(file, "sha256").hexdigest())
            path.unlink(missing_ok=True)  # It may be damaged.
            path.hardlink_to(file.name)
        _make_room(folder)


def _name(key: str, checksum: str) -> str:
    return f"{key}.{checksum}.fit"


def _listed(folder: Path, pattern: str) -> list[Path]:
    with suppress(OSError):
        return [*folder.glob(pattern)]
    return []


def _make_room(folder: Path) -> None:
    """Delete the least recently used files, so that those that remain take at most `MOST_BYTES`."""
    own = [*_listed(folder, "*.partial.fit"), *_listed(folder, _name("*", "?" * 64))]
    held = 0
    for status, path in sorted(((each.stat(), each) for each in own), key=lambda pair: -pair[0].st_mtime):
        if held + status.st_size > MOST_BYTES:
            path.unlink()
        else:
            held += status.st_size
