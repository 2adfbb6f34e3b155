"""The page of a spacing study."""

from collections.abc import Sequence
from itertools import cycle
from statistics import NormalDist

from hpcsim.journal import Journal
from hpcsim.report.drawing.panel import DASHED, EDGE
from hpcsim.report.drawing.sheet import Sheet
from hpcsim.report.pages.page import render_page
from hpcsim.report.pages.pictures import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    charts,
    picture,
    short,
)
from hpcsim.resource.figures import CONFIDENCE, TOLERANCE
from hpcsim.tools.spacing.figures import CLASSES, Row, classification, widest
from hpcsim.tools.spacing.trials import Trials

NORMAL_CV = TOLERANCE / NormalDist().inv_cdf((1 + CONFIDENCE) / 2)


def spacing_page(title: str, study: Trials, rows: Sequence[Row], journal: Journal) -> str:
    model = study.model
    own = {name: [row for row in rows if row.variable == name] for name in model.units}
    return render_page(
        "spacing.html",
        title=title,
        study=study,
        rows=own,
        classes=list(CLASSES.items()),
        widest={name: [widest(rows, name, each.name) for each in study.volumes] for name in own},
        keys={name: classification(rows, name) for name in own},
        pictures={name: _curves(name, some, model.grid.units) for name, some in own.items()},
        spacings=sorted({row.spacing for row in rows}),
        normal_cv=NORMAL_CV,
        journal=journal.entries,
    )


@picture
def _curves(name: str, rows: Sequence[Row], units: str) -> Sheet:
    sheet, (spread, chance) = charts(2, columns=2, height=2.8)
    looks = zip(cycle((BLUE, ORANGE, GREEN)), cycle(("circle", "square", "triangle", "diamond")))
    for volume, (colour, marker) in zip(dict.fromkeys(row.volume for row in rows), looks, strict=False):
        own = [row for row in rows if row.volume == volume]
        for panel, shares in ((spread, [row.cv for row in own]), (chance, [row.within_15 for row in own])):
            spacings, percents = [row.spacing for row in own], [100 * each for each in shares]
            panel.line(spacings, percents, colour, volume)
            panel.marks(spacings, percents, colour, volume, size=6, shape=marker)
    across = f"Drill spacing ({units})" if units else "Drill spacing"
    spread.name(f"{short(name)}: uncertainty of a volume's grade", across, "Coefficient of variation (%)")
    chance.name(f"{short(name)}: chance of being within 15%", across, "Chance (%)")
    for panel, limit in ((spread, NORMAL_CV), (chance, CONFIDENCE)):
        panel.line([-EDGE, EDGE], 100 * limit, GREY, "15% at 90%", width=1, dashes=DASHED)
        panel.x.low = 0
    spread.y.span(0, 1.08 * spread.y.most)
    chance.y.span(max(chance.y.least - 5, 0), 100)
    return sheet
