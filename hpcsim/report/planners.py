"""Which maps of summary.nc a mine planner should use, and which of them multiply out to the stated metal."""

import json

from hpcsim.analysis.block_statistics import probability_name
from hpcsim.model.model import Model
from hpcsim.resource import maps
from hpcsim.resource.localized import localized_name
from hpcsim.resource.means import DILUTED_TONNAGE, TONNAGE, VOLUME, diluted_name, weight_titles
from hpcsim.resource.terms import Terms
from hpcsim.results.export.source import PLANNING_COLUMNS, PLANNING_NOTE, layer_name

_RISK = ("mean", "p10", "p90")


def weighing_maps(terms: Terms, name: str, is_localized: bool) -> list[str]:
    """Return the maps whose product is the mass that a variable's localized or diluted map is a grade of.

    There are none where that is the volume of all a block's rock, which no map has.
    """
    takes_wall = terms.has_wall and (terms.has_mining_units or not is_localized)
    if terms.weights.density:
        rock = DILUTED_TONNAGE if takes_wall else TONNAGE
    elif takes_wall:
        return []
    else:
        rock = VOLUME
    if mass := terms.variables[name].mass:
        return [rock, (localized_name if is_localized else diluted_name)(mass)]
    return [rock]


def planning_attributes(terms: Terms, model: Model) -> dict[str, str]:
    """Return the attributes that name a summary's columns for planners, and say how to get its metal."""
    if not terms.variables:
        return {}
    grades = {name: _planned_grade(terms, model, name) for name in terms.variables}
    columns = [each.name for each in maps.mapped_groupings(terms)]
    optional = {
        maps.CLASS_MAP: terms.classes,
        **{name: True for design in terms.designs for name in design.maps},
        maps.CONSTRAINT_MAP: maps.constraint_cuts_blocks(terms),
        maps.DESTINATION_MAP: terms.prices,
        maps.PROPORTION_MAP: model.categories.is_drawn,
    }
    columns += [*filter(optional.get, optional), *weight_titles(terms.weights, terms.has_wall)]
    for name, grade in grades.items():
        columns += [grade, *(f"{name}_{statistic}" for statistic in _RISK)]
    columns.append(layer_name(probability_name(terms.primary), terms.main_cutoff))
    if terms.specification:
        columns.append(maps.SPECIFICATION_MAP)
    note = f"The grades to plan on are {', '.join(grades.values())}."
    if masses := weighing_maps(terms, terms.primary, bool(terms.panel)):
        note += f" They go with the column {masses[0]}."
    if products := [*dict.fromkeys(grades[each.mass] for each in terms.variables.values() if each.mass)]:
        own = products[0] if len(products) == 1 else f"its own one of {', '.join(products)}"
        note += f" A grade of {'the' if len(products) == 1 else 'a'} product also goes with {own}."
    return {PLANNING_COLUMNS: json.dumps([*dict.fromkeys(columns)]), PLANNING_NOTE: note}


def _planned_grade(terms: Terms, model: Model, name: str) -> str:
    """Return the map of a variable to plan on: the localized one, or else a mean that keeps the metal."""
    if terms.panel:
        return localized_name(name)
    follows_units = terms.has_mining_units and terms.variables[name].formula
    if maps.plain_means_keep_metal(model, terms.weights, terms.is_depleted) and not follows_units:
        return f"{name}_mean"
    return diluted_name(name)
