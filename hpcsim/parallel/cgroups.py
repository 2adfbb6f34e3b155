"""Linux's control groups, by which a container or Slurm limits a process."""

from contextlib import suppress
from pathlib import Path

CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def cgroup_folders(controller: str, root: Path = CGROUPS, listing: Path = OWN_CGROUPS) -> list[Path]:
    """Return the folders of this process's group and of those above it. Version 2 has the controller ""."""
    own = Path("/")
    with suppress(OSError):
        for line in listing.read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            if controller in controllers.split(","):
                own = Path(place)
    return [root / controller / group.relative_to("/") for group in (own, *own.parents)]


def cgroup_cores(root: Path = CGROUPS, listing: Path = OWN_CGROUPS) -> list[float]:
    """Return the quotas of processor time of this process's groups, in cores."""
    quotas = []
    for controller, names in (("", ["cpu.max"]), ("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"])):
        for folder in cgroup_folders(controller, root, listing):
            with suppress(OSError, ValueError):  # Without a limit, the file is absent or says "max" or -1.
                quota, period = (int(word) for name in names for word in (folder / name).read_text().split())
                quotas.append(quota / period)
    return [each for each in quotas if each > 0]
