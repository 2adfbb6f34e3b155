"""Figures of one variable's samples: where they are, and how they are distributed."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hpcsim.analysis.declustering import CellScan
from hpcsim.report.pages.pictures import BLUE, GRADES, GREY, ORANGE, WIDTH, picture, short
from hpcsim.report.pages.statistics import quantiles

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
def distribution(
    values: np.ndarray, weights: np.ndarray, weighting: str, scan: CellScan, label: str
) -> Figure:
    """Histograms with and without the `weights`, which `weighting` names, and the declustering curve."""
    figure = Figure((WIDTH, 3.4))
    left, right = figure.subplots(1, 2)
    _histograms(left, values, weights, weighting, short(label))
    right.plot(scan.sizes[:, 0], scan.means, "o-", color=BLUE, markersize=3, label="Cell declustering")
    right.axhline(values.mean(), color=GREY, linestyle="--", label="Raw mean")
    right.axhline(np.average(values, weights=weights), color=ORANGE, linestyle="-.", label=weighting)
    right.axvline(scan.best[0], color="black", linestyle=":", label=f"Automatic width, {scan.best[0]:.4g}")
    right.set(title="Declustering curve", xlabel="Cell width", ylabel=f"Mean of {short(label)}")
    right.set_xlim(left=0)
    right.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2)
    return figure


def _histograms(panel: Axes, values: np.ndarray, weights: np.ndarray, weighting: str, label: str) -> None:
    low, high = values.min(), values.max()
    (bulk,) = quantiles(values, np.ones(len(values)), [0.99])
    if 0 < bulk - low < (high - low) / 2:  # A long tail would squeeze the rest into a few bars.
        high, label = bulk, f"{label} (the last bar holds all above {bulk:.3g})"
    if high - low <= 1e-9 * abs(high):
        low, high = low - max(abs(low), 1) / 2, high + max(abs(high), 1) / 2
    edges = np.linspace(low, high, int(np.clip(np.sqrt(len(values)), 6, 40)) + 1)
    raw, weighted = (np.histogram(np.minimum(values, high), edges, weights=w)[0] for w in (None, weights))
    panel.stairs(100 * raw / raw.sum(), edges, fill=True, color="#c4c4c4", label="Raw")
    panel.stairs(100 * weighted / weighted.sum(), edges, color=ORANGE, linewidth=1.6, label=weighting)
    panel.set(title="Histogram", xlabel=label, ylabel="Frequency (%)")
    panel.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2)


def _ticks(room: float) -> MaxNLocator:
    return MaxNLocator(int(np.clip(room, 2, 8)), steps=[1, 2, 5, 10])
