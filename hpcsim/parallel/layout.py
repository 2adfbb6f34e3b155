"""Ranks as groups x parts: a group takes a share of the realizations, and its parts split the grid."""

from dataclasses import dataclass
from numbers import Integral

from hpcsim.errors import InputError
from hpcsim.parallel.team import Team


@dataclass(frozen=True)
class Layout:
    world: Team
    parts: Team  # The ranks of this rank's group.
    groups: int

    @classmethod
    def arrange(cls, world: Team, groups: int | None = None) -> "Layout":
        """By default there is one group, since each group repeats the search and the kriging."""
        groups = 1 if groups is None else groups
        if not isinstance(groups, Integral) or groups < 1 or world.size % groups:
            choices = ", ".join(str(n) for n in range(1, world.size + 1) if world.size % n == 0)
            raise InputError(
                f"{world.size} rank{'s' * (world.size > 1)} cannot form {groups} equal groups",
                f"Choose one of {choices}, or start a multiple of the groups with mpiexec -n.",
                place="--groups",
            )
        return cls(world, world.split(world.rank // (world.size // groups)), groups)

    @property
    def group(self) -> int:
        return self.world.rank // self.parts.size
