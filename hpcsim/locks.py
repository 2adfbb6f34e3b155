"""Locks on files that end with their process, so that a dead node leaves none behind.

A marker file would not do where the file system has no locks: no other host can tell that its owner is dead.
"""

import errno
import fcntl
import os
from pathlib import Path

# Lustre without `flock`, NFS without its lock daemon, and Cray's DVS.
UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524)


class NoLocks(OSError):
    """The file system does not support locks on files."""


def locked(path: Path, waits: bool) -> int:
    """Take an exclusive lock on a file, and return the descriptor that holds it until it is closed.

    The file is made if need be. If another process has the lock and `waits` is false, raise BlockingIOError.
    Raise `NoLocks` if the file system has no locks.
    """
    while True:
        file = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(file, fcntl.LOCK_EX | (0 if waits else fcntl.LOCK_NB))
            if os.fstat(file).st_nlink:  # Else its last holder has just removed it.
                return file
        except BaseException as error:
            os.close(file)
            if isinstance(error, OSError) and error.errno in UNSUPPORTED:
                raise NoLocks(error.errno, "its file system has no locks") from None
            raise
        os.close(file)
