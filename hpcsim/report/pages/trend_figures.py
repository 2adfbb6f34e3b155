"""A trend beside the samples that it was fitted to."""

import numpy as np
from matplotlib.figure import Figure

from hpcsim.geometry.grid import Grid
from hpcsim.model.grades import GradeModel
from hpcsim.report.pages.pictures import BLUE, GREY, ORANGE, add_legend, charts, name_chart, picture, short
from hpcsim.transforms.chain import Chain
from hpcsim.transforms.logratio import LogRatio

_SLICES = 14


@picture
def trend_swaths(grades: GradeModel, grid: Grid) -> Figure:
    """Per coordinate that has a trend, and along each of the grid's axes."""
    chain, samples, step = grades.transform, grades.samples, grades.transform.trend
    assert step is not None
    levels, own = chain.levels(samples.points), [n for n, each in enumerate(step.trends) if each]
    scores = chain.with_trend(grades.scores, levels)[1].T
    lines: dict[tuple[str, str, str], np.ndarray | list[np.ndarray]] = {
        ("Samples", BLUE, "o-"): scores,
        ("Trend", ORANGE, "-"): Chain((step,)).back_transform_fields(
            list(np.zeros(scores.shape, np.float32)), levels
        ),
        ("Residuals", GREY, "--"): step.apply(scores.T, levels).T,
    }
    places = (grid.origin + grid.to_indices(samples.points) * grid.spacing).T[: grid.dimension]
    figure, panels = charts(len(own) * grid.dimension, grid.dimension)
    for number, panel in enumerate(panels):
        coordinate, axis = own[number // grid.dimension], number % grid.dimension
        edges = np.histogram_bin_edges(places[axis][samples.weights > 0], _SLICES)
        masses = np.histogram(places[axis], edges, weights=samples.weights)[0]
        for (label, colour, style), values in lines.items():
            sums = np.histogram(places[axis], edges, weights=samples.weights * values[coordinate])[0]
            middles, means = ((edges[1:] + edges[:-1]) / 2)[masses > 0], sums[masses > 0] / masses[masses > 0]
            panel.plot(middles, means, style, color=colour, label=label, markersize=3)
        name = (
            f"Coordinate {coordinate + 1}"
            if isinstance(chain.steps[0], LogRatio)
            else grades.variables[coordinate]
        )
        name_chart(panel, short(name), "xyz"[axis], "Mean normal score")
    return add_legend(figure, panels)
