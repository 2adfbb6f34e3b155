"""The plot of a scaling study: speed-up, efficiency and time per phase."""

import base64
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from hpcsim.report.pages.page import render_page
from hpcsim.report.pages.pictures import BLUE, GREEN, GREY, ORANGE, PALE, WIDTH, picture, short
from hpcsim.timing import PHASES
from hpcsim.tools.scaling.table import Row

_COLOURS = (GREY, "#000000", PALE, BLUE, GREEN, ORANGE, "#f0e442", "#cc79a7", "#cccccc")


def write_plot(rows: Sequence[Row], title: str, differences: Sequence[str], path: Path, page: Path) -> None:
    """As a picture, and on a page with the main figures."""
    drawn = _figure(rows, title)
    path.write_bytes(base64.b64decode(drawn.address.partition(",")[2]))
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
        "scaling.html", title=title, rows=rows, table=table, picture=drawn, differences=differences
    )
    page.write_text(text, "utf-8", "replace")


@picture
def _figure(rows: Sequence[Row], title: str) -> Figure:
    bars = 0.9 + 0.26 * max(len(rows), 3)
    figure = Figure((WIDTH, 3.6 + bars))
    figure.suptitle(short(title, 90))
    axes = figure.subplot_mosaic("se;pp", height_ratios=[3, bars - 0.5])
    ranks = np.unique([row["ranks"] for row in rows])
    _curves(axes["s"], rows, "speedup", ranks / ranks[0])
    axes["s"].set_yscale("log", base=2)
    axes["s"].yaxis.set_major_formatter("{x:g}")
    axes["s"].set_ylabel(f"Speed-up over {ranks[0]} rank{'s' * int(ranks[0] > 1)}")
    axes["s"].legend()
    _curves(axes["e"], rows, "efficiency", np.ones(len(ranks)))
    axes["e"].set(ylabel="Efficiency", ylim=(0, 1.08 * max(row["efficiency"] for row in rows)))
    axes["e"].yaxis.set_major_formatter(PercentFormatter(1))
    _phases(axes["p"], rows)
    return figure


def _curves(axes: Axes, rows: Sequence[Row], column: str, ideal: np.ndarray) -> None:
    ranks = sorted({row["ranks"] for row in rows})
    axes.plot(ranks, ideal, "--", color=GREY, linewidth=1, label="ideal")
    for number, (label, some) in enumerate(_series(rows).items()):
        style = "osD^v"[number % 5] + "-"
        colour = (BLUE, ORANGE, GREEN, "#cc79a7")[number % 4]
        axes.plot([row["ranks"] for row in some], [row[column] for row in some], style, c=colour, label=label)
    if crowded := [row["ranks"] for row in rows if row["oversubscribed"]]:
        ends = min(crowded) / 1.1, max(crowded) * 1.1
        axes.axvspan(*ends, color="#e8e8e8", zorder=0, label="more ranks than cores")
    axes.set_xscale("log", base=2)
    axes.set_xticks(ranks, map(str, ranks))
    axes.minorticks_off()
    axes.set_xlabel("Ranks")


def _series(rows: Sequence[Row]) -> dict[str, list[Row]]:
    if len(rows) > 1 and all(row["parts"] == 1 for row in rows):
        return {"a group per rank": list(rows)}
    return {
        f"{groups} group{'s' * (groups > 1)}": [row for row in rows if row["groups"] == groups]
        for groups in sorted({row["groups"] for row in rows})
    }


def _phases(axes: Axes, rows: Sequence[Row]) -> None:
    labels, left = [f"{row['groups']} x {row['parts']}" for row in rows], np.zeros(len(rows))
    for phase, colour in zip(PHASES, _COLOURS, strict=True):
        seconds = np.array([row[f"{phase}_seconds"] for row in rows])
        axes.barh(labels, seconds, left=left, color=colour, label=phase.replace("revert", "back-transform"))
        left = left + seconds
    axes.invert_yaxis()
    axes.set(xlabel="Seconds, mean over the ranks", ylabel="Groups x parts", xlim=(0, 1.02 * left.max()))
    axes.legend(ncols=len(PHASES), loc="lower center", bbox_to_anchor=(0.5, 1), columnspacing=1.2)
