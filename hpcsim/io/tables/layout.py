"""What the first lines of a file say about the rest."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Header:
    names: list[str]
    separator: str
    start: int
    """How many lines come before the rows."""
    geoeas: bool = False
    stated_grid: tuple[float, ...] = ()
    """From a Geo-EAS header: nx, ny, nz, and perhaps the origin and the spacing."""
    notes: list[str] = field(default_factory=list)
