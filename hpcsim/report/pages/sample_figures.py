"""Plots of one variable's samples: where they are, and how they are distributed."""

from statistics import NormalDist

import numpy as np

from hpcsim.exploration.findings import CapTrials, ProbabilityCurve, SampleHistogram, VariableSummary
from hpcsim.report.drawing.colour_scale import ColourScale
from hpcsim.report.drawing.panel import DASHED, DOTTED, EDGE, Panel, steps
from hpcsim.report.drawing.sheet import Sheet
from hpcsim.report.pages.colours import GRADES
from hpcsim.report.pages.pictures import (
    BLUE,
    GREY,
    ORANGE,
    WIDTH,
    charts,
    picture,
    short,
)

_AXES = ("East (x)", "North (y)", "Elevation (z)")
_VIEWS = {(0, 1): "Plan", (0, 2): "Section, looking north", (1, 2): "Section, looking west"}
MOST_DOTS = 30_000
_BESIDE, _BETWEEN = 1.15, 0.85  # Room to the left of a map, and between the sections, in inches.
_STRETCHES = (1, 2, 5, 10, 20, 50, 100)


@picture
def sample_maps(points: np.ndarray, values: np.ndarray, dimension: int, label: str) -> Sheet:
    """Draw the samples in the colours of their values, projected onto a plan and, in 3-D, two sections."""
    low, high = np.percentile(values, [2, 98])
    low, high = (low, high) if low < high else (values.min(), values.max())
    colours = ColourScale.through(GRADES, low, high if low < high else low + (abs(low) or 1.0))
    spans = np.ptp(points, axis=0)
    widest = spans[:2].max() or spans.max() or 1.0
    spans[:2] = np.maximum(spans[:2], max(widest, spans[2]) / 4)
    stretch = next((s for s in _STRETCHES if s * spans[2] > widest / 8), 1)
    spans[2] = max(spans[2], widest / 8 / stretch)
    # The order is random, since high grades drawn last would hide the low ones.
    shown = np.random.default_rng(0).permutation(len(points))[:MOST_DOTS]
    centre, margins = (points.min(axis=0) + points.max(axis=0)) / 2, np.array([-0.54, 0.54])

    if dimension == 2:
        scale = min((WIDTH - 2 * _BESIDE) / 1.08 / spans[0], 5.0 / spans[1])
    else:
        widths = spans[0] + spans[:2].max()
        scale = min((WIDTH - 2.3 * _BESIDE) / 1.08 / widths, 4.6 / max(spans[1], 2 * stretch * spans[2]))
    inches = 1.08 * scale * spans * [1, 1, stretch]
    sections = (inches[:2].max() + _BESIDE, 2 * inches[2] + _BETWEEN) if dimension == 3 else (0, 0)
    left, height = (WIDTH + 0.7 * _BESIDE - inches[0] - sections[0]) / 2, max(inches[1], sections[1])
    middle, first = left + inches[0] + (_BESIDE + sections[0]) / 2, (height - sections[1]) / 2
    corners = [
        (left, (height - inches[1]) / 2),
        (middle - inches[0] / 2, first),
        (middle - inches[1] / 2, first + inches[2] + _BETWEEN),
    ]
    sheet = Sheet(WIDTH, height + 1.6)
    for (x, y), ((a, b), title) in zip(corners[: 1 if dimension == 2 else 3], _VIEWS.items(), strict=False):
        panel, across, up = sheet.panel(x, y + 0.3, inches[a], inches[b]), points[shown, a], points[shown, b]
        area = 600 * inches[a] * inches[b] / len(np.unique(across + 1j * up))
        panel.valued_dots(
            across, up, values[shown], colours, np.clip(area, 2 if len(shown) > 5000 else 6, 30) ** 0.5
        )
        note = f" (vertical exaggeration {stretch})" if b == 2 and stretch > 1 else ""
        panel.name(title + note, _AXES[a], _AXES[b])
        panel.x.span(*centre[a] + margins * spans[a])
        panel.y.span(*centre[b] + margins * spans[b])
    sheet.colour_bar(colours, WIDTH / 2, height + 0.95, 4.0, short(label), "both")
    return sheet


@picture
def distribution(variable: VariableSummary, label: str) -> Sheet:
    """Draw the histograms before and after the cap and weights, beside the declustering curve."""
    scan, weighting = variable.scan, variable.weighting
    sheet, (left, right) = charts(2, 2, 2.3)
    _histograms(left, variable.histogram, weighting, short(label))
    cell = "Cell used" if variable.is_cell_used else "Automatic cell, not used"
    right.line(scan.sizes[:, 0], scan.means, BLUE, "Cell declustering")
    right.marks(scan.sizes[:, 0], scan.means, BLUE, "Cell declustering")
    right.line([-EDGE, EDGE], variable.equal_mean, GREY, "Equal weights", dashes=DASHED)
    right.line([-EDGE, EDGE], variable.weighted_mean, ORANGE, weighting, width=1.6)
    right.upright(scan.best[0], "black", f"{cell}: {scan.best[0]:.4g}", dashes=DOTTED)
    right.name("Declustering curve", "Cell width", f"Mean of {short(label)}")
    right.x.low = 0
    return sheet


@picture
def probability_plot(curve: ProbabilityCurve, trials: CapTrials, cap: float | None, label: str) -> Sheet:
    """Draw the raw values on log-probability axes, beside the metal that a cap would cut."""
    sheet, (left, right) = charts(2, 2, 2.5)
    left.dots(curve.values, curve.scores, BLUE, size=2.5)
    left.x.is_log, levels = True, (0.01, 0.1, 1, 10, 50, 90, 99, 99.9, 99.99)
    left.y.ticks = {NormalDist().inv_cdf(level / 100): f"{level:g}" for level in levels}
    left.y.span(curve.scores[0] - 0.2, curve.scores[-1] + 0.2)
    left.name("Log-probability plot", short(label), "Share below (%)")
    right.line(trials.caps, 100 * trials.metal_cut, BLUE)
    highest = curve.values[-1]
    right.x.is_log, right.y.low = highest > 5 * trials.caps[0] > 0, 0
    right.name("Metal above the cap", f"Cap on {short(label)}", "Metal cut (%)")
    for panel in (left, right):
        panel.has_grid = True
        if cap is not None and 0 < cap < highest:
            panel.upright(cap, ORANGE, f"The job's cap, {cap:g}", dashes=DASHED)
    return sheet


def _histograms(panel: Panel, histogram: SampleHistogram, weighting: str, label: str) -> None:
    edges, raw, weighted, tail = histogram
    if tail is not None:
        label = f"{label} (the last bar holds all above {tail:.3g})"
    x, raw, weighted = steps(edges, raw, weighted)
    panel.band(x, 0, raw, "#c4c4c4", "Raw")
    panel.line(x, weighted, ORANGE, weighting, width=1.6)
    panel.name("Histogram", label, "Frequency (%)")
    panel.y.low = 0
