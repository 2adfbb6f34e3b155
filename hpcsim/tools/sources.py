"""Finding the column that tells kinds of sample apart, as diamond holes from blast holes."""

from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import NamedTuple

from hpcsim.errors import InputError
from hpcsim.io.tables import Table
from hpcsim.io.usual_names import columns_of, fits
from hpcsim.tools.columns import unrecorded

_SURE_NAMES = "(data|sample)?source|(hole|dh|drill|drilling|drillhole|sample|samp)(type|kind|method)"
_LOOSE_NAMES = "type|kind|method|drilling"  # Such a column must also have a usual kind of hole.
_CORE = "dd|ddh|dh|dc|core|diamond"
_OTHERS = "rc|rcd|rab|ac|aircore|bh|blast|blasthole|gc|channel|chip|trench|auger|percussion|rotary|sludge"
_MOST_SOURCES = 12


class SourceColumn(NamedTuple):
    """A column that names each sample's source, with the number of rows of each source, commonest first."""

    name: str
    counts: dict[str, int]

    @property
    def likely_trusted(self) -> list[str]:
        """The sources that are named like diamond core, or else the rarest one."""
        return [each for each in self.counts if fits(_CORE, each)] or [*self.counts][-1:]


def find_sources(table: Table, taken: Collection[str], missing: Sequence[str]) -> SourceColumn | None:
    """Return the first column not `taken` that seems to name each sample's source, or None.

    Such a column has a usual name, such as "hole type", and from 2 to 12 different values.
    """
    for name in columns_of(table):
        if name not in taken and fits(f"{_SURE_NAMES}|{_LOOSE_NAMES}", name):
            with unrecorded(table), suppress(InputError):  # Nobody asked for this column.
                counts = Counter(filter(None, table.labels(name, missing=missing)))
                is_sure = fits(_SURE_NAMES, name) or any(fits(f"{_CORE}|{_OTHERS}", each) for each in counts)
                if is_sure and 2 <= len(counts) <= _MOST_SOURCES:
                    return SourceColumn(name, dict(counts.most_common()))
    return None
