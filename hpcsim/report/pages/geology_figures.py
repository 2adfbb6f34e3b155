"""Plots of the rock types: the samples', and beside them the realizations' where there are any."""

from collections.abc import Sequence

import numpy as np

from hpcsim.analysis.rock_statistics import Contacts, Indicators, Proportions
from hpcsim.checks.findings import LEAST_SAMPLES, RockScores
from hpcsim.report.drawing.panel import DASHED
from hpcsim.report.drawing.sheet import Sheet
from hpcsim.report.pages.pictures import (
    BLUE,
    GREY,
    ORANGE,
    PALE,
    charts,
    picture,
    short,
)

MOST_TYPES, MOST_CONTACTS = 8, 10
_Bars = tuple[np.ndarray, str, str]  # Heights, their colour and their name.


@picture
def proportion_bars(proportions: Proportions, raw: np.ndarray | None = None) -> Sheet:
    """Draw each rock type's share of the samples, the deterministic model and any realizations.

    `raw` adds a bar for the samples' shares before declustering.
    """
    bars = [] if raw is None else [(raw, "#b3b3b3", "Samples")]
    bars += [
        (proportions.samples, "#404040", "Declustered samples"),
        (proportions.model, ORANGE, "Deterministic model"),
    ]
    labels = [short(name, max(3, 110 // len(proportions.names))) for name in proportions.names]
    return _bars(labels, bars, proportions.simulated, ("Proportions", "Rock type", "Share of the volume (%)"))


@picture
def contact_bars(names: Sequence[str], contacts: Contacts) -> Sheet:
    """Draw how often the commonest pairs of rock types touch, in the samples and in any realizations."""
    larger = np.triu(
        np.maximum(contacts.samples, contacts.simulated.sum(axis=0) / max(len(contacts.simulated), 1))
    )
    order = np.argsort(-larger, axis=None, kind="stable")[: min(np.count_nonzero(larger), MOST_CONTACTS)]
    first, second = np.unravel_index(order, larger.shape)
    letters = 110 // len(order)
    labels = [
        f"{short(names[i], letters)}\n{short(names[j], letters)}" for i, j in zip(first, second, strict=True)
    ]
    bars, simulated = (
        [(contacts.samples[first, second], "#404040", "Samples")],
        contacts.simulated[:, first, second],
    )
    return _bars(labels, bars, simulated, ("Contacts", "", "Share of the neighbours (%)"))


def _bars(labels: list[str], bars: list[_Bars], simulated: np.ndarray, titles: tuple[str, str, str]) -> Sheet:
    """Draw a group of `bars` for each label, with one more for the mean and range of any `simulated` shares.

    `titles` are those of the chart and of its two axes.
    """
    sheet, (panel,) = charts(1, 1, 2.2)
    if len(simulated):
        bars = [*bars, (simulated.mean(axis=0), PALE, "Realizations: mean and range")]
    places, shifts = np.arange(len(labels)), 0.27 * (np.arange(len(bars)) - (len(bars) - 1) / 2)
    for shift, (shares, colour, name) in zip(shifts, bars, strict=True):
        panel.bars(places + shift, 100 * shares, 0.25, colour, name)
    if len(simulated):
        ends = 100 * simulated.min(axis=0), 100 * simulated.max(axis=0)
        panel.upright(places + shifts[-1], "black", ends=ends)
    panel.x.ticks = dict(enumerate(labels))
    panel.x.span(-(margin := max(0.6, (4 - len(labels)) / 2)), len(labels) - 1 + margin)
    panel.name(*titles)
    return sheet


@picture
def indicator_plots(names: Sequence[str], shares: np.ndarray, curves: Sequence[Indicators]) -> Sheet:
    """Draw a row of indicator variograms for each of the rock types with the largest `shares`.

    Two types have the same variogram, so only one of them is drawn.
    """
    shown = np.sort(np.argsort(-shares, kind="stable")[: 1 if len(names) == 2 else MOST_TYPES])
    columns = max(len(curves), 2)
    sheet, panels = charts(len(shown) * len(curves), columns, 1.25 if len(shown) > 2 else 1.85)
    for row, code in enumerate(shown):
        top = max(max(each.samples[code].max(), each.simulated[:, code].max(initial=0)) for each in curves)
        for panel, curve in zip(panels[row * len(curves) :], curves, strict=False):
            if len(drawn := curve.simulated[:, code]):
                panel.line(curve.lags, drawn, PALE, "Realizations", width=0.8)
                panel.line(curve.lags, drawn.mean(axis=0), BLUE, "Their mean", width=1.6)
                panel.marks(curve.lags, drawn.mean(axis=0), BLUE, "Their mean")
            else:
                panel.line(curve.lags, curve.samples[code], "black", "Samples", width=0.6)
            panel.marks(curve.lags, curve.samples[code], "black", "Samples")
            panel.name(f"{short(names[code], 20)}, {curve.direction}", "Lag distance", "Variogram")
            panel.x.span(0, 1.05 * curve.lags[-1])
            panel.y.span(0, 1.08 * top or 0.25)
    return sheet


@picture
def reliability_plot(scores: RockScores) -> Sheet:
    """Draw how often a rock type is found against its stated probability, and how often each is stated."""
    sheet, (panel, beside) = charts(2, 2, 2.6)
    bins, ends = scores.reliability, np.array([0, 100])
    stated, found, is_judged = 100 * bins.stated, 100 * bins.found, bins.effective >= LEAST_SAMPLES
    panel.band(ends, ends - 10, ends + 10, "#daecf6", "Within 10 points")
    panel.line(ends, ends, GREY, "Equality", width=0.9, dashes=DASHED)
    panel.upright(stated, ORANGE, ends=(found - 200 * bins.errors, found + 200 * bins.errors), width=0.8)
    panel.marks(stated[is_judged], found[is_judged], ORANGE, "Found, ± 2 errors", size=5)
    panel.marks(stated[~is_judged], found[~is_judged], ORANGE, "Too few to judge", size=5, fill="white")
    panel.name("Reliability", "Stated probability (%)", "Found (%)")
    panel.x.span(0, 100)
    panel.y.span(0, 100)
    beside.upright(stated, GREY, ends=(0.5, bins.counts), width=4)
    beside.name("How often each is stated", "Stated probability (%)", "Statements")
    beside.x.span(-3, 103)
    beside.y.is_log, beside.y.low = True, 0.5
    return sheet
