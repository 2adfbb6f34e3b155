"""Which source each row of a samples file comes from, and which rows are trusted."""

from dataclasses import dataclass

import numpy as np

from hpcsim.errors import InputError, counted, suggest
from hpcsim.io.tables import Table, label_key
from hpcsim.job.origin import Key
from hpcsim.job.schema import Job, Samples
from hpcsim.journal import some_lines


@dataclass(frozen=True, eq=False)
class RowSources:
    """The source of each row of a table. Without `samples.source`, all rows are trusted."""

    keys: np.ndarray  # [row]: the source's `label_key`
    names: dict[str, str]  # The spelling of each key that a usable row has.
    is_trusted: np.ndarray  # [row]

    @classmethod
    def read(cls, section: Samples, table: Table, is_used: np.ndarray) -> "RowSources":
        """Read the column of sources, and refuse any row that `is_used` and has none."""
        if section.source is None:
            return cls(np.broadcast_to("", len(table)), {}, np.ones(len(table), bool))
        labels = table.labels(section.source, missing=section.missing).astype(str)
        if len(lines := table.lines[is_used & (labels == "")]):
            cause = f"column {table.find(section.source)!r} names no source in {counted(len(lines), 'row')}"
            remedy = "Fill it in, or leave those rows out with samples.where."
            raise InputError(cause, remedy, table.path, some_lines(lines, table.path))
        spellings, which = np.unique(labels, return_inverse=True)
        keys = np.array([label_key(each) for each in spellings.tolist()])[which]
        names = {label_key(each): each for each in np.unique(labels[is_used]).tolist()}
        return cls(keys, names, np.isin(keys, [label_key(str(each)) for each in section.trusted]))

    def rows_of(self, source: str | None) -> np.ndarray:
        """Return which rows are of this source, or with None which are trusted."""
        return self.is_trusted if source is None else self.keys == label_key(source)

    @property
    def inexact(self) -> list[str]:
        """The names of the sources that are not trusted, in the order of their keys."""
        return [self.names[key] for key in sorted(self.names) if not self.is_trusted[self.keys == key].any()]

    def check_names(self, job: Job, table: Table) -> None:
        """Refuse any source that the job names and no row has."""
        assert job.samples is not None
        named: list[tuple[Key, str]] = [(("samples", "trusted"), str(each)) for each in job.samples.trusted]
        for name, variable in job.variables.items():
            named += [(("variables", name, "sources", each), each) for each in variable.sources]
        for key, name in named:
            if label_key(name) not in self.names:
                cause = f"no row of {table.path.name} that is used has the source {name!r}"
                if key[0] == "samples" and not set(self.names.values()) - set(self.inexact):
                    cause += ", so no sample is trusted"
                found = ", ".join(
                    f"{each} from {some_lines(table.lines[self.rows_of(each)][:1], table.path)}"
                    for each in [*self.names.values()][:10]
                )
                remedy = suggest(name, self.names.values(), "sources")
                raise job.refuse(key, f"{cause}: it has {found}", remedy)
