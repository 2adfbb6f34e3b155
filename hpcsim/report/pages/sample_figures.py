"""Figures of one variable's samples: where they are, and how they are distributed."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hpcsim.exploration.findings import CapTrials, Histogram, ProbabilityCurve, VariableSummary
from hpcsim.report.pages.pictures import (
    BLUE,
    GRADES,
    GREY,
    ORANGE,
    WIDTH,
    add_legend,
    charts,
    log_axis,
    name_chart,
    picture,
    short,
)

_AXES = ("East (x)", "North (y)", "Elevation (z)")
_VIEWS = {(0, 1): "Plan", (0, 2): "Section, looking north", (1, 2): "Section, looking west"}
MOST_DOTS = 30_000
_STRETCHES = (1, 2, 5, 10, 20, 50, 100)


@picture
def sample_maps(points: np.ndarray, values: np.ndarray, dimension: int, label: str) -> Figure:
    """A plan, and in 3-D two sections, with all samples projected onto each."""
    low, high = np.percentile(values, [2, 98])
    colours = Normalize(*((low, high) if low < high else (values.min(), values.max())))
    spans = np.ptp(points, axis=0)
    widest = spans[:2].max() or spans.max() or 1.0
    spans[:2] = np.maximum(spans[:2], max(widest, spans[2]) / 4)
    stretch = next((s for s in _STRETCHES if s * spans[2] > widest / 8), 1)
    spans[2] = max(spans[2], widest / 8 / stretch)
    # The order is random, since high grades drawn last would hide the low ones.
    shown = np.random.default_rng(0).permutation(len(points))[:MOST_DOTS]
    centre, margins = (points.min(axis=0) + points.max(axis=0)) / 2, np.array([-0.54, 0.54])

    if dimension == 2:
        scale = min((WIDTH - 2.2) / spans[0], 5.0 / spans[1])
        figure = Figure((max(spans[0] * scale + 2.2, 4.5), max(spans[1] * scale + 0.8, 2.8)))
        panels = [figure.subplots()]
    else:
        widths, height = [spans[0], spans[:2].max()], 2 * stretch * spans[2]
        scale = min((WIDTH - 2.8) / sum(widths), 5.0 / max(spans[1], height))
        figure = Figure((WIDTH, max(spans[1] * scale + 0.8, height * scale + 1.6, 3.0)))
        cells = figure.add_gridspec(2, 2, width_ratios=widths)
        panels = [figure.add_subplot(cell) for cell in (cells[:, 0], cells[0, 1], cells[1, 1])]
    for panel, ((a, b), title) in zip(panels, _VIEWS.items(), strict=False):
        places, aspect = points[shown][:, [a, b]], stretch if b == 2 else 1
        inches = scale * spans[a], scale * spans[b] * aspect
        area = np.clip(
            700 * inches[0] * inches[1] / len(np.unique(places, axis=0)), 2 if len(shown) > 5000 else 6, 30
        )
        dots = panel.scatter(places[:, 0], places[:, 1], area, values[shown], cmap=GRADES, norm=colours, lw=0)
        panel.set_title(title + (f" (vertical exaggeration {aspect})" if aspect > 1 else ""))
        panel.set(xlabel=_AXES[a], ylabel=_AXES[b], aspect=aspect)
        panel.set(xlim=centre[a] + margins * spans[a], ylim=centre[b] + margins * spans[b])
        digits = len(f"{abs(centre[a]) + spans[a]:.0f}")
        panel.xaxis.set_major_locator(_ticks(inches[0] / (0.07 * digits + 0.1)))
        panel.yaxis.set_major_locator(_ticks(inches[1] / 0.25))
    figure.colorbar(dots, ax=panels, label=short(label), extend="both", shrink=0.75, aspect=25)
    return figure


@picture
def distribution(variable: VariableSummary, label: str) -> Figure:
    """Draw the histograms before and after the cap and weights, beside the declustering curve."""
    figure, scan, weighting = Figure((WIDTH, 3.4)), variable.scan, variable.weighting
    left, right = figure.subplots(1, 2)
    _histograms(left, variable.histogram, weighting, short(label))
    cell = "Cell used" if variable.is_cell_used else "Automatic cell, not used"
    right.plot(scan.sizes[:, 0], scan.means, "o-", color=BLUE, markersize=3, label="Cell declustering")
    right.axhline(variable.equal_mean, color=GREY, linestyle="--", label="Equal weights")
    right.axhline(variable.weighted_mean, color=ORANGE, linestyle="-.", label=weighting)
    right.axvline(scan.best[0], color="black", linestyle=":", label=f"{cell}: {scan.best[0]:.4g}")
    right.set(title="Declustering curve", xlabel="Cell width", ylabel=f"Mean of {short(label)}")
    right.set_xlim(left=0)
    right.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2)
    return figure


@picture
def probability_plot(curve: ProbabilityCurve, trials: CapTrials, cap: float | None, label: str) -> Figure:
    """Draw the raw values on log-probability axes, beside the metal that a cap would cut."""
    from scipy.special import ndtri

    figure, (left, right) = charts(2, 2, 2.5)
    left.plot(curve.values, curve.scores, ".", color=BLUE, markersize=3)
    log_axis(left, "x")
    levels = np.array([0.01, 0.1, 1, 10, 50, 90, 99, 99.9, 99.99])
    left.set_yticks(ndtri(levels / 100), [f"{level:g}" for level in levels])
    left.set_ylim(curve.scores[0] - 0.2, curve.scores[-1] + 0.2)
    name_chart(left, "Log-probability plot", short(label), "Share below (%)")
    right.plot(trials.caps, 100 * trials.metal_cut, color=BLUE)
    highest = curve.values[-1]
    if highest > 5 * trials.caps[0] > 0:
        log_axis(right, "x")
    right.set_ylim(bottom=0)
    name_chart(right, "Metal above the cap", f"Cap on {short(label)}", "Metal cut (%)")
    for panel in (left, right):
        panel.grid(color="#e4e4e4")
        if cap is not None and 0 < cap < highest:
            panel.axvline(cap, color=ORANGE, linestyle="--", label=f"The job's cap, {cap:g}")
    return add_legend(figure, [left])


def _histograms(panel: Axes, histogram: Histogram, weighting: str, label: str) -> None:
    edges, raw, weighted, tail = histogram
    if tail is not None:
        label = f"{label} (the last bar holds all above {tail:.3g})"
    panel.stairs(raw, edges, fill=True, color="#c4c4c4", label="Raw")
    panel.stairs(weighted, edges, color=ORANGE, linewidth=1.6, label=weighting)
    panel.set(title="Histogram", xlabel=label, ylabel="Frequency (%)")
    panel.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2)


def _ticks(room: float) -> MaxNLocator:
    return MaxNLocator(int(np.clip(room, 2, 8)), steps=[1, 2, 5, 10])
