"""A report's own pit shell and stopes, laid out for the page and the terminal."""

from typing import NamedTuple

import numpy as np

from hpcsim.errors import counted, rounded
from hpcsim.report.pages.risk_tables import MEAN_AND_RANGE, PageTable, headed, percent, ranged
from hpcsim.report.pages.scales import Scales, tonnage_unit
from hpcsim.resource.designs import Design
from hpcsim.resource.figures import figures
from hpcsim.resource.shell import SHELL, SHELL_PROBABILITY, Shell
from hpcsim.resource.stopes import GEOMETRY, STOPE_MAP, Stopes

DESIGN_TITLES = {SHELL: "Pit shell", SHELL_PROBABILITY: "Chance of being mined", STOPE_MAP: "Share in stopes"}


class ShownDesign(NamedTuple):
    """A pit shell or a set of stopes as it is shown: a title, a table and a remark below that."""

    name: str
    title: str
    table: PageTable
    remark: str  # What the table's figures stand for.


def shown_design(design: Design, scales: Scales) -> ShownDesign:
    """Return the title, the table and the remark for a pit shell or for stopes."""
    if isinstance(design, Shell):
        return _shown_shell(design)
    assert isinstance(design, Stopes)
    return _shown_stopes(design, scales)


def _shown_shell(shell: Shell) -> ShownDesign:
    pits = [*shell.pits.values(), shell.hindsight]
    values, ore, waste, ratios = np.stack([each.figures for each in pits], axis=-1)
    money, tonnes = tonnage_unit(values[0], ""), tonnage_unit(ore[0], "t")
    groups = {
        headed("Value", money.name): ranged(values / money.size, MEAN_AND_RANGE),
        "Chance of a loss": {"Mean": percent(np.array([each.loss_chance for each in pits]))},
        headed("Ore", tonnes.name): ranged(ore / tonnes.size, MEAN_AND_RANGE),
        headed("Waste", tonnes.name): ranged(waste / tonnes.size, ["Mean"]),
        "Strip ratio": ranged(ratios, MEAN_AND_RANGE),
    }
    rows = [
        ("The shell" if factor == 1 else f"For {factor:.0%} of the price")
        + (", at the edge" if faces else "")
        for factor, faces in shell.at_edge.items()
    ]
    if shell.is_empty:
        title = "Pit shell: no pit pays"
    elif faces := shell.at_edge[1]:
        title = f"Pit shell, cut short by the edge of the grid ({', '.join(faces)})"
    else:
        title = "Optimal pit shell"
    remark = (
        "Every pit is valued at the price itself, and is not discounted. "
        "With hindsight each realization has its own pit, whose value no mine can reach."
    )
    if any(shell.at_edge.values()):
        remark += " A pit at the edge of the grid might grow on a larger one."
    return ShownDesign(shell.name, title, PageTable("", [*rows, "With hindsight"], groups, "Mean"), remark)


def _shown_stopes(stopes: Stopes, scales: Scales) -> ShownDesign:
    groups = {}
    if "value" in stopes.totals:
        money = tonnage_unit(stopes.totals["value"], "")
        groups[headed("Value", money.name)] = ranged(
            figures(stopes.totals["value"][None]) / money.size, MEAN_AND_RANGE
        )
    tonnes = figures(stopes.totals["tonnes"][None]) / scales.tonnes.size
    groups[headed(scales.amount, scales.tonnes.name)] = ranged(tonnes, MEAN_AND_RANGE)
    remark = "No stope pays."
    if not stopes.is_empty:
        widths, weights = stopes.geometry[:, GEOMETRY.index("width")], stopes.figures["tonnes"][0]
        groups["True width"] = {"Mean": [rounded(widths.mean(), 3)]}
        groups["Chance of a loss"] = {"Mean": percent(np.average(stopes.loss_chances, weights=weights)[None])}
        remark = (
            f"Widths run from {rounded(widths.min(), 3)} to {rounded(widths.max(), 3)}, with the overbreak. "
            "The chance is that of a single stope, as a mean by tonnes."
        )
    table = PageTable("", [counted(len(stopes.geometry), "stope")], groups, "Mean")
    return ShownDesign(stopes.name, "Stopes", table, remark)
