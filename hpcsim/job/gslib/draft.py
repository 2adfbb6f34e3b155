"""A job's tables in the making, with the line that each key comes from."""

from pathlib import Path
from typing import Any

from hpcsim.job.gslib.records import Record, Records
from hpcsim.job.origin import Key

VARIABLE: Key = ("variables", "value")  # sgsim's name for its output column.


class Draft:
    def __init__(self, records: Records, folder: Path):
        self.folder = folder
        self.refuse, self.note, self.warn = records.refuse, records.note, records.warn
        self.tables: dict[str, Any] = {}
        self.lines: dict[Key, int] = {}

    def set(self, table: Key, record: Record, **values: Any) -> None:
        """Keys whose value is None are left out."""
        holder: Any = self.tables
        for part in table:
            holder = holder.setdefault(part, {})
        self.lines.setdefault(table, record.line)
        for name, value in values.items():
            if value is not None:
                holder[name], self.lines[*table, name] = value, record.line
