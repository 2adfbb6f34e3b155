"""Figures of one Gaussian field's continuity: the samples' beside the model's."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from hpcsim.analysis.variograms.curves import Curve
from hpcsim.analysis.variograms.experimental import Experimental
from hpcsim.covariance.model import Covariance
from hpcsim.exploration.findings import BIGAUSSIAN, FEW_PAIRS, LagMap
from hpcsim.report.pages.pictures import BLUE, GREEN, GREY, ORANGE, VARIOGRAMS, WIDTH, picture


@picture
def variogram_maps(maps: Sequence[LagMap], covariance: Covariance) -> Figure:
    """Each map of the samples, and the model's on the same plane."""
    is_alone = len(maps) == 1
    figure = Figure((0.85 * WIDTH, 3.6) if is_alone else (WIDTH, 5.8))
    panels = figure.subplots(1, 2).reshape(2, 1) if is_alone else figure.subplots(2, len(maps))
    top = 1.3 * max(covariance.sill, float(np.nanmedian(maps[0].values)))
    for column, lag_map in zip(panels.T, maps, strict=True):
        across, up = lag_map.half_extent
        steps = (np.arange(120) + 0.5) / 60 - 1
        lags = steps[:, None] * across * lag_map.axes[0] + steps[:, None, None] * up * lag_map.axes[1]
        images = {"samples": lag_map.values, "model": covariance.variogram(lags)}
        for panel, (source, values) in zip(column, images.items(), strict=True):
            image = panel.imshow(
                values,
                VARIOGRAMS,
                vmin=0,
                vmax=top,
                origin="lower",
                extent=(-across, across, -up, up),
                aspect=lag_map.stretch,
                interpolation="nearest",
            )
            note = f"\n(vertical exaggeration {lag_map.stretch:g})" if lag_map.stretch > 1 else ""
            panel.set(title=f"{lag_map.title}: {source}{note}")
            panel.set(xlabel=f"Lag {lag_map.labels[0]}", ylabel=f"Lag {lag_map.labels[1]}")
            panel.locator_params(nbins=5)
    figure.colorbar(image, ax=panels, label="Variogram", extend="max", shrink=0.8, aspect=25)
    return figure


@picture
def variogram_curves(curves: Sequence[Curve], covariance: Covariance) -> Figure:
    columns = 2 if len(curves) == 4 else min(len(curves), 3)
    rows = -(-len(curves) // columns)
    figure = Figure((min(WIDTH, 5.0 * columns), 2.8 * rows + 0.4))
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    trusted = np.concatenate([points.values[points.pairs >= FEW_PAIRS] for _, _, points in curves])
    top = max(1.3 * covariance.sill, 1.08 * trusted.max(initial=0))
    legend: dict[str, Artist] = {}
    for panel, (title, vector, (lags, values, pairs)) in zip(panels, curves, strict=False):
        end = 1.05 * lags[pairs > 0].max()
        distances = np.linspace(1e-6, 1, 300) * end
        model = covariance.variogram(distances[:, None] * vector)
        (legend["Model"],) = panel.plot(distances, model, color=ORANGE, linewidth=1.8)
        legend["Sill"] = panel.axhline(covariance.sill, color=GREY, linestyle="--", linewidth=0.8)
        areas = 10 + 50 * pairs / pairs.max()
        for name, chosen, face in (
            ("Samples", pairs >= FEW_PAIRS, BLUE),
            (f"Under {FEW_PAIRS} pairs", (pairs > 0) & (pairs < FEW_PAIRS), "none"),
        ):
            if chosen.any():
                heights = np.minimum(values[chosen], top)
                legend[name] = panel.scatter(
                    lags[chosen], heights, areas[chosen], facecolor=face, edgecolor=BLUE, clip_on=False
                )
        panel.set_title(title.capitalize())
        panel.set(xlabel="Lag distance", ylabel="Variogram", xlim=(0, end), ylim=(0, top))
    for panel in panels[len(curves) :]:
        panel.remove()
    figure.legend(list(legend.values()), list(legend), loc="outside lower center", ncols=4)
    return figure


@picture
def bigaussian_check(ratios: dict[str, Experimental]) -> Figure:
    figure = Figure((min(WIDTH, 6.0 * len(ratios)), 2.9))
    panels = figure.subplots(1, len(ratios), squeeze=False).ravel()
    for panel, (title, (lags, values, _)) in zip(panels, ratios.items(), strict=True):
        panel.axhline(BIGAUSSIAN, color=GREEN, linestyle="--", label=f"Bigaussian, {BIGAUSSIAN:.3f}")
        panel.plot(lags, values, "o", color=BLUE, markersize=4, label="Samples")
        panel.set(title=title, xlabel="Lag distance", ylabel="Madogram / \N{SQUARE ROOT}variogram")
        panel.set(xlim=(0, 1.05 * lags.max()), ylim=(min(0.4, values.min() - 0.02), 0.72))
        panel.legend(loc="upper right", ncols=2)
    return figure
