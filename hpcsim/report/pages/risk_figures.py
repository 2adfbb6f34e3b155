"""Figures of tonnes, grade and metal, with their spread over the realizations."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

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
from hpcsim.report.pages.scales import Scales, Unit
from hpcsim.resource.curves import Curves
from hpcsim.resource.figures import percentiles
from hpcsim.resource.planning import Plan, Schedule


@picture
def grade_tonnage(curves: Curves, scales: Scales) -> Figure:
    """Draw the curves from a little below the main cutoff, so that waste does not flatten them."""
    (ladder, cutoffs), middle = (curves.cutoffs.ladder, curves.cutoffs.values), curves.ladder.figures[0, 2]
    main = min(int(ladder.searchsorted(cutoffs[curves.cutoffs.main])), len(ladder) - 1)
    is_shown = (middle <= 2.5 * middle[main]) & (middle >= 0.01 * middle[main]) | (middle[main] == 0)
    is_shown[max(main - 2, 0) : main + 3] = True
    figure, panels = charts(6, height=1.6)
    ladder, names = ladder[is_shown], (scales.amount, "Grade", "Metal")
    series = [
        *zip(curves.ladder.figures[:, 1:, is_shown], names, scales.of_variable(curves.name), strict=True)
    ]
    shown = cutoffs[(cutoffs >= ladder[0]) & (cutoffs <= ladder[-1])]
    shown = shown if len(shown) <= 8 else shown[:0]  # More would hide the curve.
    for number, panel in enumerate(panels):
        values, name, unit = series[number % 3]
        found, title, up = values / unit.size, f"{name} above the cutoff", _with_unit(name, unit.name)
        if number >= 3:
            found = 100 * (found / np.where(found[1] > 0, found[1], np.nan) - 1)
            title, up = f"Range of the {name.lower()}", "From P50 (%)"
        panel.fill_between(ladder, found[0], found[2], color=PALE, linewidth=0, label="P10 to P90")
        panel.plot(ladder, found[1], color=BLUE, linewidth=1.0, label="P50")
        for cutoff in shown:
            panel.axvline(cutoff, color=GREY, linestyle=":", linewidth=0.8, label="Cutoffs of the table")
        across = f"Cutoff of {labelled(curves.name, curves.units, 16)}"
        name_chart(panel, title, across, up)
    return add_legend(figure, panels)


@picture
def schedule_plots(
    schedule: Schedule,
    variables: Sequence[str],
    scales: Scales,
    plan: Plan | None = None,
    money: Unit | None = None,
) -> Figure:
    """Draw each period's tonnes, its grades, any money, and its chance of missing the specification."""
    has_money = plan is not None and plan.money is not None
    count = 1 + len(variables) + 2 * has_money + (schedule.miss_chance is not None)
    figure, panels = charts(count, 2 if count in (2, 4) else 3)
    places, unit = np.arange(len(schedule.periods)), scales.tonnes
    tonnes = schedule.variables[variables[0]].tonnes / unit.size
    panels[0].bar(places, percentiles(tonnes)[1], color=PALE)
    _ranges(panels[0], tonnes)
    if plan:
        panels[0].plot(places, percentiles(plan.waste)[1] / unit.size, "x", color=GREY, label="Waste, P50")
    if plan and plan.money and money:
        cash_flow, discounted = plan.money
        flows = {"Cash flow": cash_flow, "Cumulative present value": discounted.cumsum(axis=0)}
        for panel, (title, values) in zip(panels[1 + len(variables) :], flows.items(), strict=False):
            _ranges(panel, values / money.size)
            name_chart(panel, title, "Period", _with_unit("Money", money.name))
    name_chart(
        panels[0], "Ore and waste" if plan else scales.amount, "Period", _with_unit(scales.amount, unit.name)
    )
    for panel, name in zip(panels[1:], variables, strict=False):
        _ranges(panel, schedule.variables[name].grade)
        for end in schedule.limits.get(name, ()):
            if end is not None:
                panel.axhline(end, color=ORANGE, linestyle="--", label="Specification")
        name_chart(panel, f"Grade of {short(name, 20)}", "Period", labelled(name, scales.grades[name].name))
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
