"""The memory that a rank may use."""

import ctypes
import os
import re
import sys
from contextlib import suppress
from numbers import Integral
from pathlib import Path

from hpcsim.errors import InputError, option, option_text
from hpcsim.parallel.cgroups import CGROUPS, OWN_CGROUPS, cgroup_folders
from hpcsim.parallel.team import Team

_UNITS = {"": 1, "k": 1, "m": 2, "g": 3, "t": 4}


def return_freed_memory() -> None:
    """Make Arrow and the GNU C library give the memory that they have freed back to the system.

    Otherwise they keep what reading and fitting took, and the simulation cannot use it.
    """
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def parse_size(size: str | int) -> int:
    """Return the bytes that a size such as 2GB, 500M or 1.5GiB stands for. A number is bytes already."""
    found = re.fullmatch(r"\s*(\d{1,15}(?:\.\d*)?)\s*(?:([kmgt])(i?)b?)\s*", str(size).lower())
    if isinstance(size, int | float | Integral) and 1 <= size < 1e30:
        return int(size)
    if not found:
        raise InputError(
            f"{size!r} is not a size",
            f"Write it as in {option_text('2GB')} or {option_text('500MB')}.",
            place=option("memory"),
        )
    return int(float(found[1]) * (1024 if found[3] else 1000) ** _UNITS[found[2]])


def describe_size(size: float) -> str:
    """Return a number of bytes as text for a message, in kB, MB or GB."""
    if size < 1e7:
        return f"{size / 1e6:.2g} MB" if 1e5 <= size < 9.9e6 else f"{size / 1e3:,.0f} kB"
    return f"{size / 1e6:,.0f} MB" if size < 1e11 else f"{size / 1e9:,.0f} GB"


def agree_on_budget(team: Team, memory: str | int | None) -> int:
    """Return the memory budget of a rank in bytes: `memory`, or else the least of the ranks' defaults.

    All ranks must call this.
    """
    return (
        min(team.all_gather(default_budget(team.ranks_on_machine())))
        if memory is None
        else parse_size(memory)
    )


def default_budget(ranks_here: int) -> int:
    """Return the default memory budget in bytes of each of the `ranks_here` on this machine.

    They share the least that the machine, Slurm and the cgroups allow, less a margin.
    """
    limits = [0.8 * os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits += [0.9 * limit for limit in cgroup_limits()]
    with suppress(KeyError, ValueError):
        limits.append(0.9 * 2**20 * int(os.environ["SLURM_MEM_PER_NODE"]))
    with suppress(KeyError, ValueError):
        limits.append(
            0.9 * 2**20 * int(os.environ["SLURM_MEM_PER_CPU"]) * int(os.environ["SLURM_CPUS_ON_NODE"])
        )
    return int(min(limit for limit in limits if limit > 0) / ranks_here)


def cgroup_limits(root: Path = CGROUPS, listing: Path = OWN_CGROUPS) -> list[int]:
    """Return the limits on memory of this process's control groups, under version 2 or 1."""
    limits = []
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        for folder in cgroup_folders(controller, root, listing):
            with suppress(OSError, ValueError):  # Without a limit, the file is absent or says "max".
                limits.append(int((folder / name).read_text()))
    return limits
