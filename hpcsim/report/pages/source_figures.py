"""The figure and the table that compare an inexact source with the trusted samples."""

from collections.abc import Sequence

import numpy as np

from hpcsim.exploration.findings import SourcePairs, Table
from hpcsim.report.drawing.panel import DASHED
from hpcsim.report.drawing.sheet import Sheet
from hpcsim.report.pages.pictures import BLUE, GREY, ORANGE, charts, picture, short


def source_table(found: Sequence[SourcePairs]) -> Table:
    """Return the table of each inexact source's bias and error, with a row for each variable and source."""
    return {
        each.title: {
            "Samples": each.samples,
            "Close pairs": len(each.trusted),
            "Ratio of the pairs' means": round(each.ratio, 3),
            "Its standard error": round(each.ratio * each.doubt, 3),
            "Bias used": round(each.bias, 3),
            "Error used": round(each.error, 3),
        }
        for each in found
    }


@picture
def pair_plots(pairs: SourcePairs) -> Sheet:
    """Draw a scatter plot and a Q-Q plot of a source's samples against the trusted samples close to them."""
    sheet, panels = charts(2, 2, 2.6)
    both = np.array([pairs.trusted, pairs.partners])
    ends = np.array([min(both.min(), 0), both[0].max()])
    for panel, title, (x, y) in zip(
        panels, ("Close pairs", "Their quantiles"), (both, np.sort(both)), strict=True
    ):
        panel.dots(x, y, BLUE, size=2.5)
        panel.line(ends, ends, GREY, "No bias", dashes=DASHED)
        panel.line(ends, pairs.bias * ends, ORANGE, f"The bias used, {pairs.bias:.3g}", width=1.6)
        panel.name(title, f"Trusted {short(pairs.variable)}", short(pairs.title))
    return sheet
