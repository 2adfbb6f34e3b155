"""Plots that compare domains or variables: box, Q-Q and contact plots, and correlations."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from hpcsim.exploration.findings import ContactProfile, DomainDistribution
from hpcsim.report.drawing.colour_scale import ColourScale
from hpcsim.report.drawing.panel import DASHED, DOTTED, EDGE
from hpcsim.report.drawing.shapes import Words, text_width
from hpcsim.report.drawing.sheet import Sheet
from hpcsim.report.pages.colours import CORRELATIONS
from hpcsim.report.pages.pictures import (
    BLUE,
    GREY,
    ORANGE,
    PALE,
    WIDTH,
    charts,
    picture,
    short,
)

MOST_SCATTERED = 8  # Variables in a scatter matrix.
_MOST_DOTS = 3000
_FEW_SAMPLES = 10  # In a class of distance.


def _is_skewed(values: np.ndarray) -> bool:
    """Return whether the values are skewed enough for a log scale, with none below 0 and hardly any at 0."""
    low, median, high = np.nanpercentile(values, [2, 50, 99.5])
    return bool(low > 0 and np.nanmin(values) >= 0 and high > 3 * median)


@picture
def box_plots(domains: Mapping[str, DomainDistribution], label: str) -> Sheet:
    """Draw a box plot of one variable for each domain."""
    sheet, (panel,) = charts(1, 1, 0.2 + 0.3 * len(domains))
    rows, spreads = -np.arange(len(domains)), domains.values()
    extremes = np.array([each.extremes for each in spreads])
    levels = np.array([each.at(5, 25, 50, 75, 95) for each in spreads])
    panel.line(extremes, rows[:, None], GREY, "Extremes", width=0.8, dashes=DOTTED)
    panel.marks(extremes.ravel(), rows.repeat(2), GREY, "Extremes", size=6, shape="post")
    panel.line(levels[:, [0, 4]], rows[:, None], BLUE, "P5 to P95")
    panel.boxes((levels[:, 1], levels[:, 3]), (rows - 0.3, rows + 0.3), PALE, "Quartiles", edge=BLUE)
    panel.marks(levels[:, 2], rows, "black", "Median", size=12, shape="post")
    panel.marks([each.mean for each in spreads], rows, ORANGE, "Mean", size=4, shape="diamond")
    panel.x.label = label
    panel.x.is_log = levels.min() > 0 and _is_skewed(np.concatenate([each.raw for each in spreads]))
    panel.y.ticks = {
        -row: f"{short(name, 24)} ({len(each.raw):,})" for row, (name, each) in enumerate(domains.items())
    }
    panel.y.span(0.4 - len(domains), 0.6)
    return sheet


@picture
def quantile_plots(
    domains: Mapping[str, DomainDistribution], pairs: Sequence[tuple[str, str]], label: str
) -> Sheet:
    """Draw a Q-Q plot of one variable for each of the `pairs` of domains."""
    sheet, panels = charts(len(pairs), height=2.1)
    for panel, pair in zip(panels, pairs, strict=True):
        levels = np.array([domains[name].percentiles for name in pair])
        (x, y), ends = levels, [levels.min(), levels.max()]
        panel.line(ends, ends, GREY, "The same distribution", width=1, dashes=DASHED)
        panel.marks(x, y, BLUE, "Percentiles", size=2)
        panel.marks(x[[9, 49, 89]], y[[9, 49, 89]], ORANGE, "P10, P50, P90", size=4)
        panel.x.is_log = panel.y.is_log = levels.min() > 0 and _is_skewed(levels)
        panel.name(label, short(pair[0], 28), short(pair[1], 28))
    return sheet


@picture
def contact_plots(profiles: Sequence[ContactProfile], label: str) -> Sheet:
    """Draw the mean grade against the distance from the contact, for each pair of domains that touch."""
    sheet, panels = charts(len(profiles), 2 if len(profiles) in (1, 2, 4) else 3, 2.1)
    for panel, (names, counts, distances, means, span, soft) in zip(panels, profiles, strict=True):
        if soft:
            panel.boxes((-soft, soft), (-EDGE, EDGE), "#eeeeee", "Within the job's soft distance")
        panel.upright(0, "black", width=0.8)
        for side, (sign, colour) in enumerate(((-1, BLUE), (1, ORANGE))):
            has = counts[side] > 0
            x, y, sizes = sign * distances[side, has], means[side, has], counts[side, has]
            panel.line(x, y, colour, width=1)
            for own, fill in ((sizes < _FEW_SAMPLES, "white"), (sizes >= _FEW_SAMPLES, colour)):
                panel.marks(
                    x[own], y[own], colour, size=np.sqrt(12 + 50 * sizes[own] / counts.max()), fill=fill
                )
            name = Words(sign * EDGE, EDGE, short(names[side], 16), 9.5, anchor=side, colour=colour)
            panel.write(name.fitted(0.48 * panel.box.width), rise=0.14)
        panel.name("", "Distance to the other domain", f"Mean {label}")
        panel.x.span(-span, span)
        panel.x.is_signed = False
        if means[counts > 0].min() > 0:
            panel.y.span(0, 1.1 * means.max())
    return sheet


@picture
def scatter_matrix(values: np.ndarray, correlations: np.ndarray, labels: Sequence[str]) -> Sheet:
    """Draw a scatter plot of each pair of the first variables in `values` [sample, variable].

    Each plot has the pair's rank correlation as its title.
    """
    columns = np.flatnonzero(np.isfinite(values).any(axis=0))[:MOST_SCATTERED]
    count, shown = len(columns) - 1, np.random.default_rng(0).permutation(values)[:_MOST_DOTS]
    step, is_log = min((WIDTH - 1.0) / count, 2.6), {each: _is_skewed(values[:, each]) for each in columns}
    sheet, margin = Sheet(WIDTH, count * step + 0.6), (WIDTH - count * step + 0.7) / 2
    for (across, a), (down, b) in combinations(enumerate(columns), 2):
        panel = sheet.panel(margin + across * step, (down - 1) * step + 0.3, step - 0.15, step - 0.3)
        panel.dots(shown[:, a], shown[:, b], BLUE, size=1.1 + 1.5 / count, opacity=0.5)
        title = f"{'Rank correlation ' if count < 4 else ''}{correlations[a, b]:.2f}"
        panel.title = title if np.isfinite(correlations[a, b]) else ""
        for axis, column, is_outer in ((panel.x, a, down == count), (panel.y, b, across == 0)):
            axis.include(values[:, column])
            axis.is_log, axis.has_numbers, axis.label = (
                is_log[column],
                is_outer,
                labels[column] if is_outer else "",
            )
    return sheet


@picture
def correlation_table(table: np.ndarray, rows: Sequence[str], columns: Sequence[str], title: str) -> Sheet:
    """Draw a `table` of values from -1 to 1 as coloured cells, with their numbers where there is room."""
    width, scale = min(0.9, (WIDTH - 2.4) / len(columns)), ColourScale.through(CORRELATIONS, -1, 1)
    names = [short(name, 12) for name in columns]
    height, longest = max(min(width, 0.34), 0.14) * len(rows), max(map(text_width, names))
    below = 0.4 if longest < width else longest + 0.25  # Long names may be turned upright.
    sheet = Sheet(WIDTH, height + below + 0.7)
    panel = sheet.panel((WIDTH - width * len(columns)) / 2, 0.1, width * len(columns), height)
    panel.fill(table[::-1], (-0.5, len(columns) - 0.5, 0.5 - len(rows), 0.5), scale)
    for (row, column), value in np.ndenumerate(table) if width > 0.3 else ():
        if np.isfinite(value):
            text, colour = f"{round(value, 2) + 0:.2f}", "white" if abs(value) > 0.6 else "black"
            panel.write(Words(column, -row, text, 9 if width > 0.5 else 6.5, colour=colour))
    panel.x.ticks = dict(enumerate(names))
    panel.y.ticks = {-row: short(name, 16) for row, name in enumerate(rows)}
    sheet.colour_bar(scale, WIDTH / 2, 0.1 + height + below, 3.0, title)
    return sheet
