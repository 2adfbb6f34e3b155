"""Where holes end, and the intervals that go on past that."""

from collections.abc import Sequence

import numpy as np

from hpcsim.errors import InputError
from hpcsim.tools.drillholes.findings import Findings
from hpcsim.tools.drillholes.intervals import Intervals
from hpcsim.tools.drillholes.request import Compositing
from hpcsim.tools.drillholes.sheets import Sheet

_ROUNDED, _SLIP = 0.051, 1.0  # How far past the end an interval is reported, and is cut off.


class Ends:
    def __init__(self, collar: Sheet, request: Compositing, findings: Findings):
        self.findings, self.keep = findings, request.keep_past_end
        self.depths: dict[str, float] = {}
        if "end" not in collar.columns:
            if self.keep:
                remedy = "Name their column with --column end=NAME."
                raise InputError("the collars have no depths", remedy, place="--keep-past-end")
            return
        try:
            depths = collar.numbers("end")
        except InputError as error:
            if collar.named("end", request):
                raise
            collar.table.warnings.append(
                f"No interval is checked against its hole's depth, since on {error.place}, {error.cause}. "
                f"{error.remedy}"
            )
            return
        deepest = {key: float(np.nan_to_num(depths[rows]).max()) for key, rows in collar.rows.items()}
        self.depths = {key: depth for key, depth in deepest.items() if depth > 0}

    def limit(self, key: str, tables: Sequence[Intervals]) -> float:
        """The depth below which the hole's intervals are left out."""
        end, limit = self.depths.get(key, np.inf), np.inf
        own = [(table, table.valid_rows(key)) for table in tables]
        past = [(table, row) for table, rows in own for row in rows[table.bottoms[rows] > end + _ROUNDED]]
        action = "kept, as asked" if self.keep else "used as given"
        if not self.keep and any(table.bottoms[row] > end + _SLIP for table, row in past):
            limit, action = end, "what lies past it is left out, unless you give --keep-past-end"
        for table, row in past:
            detail = f"{table.span(row)}, in a hole that ends at {end:.10g}"
            self.findings.add("past the end of the hole", table.sheet, row, detail, action)
        return limit
