"""The report's tables."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hpcsim.analysis.risk.results import Risk, Schedule, chance_near_mean, mean, percentiles
from hpcsim.io.spreadsheet import write_csv

_FIGURES = ("mean", "p10", "p50", "p90", "within_15")
_SCHEDULE_START = b"period,variable,tonnes_mean,"


def write_grade_tonnage(path: Path, risk: Risk) -> None:
    quantities = _quantities(any(each.above.product_tonnes is not None for each in risk.variables))

    def rows() -> Iterator[list[Any]]:
        for variable in risk.variables:
            table = np.stack([_column(variable.above, name) for name in quantities], axis=-1)
            for cutoff, figures in zip(variable.cutoffs.tolist(), table, strict=True):
                for realization, row in enumerate(figures.tolist()):
                    yield [variable.name, cutoff, realization, *row]

    write_csv(path, ["variable", "cutoff", "realization", *quantities], rows())


def write_schedule(path: Path, schedule: Schedule) -> None:
    quantities = _quantities(any(each.product_tonnes is not None for each in schedule.variables.values()))
    header = ["period", "variable", *(f"{name}_{figure}" for name in quantities for figure in _FIGURES)]
    misses, tables = {limit.variable: limit.miss_chance for limit in schedule.limits}, {}
    for name, inventory in schedule.variables.items():
        columns = []
        for values in (_column(inventory, quantity) for quantity in quantities):
            columns += [mean(values), *percentiles(values), chance_near_mean(values)]
        if schedule.miss_chance is not None:
            columns += [misses.get(name, np.full(len(schedule.periods), np.nan)), schedule.miss_chance]
        tables[name] = np.transpose(columns).tolist()
    header += ["limit_miss_chance", "specification_miss_chance"] * bool(misses)
    periods = enumerate(schedule.periods)
    write_csv(
        path, header, ([period, name, *tables[name][row]] for row, period in periods for name in tables)
    )


def is_schedule_table(path: Path) -> bool:
    """Whether a report wrote this file. A user's own schedule may well have the same name."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as stream:
                return stream.read(len(_SCHEDULE_START)) == _SCHEDULE_START
    return False


def _quantities(has_recovery: bool) -> list[str]:
    return ["tonnes", "grade", "metal", *["product_tonnes"] * has_recovery]


def _column(inventory: Any, quantity: str) -> np.ndarray:
    values = getattr(inventory, quantity)
    return np.full(inventory.tonnes.shape, np.nan) if values is None else values
