"""Figures that compare domains or variables: box, Q-Q and contact plots, and correlations."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
from matplotlib.figure import Figure

from hpcsim.exploration.findings import ContactProfile, Spread
from hpcsim.report.pages.pictures import (
    BLUE,
    GREY,
    ORANGE,
    PALE,
    WIDTH,
    add_legend,
    blank_sheet,
    charts,
    log_axis,
    name_chart,
    picture,
    place,
    short,
)

MOST_SCATTERED = 8  # Variables in a scatter matrix.
_MOST_DOTS = 3000
_FEW_SAMPLES = 10  # In a class of distance.


def _is_skewed(values: np.ndarray) -> bool:
    """Whether a log scale shows them better. It has no place for values of 0 or less, which must be few."""
    low, median, high = np.nanpercentile(values, [2, 50, 99.5])
    return bool(low > 0 and np.nanmin(values) >= 0 and high > 3 * median)


@picture
def box_plots(domains: Mapping[str, Spread], label: str) -> Figure:
    figure = Figure((WIDTH, 1.0 + 0.3 * len(domains)))
    panel, boxes = figure.subplots(), []
    for row, each in enumerate(domains.values()):
        levels = each.at(5, 25, 50, 75, 95)
        boxes.append(levels)
        panel.plot(each.extremes, [row] * 2, ":|", color=GREY, lw=0.8, label="Extremes")
        panel.plot(levels[[0, 4]], [row] * 2, color=BLUE, label="P5 to P95")
        panel.fill_between(
            levels[[1, 3]], row - 0.3, row + 0.3, fc=PALE, ec=BLUE, zorder=2, label="Quartiles"
        )
        panel.plot(levels[2], row, "k|", markersize=12, mew=1.6, label="Median")
        panel.plot(each.mean, row, "D", color=ORANGE, markersize=4, label="Mean")
    if np.min(boxes) > 0 and _is_skewed(np.concatenate([each.raw for each in domains.values()])):
        log_axis(panel, "x")
    panel.set_yticks(
        range(len(domains)), [f"{short(name, 24)} ({len(each.raw):,})" for name, each in domains.items()]
    )
    panel.set(xlabel=label, ylim=(len(domains) - 0.4, -0.6))
    figure.legend(
        *(each[:5] for each in panel.get_legend_handles_labels()), loc="outside lower center", ncols=5
    )
    return figure


@picture
def quantile_plots(domains: Mapping[str, Spread], pairs: Sequence[tuple[str, str]], label: str) -> Figure:
    figure, panels = charts(len(pairs), height=2.1)
    for panel, pair in zip(panels, pairs, strict=True):
        levels = np.array([domains[name].percentiles for name in pair])
        panel.plot(*[[levels.min(), levels.max()]] * 2, "--", color=GREY, lw=1, label="The same distribution")
        panel.plot(*levels, ".", color=BLUE, markersize=4, label="Percentiles")
        panel.plot(*levels[:, [9, 49, 89]], "o", color=ORANGE, markersize=4, label="P10, P50, P90")
        for axis in "xy" if levels.min() > 0 and _is_skewed(levels) else "":
            log_axis(panel, axis)
        name_chart(panel, label, short(pair[0], 28), short(pair[1], 28))
    return add_legend(figure, panels)


@picture
def contact_plots(profiles: Sequence[ContactProfile], label: str) -> Figure:
    figure, panels = charts(len(profiles), 2 if len(profiles) in (1, 2, 4) else 3, 2.1)
    for panel, (names, counts, distances, means, span, soft) in zip(panels, profiles, strict=True):
        if soft:
            panel.axvspan(-soft, soft, color="#eeeeee", label="Within the job's soft distance")
        panel.axvline(0, color="black", lw=0.8)
        for side, (sign, colour) in enumerate(((-1, BLUE), (1, ORANGE))):
            has = counts[side] > 0
            x, y, sizes = sign * distances[side, has], means[side, has], counts[side, has]
            panel.plot(x, y, color=colour, lw=1)
            faces = np.where(sizes < _FEW_SAMPLES, "white", colour)
            panel.scatter(x, y, 12 + 50 * sizes / counts.max(), faces, edgecolors=colour, zorder=3)
            panel.set_title(short(names[side], 16), loc=("left", "right")[side], color=colour, y=1.03)
        panel.set(xlabel="Distance to the other domain", ylabel=f"Mean {label}", xlim=(-span, span))
        panel.xaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
        if means[counts > 0].min() > 0:
            panel.set_ylim(0, 1.1 * means.max())
    return add_legend(figure, panels)


@picture
def scatter_matrix(values: np.ndarray, correlations: np.ndarray, labels: Sequence[str]) -> Figure:
    """Of the first columns of `values` [sample, variable], each pair under its rank correlation."""
    columns = np.flatnonzero(np.isfinite(values).any(axis=0))[:MOST_SCATTERED]
    count, shown = len(columns) - 1, np.random.default_rng(0).permutation(values)[:_MOST_DOTS]
    step, is_log = min((WIDTH - 1.0) / count, 2.6), {each: _is_skewed(values[:, each]) for each in columns}
    figure, margin = blank_sheet(count * step + 0.6), (WIDTH - count * step + 0.7) / 2
    for (across, a), (down, b) in combinations(enumerate(columns), 2):
        panel = place(figure, margin + across * step, (down - 1) * step + 0.25, (step - 0.15, step - 0.25))
        panel.locator_params(nbins=3 if count > 3 else 5)
        panel.plot(shown[:, a], shown[:, b], ".", color=BLUE, markersize=2 + 3 / count, mew=0, alpha=0.5)
        for axis, column in (("x", a), ("y", b)):
            own = values[values[:, column] > (0 if is_log[column] else -np.inf), column]
            panel.update_datalim([[own.min()] * 2, [own.max()] * 2], axis == "x", axis == "y")
            if is_log[column]:
                log_axis(panel, axis, 3 if count > 3 else 5)
        title = f"{'Rank correlation ' if count < 4 else ''}{correlations[a, b]:.2f}"
        panel.set_title(title if np.isfinite(correlations[a, b]) else "", y=1, pad=3)
        panel.tick_params(labelbottom=down == count, labelleft=across == 0, labelsize=8)
        panel.set(xlabel=labels[a] if down == count else "", ylabel=labels[b] if across == 0 else "")
    return figure


@picture
def correlation_table(table: np.ndarray, rows: Sequence[str], columns: Sequence[str], title: str) -> Figure:
    width = min(0.9, (WIDTH - 2.4) / len(columns))
    figure = Figure((width * len(columns) + 2.4, max(min(width, 0.34) * len(rows) + 0.9, 1.9)))
    panel = figure.subplots()
    cells = panel.imshow(table, "RdBu_r", vmin=-1, vmax=1, aspect="auto")
    for (row, column), value in np.ndenumerate(table) if width > 0.3 else ():
        text, colour = f"{round(value, 2) + 0:.2f}", "white" if abs(value) > 0.6 else "black"
        size = 9 if width > 0.5 else 6.5
        panel.text(
            column, row, text if np.isfinite(value) else "", ha="center", va="center", c=colour, size=size
        )
    panel.set_xticks(range(len(columns)), [short(name, 12) for name in columns], rotation=90 * (width < 0.8))
    panel.set_yticks(range(len(rows)), [short(name, 16) for name in rows])
    figure.colorbar(cells, ax=panel, label=title)
    return figure
