"""The intervals of the assay table."""

import numpy as np

from hpcsim.analysis.compositing import reached
from hpcsim.errors import InputError
from hpcsim.journal import Journal
from hpcsim.tools.columns import columns_of, given_column, grade_candidates
from hpcsim.tools.drillholes.sheets import Compositing, Findings, Sheet

_TOUCHING = 1e-6


class Assays:
    def __init__(self, sheet: Sheet, request: Compositing, findings: Findings, journal: Journal):
        self.sheet, self.findings = sheet, findings
        table, taken = sheet.table, [*sheet.columns.values()]
        named = dict.fromkeys(given_column(table, name) for name in request.grades)
        self.names = [*named] or grade_candidates(table, taken, request.missing)
        if not self.names and "rock" not in sheet.columns:
            raise InputError("no column holds grades or rock types", "Name them with --grades.", table.path)
        journal.note(f"Grades: {', '.join(self.names) or 'none'}.")
        if rest := [name for name in columns_of(table) if name not in taken and name not in self.names]:
            journal.note(f"Not composited: {', '.join(rest)}.")
        self.grades = np.empty((len(table), len(self.names)))
        for at, name in enumerate(self.names):
            self.grades[:, at] = table.numbers(name, missing=request.missing)
        self.rocks = np.full(len(table), "", object)
        if "rock" in sheet.columns:
            self.rocks = table.labels(sheet.columns["rock"], missing=request.missing)
        self.tops, self.bottoms = sheet.numbers("from"), sheet.numbers("to")
        self.valid = (self.tops >= 0) & (self.bottoms > self.tops)
        self.informed = self.valid & (np.isfinite(self.grades).any(axis=1) | (self.rocks != ""))
        self.lengths = np.where(self.informed, self.bottoms - self.tops, 0.0)
        for row in np.flatnonzero(~self.valid).tolist():
            findings.add("bad interval", sheet, row, self._span(row), "the row is left out")

    def of(self, key: str) -> tuple[np.ndarray, np.ndarray]:
        """A hole's rows that tell anything, from the top, and their tops once overlaps are cut off."""
        rows = np.array(self.sheet.rows[key])
        rows = rows[self.valid[rows]]
        rows = rows[np.lexsort((self.bottoms[rows], self.tops[rows]))]
        before = reached(self.bottoms[rows])
        for row, depth in zip(rows[1:].tolist(), before[1:].tolist(), strict=True):
            if self.tops[row] > depth + _TOUCHING:
                detail = f"from {depth:.10g} to {self.tops[row]:.10g}"
                self.findings.add("gap", self.sheet, row, detail, "counted as not assayed")
            elif self.tops[row] < depth - _TOUCHING:
                detail = f"{self._span(row)}, after an interval that ends at {depth:.10g}"
                action = "the higher interval with grades keeps the shared length"
                self.findings.add("overlap", self.sheet, row, detail, action)
        # An empty row must not hide an assay, so graded rows are cut only by graded rows.
        rows = rows[self.informed[rows]]
        graded = np.isfinite(self.grades[rows]).any(axis=1)
        rows = rows[graded | ~self._meets(rows, rows[graded])]
        tops = np.maximum(self.tops[rows], reached(self.bottoms[rows]))
        left = tops < self.bottoms[rows]
        return rows[left], tops[left]

    def _meets(self, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        starting_above = np.searchsorted(self.tops[others], self.bottoms[rows] - _TOUCHING)
        return reached(np.r_[self.bottoms[others], 0.0])[starting_above] > self.tops[rows] + _TOUCHING

    def _span(self, row: int) -> str:
        return f"from {self.tops[row]:.10g} to {self.bottoms[row]:.10g}"
