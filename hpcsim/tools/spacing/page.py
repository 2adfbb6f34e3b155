"""The page of a spacing study."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np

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
from hpcsim.resource.figures import CONFIDENCE
from hpcsim.tools.drilling import describe_direction
from hpcsim.tools.spacing.figures import (
    CLASSES,
    SpacingRow,
    classification,
    describe_ore,
    missing_limits,
    volumes_key,
    widest,
)
from hpcsim.tools.spacing.preparation import PreparedStudy


def spacing_page(title: str, study: PreparedStudy, rows: Sequence[SpacingRow], journal: Journal) -> str:
    """Return the page as HTML. The variable that chooses the ore comes first."""
    trials, terms = study.trials, study.trials.test.terms
    names = dict.fromkeys([terms.primary, *terms.variables])
    own = {name: [row for row in rows if row.variable == name] for name in names}
    return render_page(
        "spacing.html",
        title=title,
        study=trials,
        terms=terms,
        direction=describe_direction(study.pattern.direction),
        ore=describe_ore(terms.primary, trials.test.cutoff),
        rows=own,
        classes=list(CLASSES.items()),
        widest={name: [widest(rows, name, each.name) for each in trials.boxes] for name in own},
        keys={name: classification(rows, name) for name in own},
        volumes=volumes_key(rows, terms.primary),
        missing={name: missing_limits(rows, name) for name in own},
        pictures={name: _curves(name, some, trials.model.grid.units) for name, some in own.items()},
        spacings=sorted(study.meshes),
        journal=journal.entries,
    )


@picture
def _curves(name: str, rows: Sequence[SpacingRow], units: str) -> Sheet:
    """Plot the chances of the ore's tonnes, grade and metal against the spacing, with a line per volume."""
    sheet, panels = charts(3, columns=3, height=2.8)
    across = f"Drill spacing ({units})" if units else "Drill spacing"
    chances = 100 * np.array(
        [(row.tonnes_within_15, row.grade_within_15, row.metal_within_15) for row in rows]
    )
    volumes, spacings = np.array([row.volume for row in rows]), np.array([row.spacing for row in rows])
    titles = "Ore's tonnes", f"{short(name)}: grade", f"{short(name)}: metal"
    for panel, title, percents in zip(panels, titles, chances.T, strict=True):
        looks = zip(cycle((BLUE, ORANGE, GREEN)), cycle(("circle", "square", "triangle", "diamond")))
        for volume, (colour, marker) in zip(dict.fromkeys(volumes.tolist()), looks, strict=False):
            panel.line(spacings[own := volumes == volume], percents[own], colour, volume)
            panel.marks(spacings[own], percents[own], colour, volume, size=6, shape=marker)
        panel.name(title, across, "Chance of being within 15% (%)")
        panel.line([-EDGE, EDGE], 100 * CONFIDENCE, GREY, "90%", width=1, dashes=DASHED)
        panel.x.low = 0
        panel.y.span(max(np.nanmin(chances, initial=100 * CONFIDENCE) - 5, 0), 100)
    return sheet
