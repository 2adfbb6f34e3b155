"""The table of a scaling study."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hpcsim.io.spreadsheet import write_csv
from hpcsim.timing import PHASES

Row = dict[str, Any]
HEADING = f"{'ranks':>6}{'groups':>8}{'parts':>7}{'seconds':>10}{'speed-up':>10}{'efficiency':>12}"


class Measurement(NamedTuple):
    """What was measured of one run of a scaling study."""

    timing: dict[str, Any]  # The run's timing log.
    process_seconds: float
    work: int
    same_bits: bool | None  # Whether its result is the first run's, bit for bit. None in a weak study.
    oversubscribed: bool


def table_rows(measured: Sequence[Measurement]) -> list[Row]:
    """Return the table's row for each run, with its times, speed-up, efficiency and memory.

    Speed-up is work per second over that of the first run. Efficiency is the same ratio, per rank.
    """
    first, rows = measured[0], []
    for each in measured:
        timing, ranks = each.timing, each.timing["per_rank"]
        speedup = each.work / first.work * first.timing["wall_seconds"] / timing["wall_seconds"]
        rows.append(
            {
                "ranks": timing["ranks"],
                **timing["layout"],
                **{name: timing[name] for name in ("nodes", "realizations", "wall_seconds")},
                "process_seconds": each.process_seconds,
                "speedup": speedup,
                "efficiency": speedup * first.timing["ranks"] / timing["ranks"],
                **{f"{phase}_seconds": timing["phases"][phase]["mean"] for phase in PHASES},
                "halo_bytes": sum(rank["halo_bytes"] for rank in ranks),
                "peak_memory_bytes": max(rank["peak_memory_bytes"] for rank in ranks),
                "oversubscribed": each.oversubscribed,
                "same_bits": each.same_bits,
            }
        )
    return rows


def describe_row(row: Row) -> str:
    """Return a run's line for the terminal, in the columns of `HEADING`."""
    line = "{ranks:6}{groups:8}{parts:7}{wall_seconds:10.2f}{speedup:10.2f}{efficiency:12.0%}".format(**row)
    return line + ("  more ranks than cores" if row["oversubscribed"] else "")


def write_table(rows: Sequence[Row], path: Path) -> None:
    cells = ([f"{each:.6g}" if isinstance(each, float) else each for each in row.values()] for row in rows)
    write_csv(path, list(rows[0]), cells)
