"""Plots of one Gaussian field's continuity: the samples' beside the model's."""

from collections.abc import Sequence

import numpy as np

from hpcsim.analysis.variograms.curves import VariogramCurve
from hpcsim.analysis.variograms.experimental import Experimental
from hpcsim.covariance.model import Covariance
from hpcsim.exploration.findings import BIGAUSSIAN, FEW_PAIRS, LagMap, OfferedFormula
from hpcsim.report.drawing.colour_scale import ColourScale
from hpcsim.report.drawing.panel import DASHED, EDGE
from hpcsim.report.drawing.sheet import Sheet
from hpcsim.report.pages.colours import SPREAD
from hpcsim.report.pages.pictures import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    WIDTH,
    charts,
    picture,
)

_TITLE, _LABELS = 0.32, 0.5  # Room above and below a map, in inches.


@picture
def variogram_maps(maps: Sequence[LagMap], covariance: Covariance) -> Sheet:
    """Draw each variogram map of the samples, with the model's map on the same plane."""
    columns, side = max(len(maps), 2), min(WIDTH / max(len(maps), 2) - 0.95, 2.6)
    down = _TITLE + side + _LABELS
    sheet = Sheet(WIDTH, (1 if len(maps) == 1 else 2) * down + 0.7)
    scale = ColourScale.through(SPREAD, 0, 1.3 * max(covariance.sill, float(np.nanmedian(maps[0].values))))
    for number, lag_map in enumerate(maps):
        across, up = lag_map.half_extent
        middles = (np.arange(120) + 0.5) / 60 - 1
        lags = middles[:, None] * across * lag_map.axes[0] + middles[:, None, None] * up * lag_map.axes[1]
        size = np.array([across, up * lag_map.stretch]) * side / max(across, up * lag_map.stretch)
        images = {"samples": lag_map.values, "model": covariance.variogram(lags)}
        for second, (source, values) in enumerate(images.items()):
            row, column = (0, second) if len(maps) == 1 else (second, number)
            left, top = (column + 0.5) * WIDTH / columns + 0.3 - size[0] / 2, row * down + _TITLE
            panel = sheet.panel(left, top + (side - size[1]) / 2, *size)
            panel.fill(values, (-across, across, -up, up), scale)
            panel.name(f"{lag_map.title}: {source}", f"Lag {lag_map.labels[0]}", f"Lag {lag_map.labels[1]}")
            if lag_map.stretch > 1:
                panel.x.label += f" (vertical exaggeration {lag_map.stretch:g})"
    sheet.colour_bar(scale, WIDTH / 2 + 0.3, sheet.height - 0.6, 4.0, "Variogram", "max")
    return sheet


@picture
def variogram_curves(curves: Sequence[VariogramCurve], covariance: Covariance) -> Sheet:
    """Draw the samples' variogram and the model in each direction. Larger dots have more pairs."""
    sheet, panels = charts(len(curves), 2 if len(curves) in (1, 2, 4) else 3, 2.1)
    trusted = np.concatenate([points.values[points.pairs >= FEW_PAIRS] for _, _, points in curves])
    top = max(1.3 * covariance.sill, 1.08 * trusted.max(initial=0))
    for panel, (title, vector, (lags, values, pairs)) in zip(panels, curves, strict=True):
        end = 1.05 * lags[pairs > 0].max()
        distances = np.linspace(1e-6, 1, 300) * end
        panel.line(distances, covariance.variogram(distances[:, None] * vector), ORANGE, "Model", width=1.8)
        panel.line([-EDGE, EDGE], covariance.sill, GREY, "Sill", width=0.8, dashes=DASHED)
        sizes, heights = np.sqrt(10 + 50 * pairs / pairs.max()), np.minimum(values, top)
        for name, chosen, fill in (
            ("Samples", pairs >= FEW_PAIRS, BLUE),
            (f"Under {FEW_PAIRS} pairs", (pairs > 0) & (pairs < FEW_PAIRS), "white"),
        ):
            panel.marks(lags[chosen], heights[chosen], BLUE, name, size=sizes[chosen], fill=fill)
        panel.name(title.capitalize(), "Lag distance", "Variogram")
        panel.x.span(0, end)
        panel.y.span(0, top)
    return sheet


@picture
def formula_curves(table: Covariance, formula: OfferedFormula) -> Sheet:
    """Draw the variograms of a covariance table and of the formula fitted to it, along that one's axes."""
    sheet, panels = charts(formula.dimension, formula.dimension)
    frame = formula.covariance.ellipsoid()
    for panel, name, axis in zip(panels, ("Major", "Minor", "Third"), frame.axes, strict=False):
        reach = 1.5 / np.linalg.norm(table.ellipsoid().matrix @ axis)
        distances = np.linspace(1e-6, 1, 200) * reach
        lags = distances[:, None] * axis
        panel.line(distances, table.variogram(lags), ORANGE, "Table", width=1.8)
        panel.line(distances, formula.covariance.variogram(lags), BLUE, "Formula", dashes=DASHED)
        panel.name(f"{name} axis", "Lag distance", "Variogram")
        panel.x.span(0, reach)
        panel.y.low = 0
    return sheet


@picture
def bigaussian_check(ratios: dict[str, Experimental]) -> Sheet:
    """Draw the madogram over the root of the variogram, which is constant in a bigaussian field."""
    sheet, panels = charts(len(ratios), max(len(ratios), 2), 2.1)
    for panel, (title, (lags, values, _)) in zip(panels, ratios.items(), strict=True):
        panel.line([-EDGE, EDGE], BIGAUSSIAN, GREEN, f"Bigaussian, {BIGAUSSIAN:.3f}", dashes=DASHED)
        panel.marks(lags, values, BLUE, "Samples", size=4)
        panel.name(title, "Lag distance", "Madogram / \N{SQUARE ROOT}variogram")
        panel.x.span(0, 1.05 * lags.max())
        panel.y.span(min(0.4, values.min() - 0.02), 0.72)
    return sheet
