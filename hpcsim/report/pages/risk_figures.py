"""Plots of tonnes, grade and metal, with their spread over the realizations."""

from collections.abc import Sequence

import numpy as np

from hpcsim.report.drawing.panel import DASHED, DOTTED, EDGE, Panel
from hpcsim.report.drawing.sheet import Sheet
from hpcsim.report.pages.pictures import (
    BLUE,
    GREY,
    ORANGE,
    PALE,
    charts,
    labelled,
    picture,
    short,
)
from hpcsim.report.pages.scales import Scales, Unit
from hpcsim.resource.curves import Curves
from hpcsim.resource.figures import percentiles
from hpcsim.resource.planning import MinePlan, Schedule


@picture
def grade_tonnage(curves: Curves, scales: Scales) -> Sheet:
    """Draw a variable's tonnes, grade and metal against the cutoff, and below them their relative ranges.

    The curves start a little below the main cutoff, so that waste does not flatten them.
    """
    (ladder, cutoffs), middle = (curves.cutoffs.ladder, curves.cutoffs.values), curves.ladder.figures[0, 2]
    main = min(int(ladder.searchsorted(cutoffs[curves.cutoffs.main])), len(ladder) - 1)
    is_shown = (middle <= 2.5 * middle[main]) & (middle >= 0.01 * middle[main]) | (middle[main] == 0)
    is_shown[max(main - 2, 0) : main + 3] = True
    sheet, panels = charts(6, height=1.6)
    ladder, names = ladder[is_shown], (scales.amount, "Grade", "Metal")
    series = [
        *zip(curves.ladder.figures[:, 1:, is_shown], names, scales.of_variable(curves.name), strict=True)
    ]
    shown = cutoffs[(cutoffs >= ladder[0]) & (cutoffs <= ladder[-1])]
    shown = shown if len(shown) <= 8 else shown[:0]  # More would hide the curve.
    for number, panel in enumerate(panels):
        values, name, unit = series[number % 3]
        found, title, up = values / unit.size, f"{name} above the cutoff", with_unit(name, unit.name)
        if number >= 3:
            found = 100 * (found / np.where(found[1] > 0, found[1], np.nan) - 1)
            title, up = f"Range of the {name.lower()}", "From P50 (%)"
        panel.band(ladder, found[0], found[2], PALE, "P10 to P90")
        panel.line(ladder, found[1], BLUE, "P50", width=1.0)
        panel.upright(shown, GREY, "Cutoffs of the table", width=0.8, dashes=DOTTED)
        across = f"Cutoff of {labelled(curves.name, curves.units, 16)}"
        panel.name(title, across, up)
    return sheet


@picture
def schedule_plots(
    schedule: Schedule,
    variables: Sequence[str],
    scales: Scales,
    plan: MinePlan | None = None,
    money: Unit | None = None,
) -> Sheet:
    """Draw each period's tonnes, its grades, any money, and its chance of missing the specification."""
    has_money = plan is not None and plan.money is not None
    count = 1 + len(variables) + 2 * has_money + (schedule.miss_chance is not None)
    sheet, panels = charts(count, 2 if count in (2, 4) else 3)
    places, unit = np.arange(len(schedule.periods)), scales.tonnes
    tonnes = schedule.variables[variables[0]].tonnes / unit.size
    panels[0].bars(places, percentiles(tonnes)[1], 0.8, PALE)
    draw_ranges(panels[0], tonnes)
    if plan:
        panels[0].marks(
            places, percentiles(plan.waste)[1] / unit.size, GREY, "Waste, P50", size=6, shape="cross"
        )
    if plan and plan.money and money:
        cash_flow, discounted = plan.money
        flows = {"Cash flow": cash_flow, "Cumulative present value": discounted.cumsum(axis=0)}
        for panel, (title, values) in zip(panels[1 + len(variables) :], flows.items(), strict=False):
            draw_ranges(panel, values / money.size)
            panel.name(title, "Period", with_unit("Money", money.name))
    panels[0].name("Ore and waste" if plan else scales.amount, "Period", with_unit(scales.amount, unit.name))
    for panel, name in zip(panels[1:], variables, strict=False):
        draw_ranges(panel, schedule.variables[name].grade)
        for end in schedule.limits.get(name, ()):
            if end is not None:
                panel.line([-EDGE, EDGE], end, ORANGE, "Specification", dashes=DASHED)
        panel.name(f"Grade of {short(name, 20)}", "Period", labelled(name, scales.grades[name].name))
    if schedule.miss_chance is not None:
        panels[-1].bars(places, 100 * schedule.miss_chance, 0.8, ORANGE)
        panels[-1].y.span(0, 100)
        panels[-1].name("Missing the specification", "Period", "Chance (%)")
    name_periods(panels, schedule.periods)
    return sheet


def name_periods(panels: Sequence[Panel], periods: Sequence[str]) -> None:
    """Write the names of the `periods` along the panels' x axes, skipping some if they have no room."""
    names = [short(period, 10) for period in periods]
    step = -(-len(names) * (max(map(len, names)) + 2) // 34)
    for panel in panels:
        panel.x.ticks = dict([*enumerate(names)][::step])
        panel.x.span(-0.6, len(names) - 0.4)


def draw_ranges(panel: Panel, values: np.ndarray) -> None:
    """Draw P10 to P90 and P50 of `values` [period, realization]."""
    low, middle, high = percentiles(values)
    places = np.arange(len(values))
    panel.upright(places, BLUE, "P10 to P90", ends=(low, high), width=4)
    panel.marks(places, middle, "black", "P50", size=8, shape="dash")


def with_unit(name: str, unit: str) -> str:
    """Return an axis label with its unit in brackets, if it has one."""
    return f"{name} ({short(unit, 22)})" if unit else name
