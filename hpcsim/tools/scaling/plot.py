"""The plot of a scaling study: speed-up, efficiency and time per phase."""

from collections.abc import Callable, Sequence
from itertools import cycle
from pathlib import Path

import numpy as np

from hpcsim.errors import counted
from hpcsim.report.drawing.panel import DASHED, EDGE, Panel
from hpcsim.report.drawing.png import write_png
from hpcsim.report.drawing.shapes import Words
from hpcsim.report.drawing.sheet import Sheet
from hpcsim.report.pages.page import render_page
from hpcsim.report.pages.pictures import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALE,
    WIDTH,
    Picture,
    charts,
    short,
)
from hpcsim.timing import PHASES
from hpcsim.tools.scaling.table import Row

_COLOURS = (GREY, "#000000", PALE, BLUE, GREEN, ORANGE, "#f0e442", "#cc79a7", "#cccccc")


def write_plot(rows: Sequence[Row], title: str, differences: Sequence[str], path: Path, page: Path) -> None:
    """Write a study's figure as a PNG at `path`, and as an HTML `page` with a table of the main numbers."""
    sheet = _figure(rows, title)
    write_png(sheet.drawing(), path, dots_per_inch=200)
    table = {
        f"{row['groups']} \N{MULTIPLICATION SIGN} {row['parts']} ranks": {
            "Seconds": row["wall_seconds"],
            "Speed-up": row["speedup"],
            "Efficiency (%)": round(100 * row["efficiency"]),
            "Peak memory (MB)": round(row["peak_memory_bytes"] / 1e6),
        }
        for row in rows
    }
    text = render_page(
        "scaling.html",
        title=title,
        rows=rows,
        table=table,
        picture=Picture.of(sheet),
        differences=differences,
    )
    page.write_text(text, "utf-8", "replace")


def _figure(rows: Sequence[Row], title: str) -> Sheet:
    """Return the sheet with a study's three charts: speed-up, efficiency, and seconds per phase."""
    sheet, (speedup, efficiency) = charts(2, 2, 2.7)
    sheet.shapes.append(Words(WIDTH / 2, 0, short(title, 90), 11))
    ranks = np.unique([row["ranks"] for row in rows])
    _curves(speedup, rows, lambda row: row["speedup"], ranks / ranks[0])
    speedup.y.label = f"Speed-up over {counted(ranks[0], 'rank')}"
    speedup.y.is_log = True
    _curves(efficiency, rows, lambda row: 100 * row["efficiency"], np.full(len(ranks), 100))
    efficiency.y.label = "Efficiency (%)"
    efficiency.y.span(0, 1.08 * efficiency.y.most)
    left, right = speedup.box.left + 0.3, efficiency.box.right
    _phases(sheet.panel(left, sheet.height + 0.2, right - left, 0.26 * max(len(rows), 3)), rows)
    return sheet


def _curves(panel: Panel, rows: Sequence[Row], height: Callable[[Row], float], ideal: np.ndarray) -> None:
    """Draw each run's `height` against its ranks, with a curve per number of groups and the `ideal` one."""
    ranks = sorted({row["ranks"] for row in rows})
    if crowded := [row["ranks"] for row in rows if row["oversubscribed"]]:
        ends = min(crowded) / 1.1, max(crowded) * 1.1
        panel.boxes(ends, (-EDGE, EDGE), "#e8e8e8", "more ranks than cores")
    panel.line(ranks, ideal, GREY, "ideal", width=1, dashes=DASHED)
    looks = zip(cycle((BLUE, ORANGE, GREEN, "#cc79a7")), cycle(("circle", "square", "diamond")))
    for (label, some), (colour, shape) in zip(_series(rows).items(), looks, strict=False):
        x, y = [row["ranks"] for row in some], [*map(height, some)]
        panel.line(x, y, colour, label)
        panel.marks(x, y, colour, label, size=6, shape=shape)
    panel.x.label, panel.x.is_log, panel.x.ticks = "Ranks", True, {count: str(count) for count in ranks}


def _series(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """Return the rows of each curve by its label: one curve per number of groups, unless no grid is split."""
    if len(rows) > 1 and all(row["parts"] == 1 for row in rows):
        return {"a group per rank": list(rows)}
    return {
        f"{groups} group{'s' if groups > 1 else ''}": [row for row in rows if row["groups"] == groups]
        for groups in sorted({row["groups"] for row in rows})
    }


def _phases(panel: Panel, rows: Sequence[Row]) -> None:
    """Draw a stacked bar for each run, of the mean seconds that its ranks spent in each phase."""
    places, left = -np.arange(len(rows)), np.zeros(len(rows))
    for phase, colour in zip(PHASES, _COLOURS, strict=True):
        right = left + [row[f"{phase}_seconds"] for row in rows]
        panel.boxes(
            (left, right), (places - 0.4, places + 0.4), colour, phase.replace("revert", "back-transform")
        )
        left = right
    panel.name("", "Seconds, mean over the ranks", "Groups x parts")
    panel.x.span(0, 1.02 * left.max())
    panel.y.ticks = {-at: f"{row['groups']} x {row['parts']}" for at, row in enumerate(rows)}
