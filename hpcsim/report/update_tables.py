"""What `hpcsim update` prints: the old result's figures beside the new one's."""

from collections.abc import Mapping, Sequence

import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.report.pages.risk_tables import MEAN_AND_RANGE, headed, ranged
from hpcsim.report.pages.scales import amount_name, metal_unit, tonnage_unit
from hpcsim.report.pages.statement_tables import cutoff_titles, describe_basis
from hpcsim.report.terminal import print_columns
from hpcsim.resource.figures import figures
from hpcsim.resource.inventory import Inventory
from hpcsim.resource.terms import Terms


def print_ore_change(old: Inventory, new: Inventory, terms: Terms, designs: Sequence[str]) -> None:
    """Print the ore of two inventories at the main cutoff. Any `designs` were left out of both.

    Automatic cutoffs differ between two results, so with those all the ground is taken.
    """
    level, base = int(not terms.cutoffs[terms.primary].are_automatic), terms.weights.tonnes_unit
    found = {
        name: np.array([each.of(name)[level].figures for each in (old, new)]) for name in terms.variables
    }
    tonnes = found[terms.primary][:, 0]
    unit = tonnage_unit(tonnes[:, 0], base)
    rows = {headed(amount_name(base), unit.name): tonnes / unit.size}
    for name in sorted(found, key=lambda name: name != terms.primary):
        units, asked, (_, grade, metal) = (
            terms.variables[name].units,
            terms.metal_units.get(name),
            found[name].swapaxes(0, 1),
        )
        unit = metal_unit(metal[:, 0], base, units, asked)
        rows |= {headed(f"{name} grade", units): grade, headed(f"{name} metal", unit.name): metal / unit.size}
    ore = f"Ore with {cutoff_titles(terms)[0]}" if level else "All the ground, with no cutoff"
    without = f", without the {' and '.join(designs)}" if designs else ""
    _print_means(f"{ore}, in {describe_basis(terms)}{without}", rows)


def print_volume_change(names: Sequence[str], old: np.ndarray, new: np.ndarray, grid: Grid) -> None:
    """Print the rock types' volumes [realization, type] in two results."""
    base = (grid.units or "units") + "²³"[grid.dimension - 2]
    unit = tonnage_unit(new, base)
    found = np.array([figures(each.T / unit.size) for each in (old, new)])
    title = headed(f"{amount_name(base)} of the rock types", unit.name)
    _print_means(title, {name: found[..., code] for code, name in enumerate(names)})


def _print_means(title: str, rows: Mapping[str, np.ndarray]) -> None:
    """Print each row's old and new statistics [old or new, FIGURES], and the change of its mean."""
    old, new = np.moveaxis(np.array([*rows.values()]), 0, -1)
    columns = [["", *rows]]
    for side, found in {"Old": old, "New": new}.items():
        own = ranged(found, MEAN_AND_RANGE)
        columns += [[side if heading == "Mean" else heading, *cells] for heading, cells in own.items()]
    pairs = zip(old[0].tolist(), new[0].tolist(), strict=True)
    changes = [
        f"{after / before - 1:+z.1%}" if before > 0 and after >= 0 else "\N{EN DASH}"
        for before, after in pairs
    ]
    print_columns(title, [*columns, ["Change", *changes]])
