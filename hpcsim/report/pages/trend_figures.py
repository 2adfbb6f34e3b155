"""A trend beside the samples that it was fitted to."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from hpcsim.exploration.findings import TrendSwath
from hpcsim.report.pages.pictures import BLUE, GREY, ORANGE, add_legend, charts, name_chart, picture, short


@picture
def trend_swaths(swaths: Sequence[TrendSwath]) -> Figure:
    """Draw the swaths, with a column for each of the grid's axes."""
    figure, panels = charts(len(swaths), len({swath.axis for swath in swaths}))
    for panel, swath in zip(panels, swaths, strict=True):
        panel.plot(swath.middles, swath.samples, "o-", color=BLUE, label="Samples", markersize=3)
        panel.plot(swath.middles, swath.trend, "-", color=ORANGE, label="Trend")
        panel.plot(swath.middles, swath.residuals, "--", color=GREY, label="Residuals")
        name_chart(panel, short(swath.name), "xyz"[swath.axis], "Mean normal score")
    return add_legend(figure, panels)
