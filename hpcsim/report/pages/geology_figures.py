"""Figures of the rock types: the samples', and beside them the realizations' where there are any."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from hpcsim.analysis.rock_statistics import Contacts, Indicators, Proportions
from hpcsim.checks.findings import LEAST_SAMPLES, RockScores
from hpcsim.report.pages.pictures import (
    BLUE,
    GREY,
    ORANGE,
    PALE,
    add_legend,
    charts,
    name_chart,
    picture,
    short,
)

MOST_TYPES, MOST_CONTACTS = 8, 10
_Bars = tuple[np.ndarray, str, str]  # Heights, their colour and their name.


@picture
def proportion_bars(proportions: Proportions, raw: np.ndarray | None = None) -> Figure:
    """`raw` are the shares of the samples by their count."""
    bars = [] if raw is None else [(raw, "0.7", "Samples")]
    bars += [
        (proportions.samples, "0.25", "Declustered samples"),
        (proportions.model, ORANGE, "Deterministic model"),
    ]
    labels = [short(name, max(3, 110 // len(proportions.names))) for name in proportions.names]
    return _bars(labels, bars, proportions.simulated, ("Proportions", "Rock type", "Share of the volume (%)"))


@picture
def contact_bars(names: Sequence[str], contacts: Contacts) -> Figure:
    """The commonest contacts, in either the samples or the realizations."""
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
        [(contacts.samples[first, second], "0.25", "Samples")],
        contacts.simulated[:, first, second],
    )
    return _bars(labels, bars, simulated, ("Contacts", "", "Share of the neighbours (%)"))


def _bars(
    labels: list[str], bars: list[_Bars], simulated: np.ndarray, titles: tuple[str, str, str]
) -> Figure:
    figure, (panel,) = charts(1, 1, 2.2)
    if len(simulated):
        bars = [*bars, (simulated.mean(axis=0), PALE, "Realizations: mean and range")]
    places, shifts = np.arange(len(labels)), 0.27 * (np.arange(len(bars)) - (len(bars) - 1) / 2)
    for shift, (shares, colour, name) in zip(shifts, bars, strict=True):
        panel.bar(places + shift, 100 * shares, 0.25, color=colour, label=name)
    if len(simulated):
        panel.vlines(
            places + shifts[-1], 100 * simulated.min(axis=0), 100 * simulated.max(axis=0), color="black"
        )
    panel.set_xticks(places, labels)
    panel.set_xlim(-(margin := max(0.6, (4 - len(labels)) / 2)), len(labels) - 1 + margin)
    name_chart(panel, *titles)
    return add_legend(figure, [panel])


@picture
def indicator_plots(names: Sequence[str], shares: np.ndarray, curves: Sequence[Indicators]) -> Figure:
    """A row for each of the commonest types, by `shares`. Of two types, one's variogram is the other's."""
    shown = np.sort(np.argsort(-shares, kind="stable")[: 1 if len(names) == 2 else MOST_TYPES])
    columns = max(len(curves), 2)
    figure, panels = charts(len(shown) * len(curves), columns, 1.25 if len(shown) > 2 else 1.85)
    for row, code in enumerate(shown):
        top = max(max(each.samples[code].max(), each.simulated[:, code].max(initial=0)) for each in curves)
        for panel, curve in zip(panels[row * len(curves) :], curves, strict=False):
            if len(drawn := curve.simulated[:, code]):
                lines = panel.plot(curve.lags, drawn.T, color=PALE, linewidth=0.8)
                lines[0].set_label("Realizations")
                panel.plot(
                    curve.lags, drawn.mean(axis=0), ".-", color=BLUE, linewidth=1.6, label="Their mean"
                )
            style = "ko" if len(drawn) else "ko-"
            panel.plot(
                curve.lags,
                curve.samples[code],
                style,
                markersize=3,
                linewidth=0.6,
                label="Samples",
                clip_on=False,
            )
            name_chart(panel, f"{short(names[code], 20)}, {curve.direction}", "Lag distance", "Variogram")
            panel.set(xlim=(0, 1.05 * curve.lags[-1]), ylim=(0, 1.08 * top or 0.25))
    return add_legend(figure, panels)


@picture
def reliability_plot(scores: RockScores) -> Figure:
    figure, (panel, beside) = charts(2, 2, 2.6)
    bins, ends = scores.reliability, np.array([0, 100])
    stated, found, is_judged = 100 * bins.stated, 100 * bins.found, bins.effective >= LEAST_SAMPLES
    panel.fill_between(
        ends, ends - 10, ends + 10, color=PALE, alpha=0.5, linewidth=0, label="Within 10 points"
    )
    panel.plot(ends, ends, color=GREY, linestyle="--", linewidth=0.9, label="Equality")
    panel.vlines(stated, found - 200 * bins.errors, found + 200 * bins.errors, color=ORANGE, linewidth=0.8)
    for own, face, name in (
        (is_judged, ORANGE, "Found, ± 2 errors"),
        (~is_judged, "white", "Too few to judge"),
    ):
        if own.any():
            panel.plot(
                stated[own], found[own], "o", color=ORANGE, mfc=face, markersize=5, label=name, clip_on=False
            )
    name_chart(panel, "Reliability", "Stated probability (%)", "Found (%)")
    panel.set(xlim=(0, 100), ylim=(0, 100))
    beside.vlines(stated, 0.5, bins.counts, color=GREY, linewidth=4, clip_on=False)
    name_chart(beside, "How often each is stated", "Stated probability (%)", "Statements")
    beside.set(xlim=(-3, 103), yscale="log", ylim=(0.5, None))
    beside.yaxis.set_major_formatter("{x:,.0f}")
    beside.minorticks_off()
    return add_legend(figure, [panel])
