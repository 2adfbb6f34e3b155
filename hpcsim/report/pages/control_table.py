"""What grade control loses, laid out for the page and the terminal."""

import numpy as np

from hpcsim.report.pages.risk_tables import MEAN_AND_RANGE, PageTable, headed, percent, ranged
from hpcsim.report.pages.scales import Scales, tonnage_unit
from hpcsim.resource.control_losses import ControlLosses
from hpcsim.resource.figures import figures
from hpcsim.resource.terms import Terms
from hpcsim.units import describe_lengths


def control_table(losses: ControlLosses, terms: Terms, scales: Scales) -> PageTable:
    """Return the table that compares each grade-control mesh with perfect selection, at the main cutoff."""
    main, choices = terms.cutoffs[terms.primary].main, (losses.perfect, *losses.meshes)
    tonnes, grades, _ = np.stack([each.ore.figures[..., main] for each in choices], axis=-1)
    lost, milled, profit = (
        figures(np.array([getattr(each, name)[main] for each in choices]))
        for name in ("lost", "milled", "profit")
    )
    mass, grade, metal = scales.of_variable(terms.primary)
    money = tonnage_unit(profit[0], "") if terms.prices else metal
    groups = {
        headed("Profit" if terms.prices else "Metal over the cutoff", money.name): ranged(
            profit / money.size, MEAN_AND_RANGE
        ),
        "Of perfect": {"Mean": percent(np.array([losses.profit_shares(each)[main] for each in choices]))},
        headed("To the plant", mass.name): ranged(tonnes / mass.size, ["Mean"]),
        headed(terms.primary, grade.name): ranged(grades, ["Mean"]),
        headed("Ore lost", mass.name): ranged(lost / mass.size, ["Mean"]),
        headed("Waste milled", mass.name): ranged(milled / mass.size, ["Mean"]),
    }
    rows = [
        f"{describe_lengths(each.spacing)}{', as stated' if each.spacing == losses.own else ''}"
        for each in losses.meshes
    ]
    return PageTable("Mesh", ["Perfect selection", *rows], groups, "Mean")
