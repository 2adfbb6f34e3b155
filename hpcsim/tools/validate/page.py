"""The page of a validation."""

import numpy as np
import pandas

from hpcsim.inputs.reading import Inputs
from hpcsim.journal import Journal
from hpcsim.report.drawing.panel import Panel
from hpcsim.report.drawing.sheet import Sheet
from hpcsim.report.pages.page import render_page
from hpcsim.report.pages.pictures import (
    BLUE,
    GREY,
    ORANGE,
    PALE,
    charts,
    labelled,
    picture,
)
from hpcsim.tools.validate.core import TrueSamples
from hpcsim.tools.validate.scores import QUANTITIES, at_lowest_cutoff, percent
from hpcsim.tools.validate.verdict import Verdict


def validation_page(
    inputs: Inputs,
    core: TrueSamples,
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
def _holes(cases: pandas.DataFrame, name: str, units: str, length: str) -> Sheet:
    """Return the picture of each hole's predicted range and true mean, and any thickness and accumulation."""
    labels = {
        "hole_mean": labelled(name, units),
        "thickness": labelled("Length", length),
        "accumulation": labelled("Length x grade", f"{length} x {units}" if length and units else ""),
    }
    labels = {quantity: label for quantity, label in labels.items() if (cases.quantity == quantity).any()}
    sheet, panels = charts(len(labels), height=2.6)
    for panel, (quantity, label) in zip(panels, labels.items(), strict=True):
        _ranges(panel, cases[cases.quantity == quantity].sort_values("predicted", kind="stable"))
        panel.name(QUANTITIES[quantity], "Holes, in the order of their predictions", label)
    return sheet


def _ranges(panel: Panel, cases: pandas.DataFrame) -> None:
    """Draw each hole's range as a bar, and its true value as a mark."""
    places, size = np.arange(1, len(cases) + 1), 2.2 if len(cases) < 200 else 1.2
    is_inside = cases.actual.between(cases.p10, cases.p90).to_numpy() | (cases.held > 0.5).to_numpy()
    actual = cases.actual.to_numpy()
    panel.boxes((places - 0.5, places + 0.5), (cases.p10, cases.p90), PALE, "P10 to P90")
    panel.line(places, cases.predicted, GREY, "Predicted mean", width=1)
    for is_own, colour, shape, label in (
        (is_inside, BLUE, "circle", "Found, within the range"),
        (~is_inside, ORANGE, "diamond", "Found, outside it"),
    ):
        panel.marks(places[is_own], actual[is_own], colour, label, size=size, shape=shape)
    panel.x.is_whole = True
