"""The page of a validation."""

import numpy as np
import pandas
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcsim.inputs.reading import Inputs
from hpcsim.journal import Journal
from hpcsim.report.pages.page import render_page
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
)
from hpcsim.tools.validate.core import Core
from hpcsim.tools.validate.scores import QUANTITIES, at_lowest_cutoff, percent
from hpcsim.tools.validate.verdict import Verdict


def validation_page(
    inputs: Inputs,
    core: Core,
    cases: pandas.DataFrame,
    table: pandas.DataFrame,
    breakdown: pandas.DataFrame,
    verdict: Verdict,
    journal: Journal,
) -> str:
    """Return the page, which opens with the verdict and has a chapter for each variable."""
    job, unit, whole = inputs.job, inputs.grid.units, at_lowest_cutoff(cases[cases.domain == ""])
    names = [*dict.fromkeys(table.variable)]
    return render_page(
        "validate.html",
        title=f"Left-out holes of {job.origin.path.name}" if job.origin.path else "Left-out holes",
        verdict=verdict,
        pooled=table.to_dict("records"),
        breakdown=breakdown.to_dict("records"),
        pictures={
            name: _holes(whole[whole.variable == name], name, core.variables[name].units, unit)
            for name in names
        },
        quantities=QUANTITIES,
        percent=percent,
        unit=unit,
        folds=cases.fold.nunique(),
        realizations=job.simulation.realizations,
        has_rock_types=bool(job.geology),
        journal=journal.entries,
    )


@picture
def _holes(cases: pandas.DataFrame, name: str, units: str, length: str) -> Figure:
    figure, panels = charts(3, height=2.6)
    labels = {
        "hole_mean": labelled(name, units),
        "thickness": labelled("Length", length),
        "accumulation": labelled("Length x grade", f"{length} x {units}" if length and units else ""),
    }
    for panel, (quantity, label) in zip(panels, labels.items(), strict=True):
        _ranges(panel, cases[cases.quantity == quantity].sort_values("predicted", kind="stable"))
        name_chart(panel, QUANTITIES[quantity], "Holes, in the order of their predictions", label)
    return add_legend(figure, panels)


def _ranges(panel: Axes, cases: pandas.DataFrame) -> None:
    """Draw each hole's range as a bar, and its truth as a mark."""
    places, size = np.arange(1, len(cases) + 1), 9 if len(cases) < 200 else 4
    is_inside = cases.actual.between(cases.p10, cases.p90).to_numpy() | (cases.held > 0.5).to_numpy()
    panel.bar(places, cases.p90 - cases.p10, 1.0, cases.p10, color=PALE, label="P10 to P90")
    panel.plot(places, cases.predicted, color=GREY, linewidth=1, label="Predicted mean")
    for is_own, colour, marker, label in (
        (is_inside, BLUE, "o", "Found, within the range"),
        (~is_inside, ORANGE, "D", "Found, outside it"),
    ):
        panel.scatter(
            places[is_own],
            cases.actual[is_own],
            size,
            colour,
            marker=marker,
            linewidths=0,
            label=label,
            clip_on=False,
        )
