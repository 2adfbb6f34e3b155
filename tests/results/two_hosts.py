"""Run the command line with each rank as a client of NFS: `python -m tests.results.two_hosts run ...`.

A client reads a page when it first writes into it, and later writes the whole page back. A synchronous write
sends only its own bytes. With SYNCHRONOUS=ignored, no write is synchronous.
"""

import fcntl
import os
import sys

from hpcsim.cli import main

PAGE, pages = 65536, {}
pwrite, fsync = os.pwrite, os.fsync


def cached_write(file, data, offset):
    if fcntl.fcntl(file, fcntl.F_GETFL) & os.O_DSYNC and os.environ.get("SYNCHRONOUS") != "ignored":
        return pwrite(file, data, offset)
    number, start = divmod(offset, PAGE)
    if (file, number) not in pages:
        pages[file, number] = bytearray(os.pread(file, PAGE, number * PAGE))
    own = bytes(data[: PAGE - start])
    pages[file, number][start : start + len(own)] = own
    return len(own)


def write_back(file):
    for key in [key for key in pages if key[0] == file]:
        pwrite(file, pages.pop(key), key[1] * PAGE)
    fsync(file)


if __name__ == "__main__":
    os.pwrite, os.fsync = cached_write, write_back
    sys.exit(main(sys.argv[1:]))
