"""What is wrong in the drill tables, by hole, file and line."""

from typing import NamedTuple

from hpcsim.errors import in_callers_terms
from hpcsim.tools.drillholes.sheets import Sheet


class Finding(NamedTuple):
    problem: str
    hole: str
    file: str
    line: int
    detail: str
    action: str


class Findings:
    def __init__(self) -> None:
        self.rows: list[Finding] = []

    def add(self, problem: str, sheet: Sheet, row: int, detail: str, action: str) -> None:
        table, action = sheet.table, in_callers_terms(action)
        self.rows.append(
            Finding(problem, sheet.holes[row], table.path.name, int(table.lines[row]), detail, action)
        )

    def summary(self) -> list[str]:
        """A line for each kind of problem and action, with its first case."""
        kinds: dict[tuple[str, str], list[Finding]] = {}
        for finding in self.rows:
            kinds.setdefault((finding.problem, finding.action), []).append(finding)
        return [
            f"{len(rest) + 1:,} x {problem}: {action}. "
            f"First: hole {first.hole!r}, {first.file} line {first.line}, {first.detail}."
            for (problem, action), (first, *rest) in kinds.items()
        ]
