"""Figures of tonnes, grade and metal, with their spread over the realizations."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcsim.analysis.risk.results import Inventory, Schedule, VariableRisk, percentiles
from hpcsim.analysis.risk.statement import Mining
from hpcsim.report.pages.headline import main_cutoff
from hpcsim.report.pages.pictures import (
    BLUE,
    GREY,
    ORANGE,
    PALE,
    add_legend,
    charts,
    labelled,
    name_chart,
    picture,
    short,
)
from hpcsim.report.pages.risk_tables import amount_name, metal_unit, tonnage_unit


@picture
def grade_tonnage(variable: VariableRisk, tonnes_unit: str) -> Figure:
    """From a little below the main cutoff, so that waste does not flatten the curves, to the last ore."""
    ladder, middle = variable.ladder, percentiles(variable.curve.tonnes)[1]
    main = min(int(ladder.searchsorted(variable.cutoffs[main_cutoff(variable)])), len(ladder) - 1)
    is_shown = (middle <= 2.5 * middle[main]) & (middle >= 0.01 * middle[main])
    is_shown[max(main - 2, 0) : main + 3] = True
    curve, ladder = variable.curve, ladder[is_shown]
    tonnes = tonnage_unit(curve.tonnes[is_shown], tonnes_unit)
    metal = metal_unit(curve.metal[is_shown], tonnes_unit, variable.units)
    figure, panels = charts(6, height=1.6)
    series = (
        (curve.tonnes / tonnes.size, amount_name(tonnes_unit), tonnes.name),
        (curve.grade, "Grade", variable.units),
        (curve.metal / metal.size, "Metal", metal.name),
    )
    shown = variable.cutoffs[(variable.cutoffs >= ladder[0]) & (variable.cutoffs <= ladder[-1])]
    shown = shown if len(shown) <= 8 else shown[:0]  # More would hide the curve.
    for number, panel in enumerate(panels):
        values, name, unit = series[number % 3]
        found, title, up = percentiles(values[is_shown]), f"{name} above the cutoff", _with_unit(name, unit)
        if number >= 3:
            found = 100 * (found / np.where(found[1] > 0, found[1], np.nan) - 1)
            title, up = f"Range of the {name.lower()}", "From P50 (%)"
        panel.fill_between(ladder, found[0], found[2], color=PALE, linewidth=0, label="P10 to P90")
        panel.plot(ladder, found[1], color=BLUE, linewidth=1.0, label="P50")
        for cutoff in shown:
            panel.axvline(cutoff, color=GREY, linestyle=":", linewidth=0.8, label="Cutoffs of the table")
        across = f"Cutoff of {labelled(variable.name, variable.units, 16)}"
        name_chart(panel, title, across, up)
    return add_legend(figure, panels)


@picture
def schedule_plots(
    schedule: Schedule, variables: Sequence[VariableRisk], tonnes_unit: str, mining: Mining | None = None
) -> Figure:
    """Per period: the tonnes, each grade, any money, and the chance of missing the specification."""
    has_money = mining is not None and mining.money is not None
    count = 1 + len(variables) + 2 * has_money + (schedule.miss_chance is not None)
    figure, panels = charts(count, 2 if count in (2, 4) else 3)
    places = np.arange(len(schedule.periods))
    first: Inventory = schedule.variables[variables[0].name]
    unit = tonnage_unit(first.tonnes, tonnes_unit)
    panels[0].bar(places, percentiles(first.tonnes)[1] / unit.size, color=PALE)
    _ranges(panels[0], first.tonnes / unit.size)
    if mining:
        panels[0].plot(places, percentiles(mining.waste)[1] / unit.size, "x", color=GREY, label="Waste, P50")
    if mining and mining.money:
        cash_flow, discounted = mining.money
        money = {"Cash flow": cash_flow, "Cumulative present value": discounted.cumsum(axis=0)}
        for panel, (title, values) in zip(panels[1 + len(variables) :], money.items(), strict=False):
            _ranges(panel, values / (own := tonnage_unit(values, "")).size)
            name_chart(panel, title, "Period", _with_unit("Money", own.name.strip()))
    name_chart(
        panels[0],
        "Ore and waste" if mining else amount_name(tonnes_unit),
        "Period",
        _with_unit(amount_name(tonnes_unit), unit.name),
    )
    for panel, variable in zip(panels[1:], variables, strict=False):
        _ranges(panel, schedule.variables[variable.name].grade)
        for limit in schedule.limits:
            for end in (limit.low, limit.high):
                if limit.variable == variable.name and end is not None:
                    panel.axhline(end, color=ORANGE, linestyle="--", label="Specification")
        name_chart(
            panel, f"Grade of {short(variable.name, 20)}", "Period", labelled(variable.name, variable.units)
        )
    if schedule.miss_chance is not None:
        panels[-1].bar(places, 100 * schedule.miss_chance, color=ORANGE)
        panels[-1].set_ylim(0, 100)
        name_chart(panels[-1], "Missing the specification", "Period", "Chance (%)")
    names = [short(period, 10) for period in schedule.periods]
    step = -(-len(names) * (max(map(len, names)) + 2) // 34)
    for panel in panels:
        panel.set_xticks(places[::step], names[::step])
        panel.set_xlim(-0.6, len(places) - 0.4)
    return add_legend(figure, panels)


def _ranges(panel: Axes, values: np.ndarray) -> None:
    low, middle, high = percentiles(values)
    places = np.arange(len(values))
    panel.vlines(places, low, high, color=BLUE, linewidth=4, label="P10 to P90")
    panel.plot(places, middle, "_", color="black", markersize=8, label="P50")


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({short(unit, 22)})" if unit else name
