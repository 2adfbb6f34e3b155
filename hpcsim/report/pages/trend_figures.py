"""A trend beside the samples that it was fitted to."""

from collections.abc import Sequence

from hpcsim.exploration.findings import TrendSwath
from hpcsim.report.drawing.panel import DASHED
from hpcsim.report.drawing.sheet import Sheet
from hpcsim.report.pages.pictures import (
    BLUE,
    GREY,
    ORANGE,
    charts,
    picture,
    short,
)


@picture
def trend_swaths(swaths: Sequence[TrendSwath]) -> Sheet:
    """Draw the samples' normal scores, the trend and the residuals, in slices along each axis."""
    sheet, panels = charts(len(swaths), len({swath.axis for swath in swaths}))
    for panel, swath in zip(panels, swaths, strict=True):
        panel.line(swath.middles, swath.samples, BLUE, "Samples")
        panel.marks(swath.middles, swath.samples, BLUE, "Samples")
        panel.line(swath.middles, swath.trend, ORANGE, "Trend")
        panel.line(swath.middles, swath.residuals, GREY, "Residuals", dashes=DASHED)
        panel.name(short(swath.name), "xyz"[swath.axis], "Mean normal score")
    return sheet
