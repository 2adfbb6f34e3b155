"""The maps of a summary: each block's statistics, tonnes, class and profit."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np

from hpcsim.analysis.block_statistics import (
    STATISTICS,
    among_all_blocks,
    block_statistics,
    means_above,
    probability_name,
    sorted_by_block,
)
from hpcsim.geometry.windows import Window, shape_of, slabs
from hpcsim.model.model import Model, Output
from hpcsim.parallel.layout import in_turn
from hpcsim.parallel.team import Team
from hpcsim.resource.boxes import box_numbers
from hpcsim.resource.classes import COUNTED
from hpcsim.resource.curves import stated_count
from hpcsim.resource.estimate import estimate, estimators
from hpcsim.resource.inventory import Count, Mapper, Tally
from hpcsim.resource.long_section import BlockOre, LongSection, Projected
from hpcsim.resource.means import BlockMeans, diluted_name, weight_titles
from hpcsim.resource.rock import Rock
from hpcsim.resource.selections import Everything, InSitu, MiningUnits
from hpcsim.resource.terms import Terms
from hpcsim.resource.variables import Values, block_values, sources_of
from hpcsim.results.realizations import Realizations

SPECIFICATION_MAP, PROPORTION_MAP = "specification_met", "geology_proportion"
SPACING_MAP, CLASS_MAP = "drill_spacing", "class"
PROFIT_MAP, UNCOUNTED_PROFIT_MAP, DESTINATION_MAP = "expected_profit", "uncounted_profit", "destination"
DESTINATIONS = ("waste", "plant")
BYTES_PER_VALUE = 24  # Of the statistics: a value, its sorted copy, and a formula's temporaries.

Maps = dict[str, np.ndarray]  # Each is [..., block] over a window.
Write = Callable[[Window, Maps], None]


class _Found(NamedTuple):
    maps: Maps
    kriged: list[Tally]
    unweighed: float
    ore: Projected | None


@dataclass(eq=False)
class MeanMaps(Mapper):
    """The maps that are means of weighed rock, and the kriged estimate with its own tonnes and metal."""

    realizations: Realizations
    terms: Terms
    write: Write
    section: LongSection | None = None  # It gets the ore at the main cutoff.
    unweighed: float = 0.0  # The parts of blocks, in all realizations, that have grades and no density.
    counts: dict[str, Count] = field(init=False)  # Of the curves of each variable that has an estimate,
    sums: dict[str, np.ndarray] = field(init=False)  # and their totals.

    def __post_init__(self) -> None:
        self.model = self.realizations.model
        self.estimators = estimators(self.model)
        self.counts = {name: stated_count(self.terms, name) for name in estimated(self.terms, self.model)}
        self.sums = {name: each.zeros(1) for name, each in self.counts.items()}

    def of_window(self, window: Window, rocks: Iterator[Rock]) -> _Found:
        terms, names, ore = self.terms, [*self.terms.variables], None
        if self.section:
            ore = BlockOre(prod(shape_of(window)), InSitu(terms.primary, [terms.main_cutoff]))
            rocks = ore.counting(rocks)
        means = BlockMeans(
            self.model, terms.weights, window, rocks, names, terms.ore if names else Everything()
        )
        maps = {diluted_name(name): means.amounts(name).grade for name in names}
        if names:
            weights = means.weight_maps()
            maps |= {name: weights[name] for name in weight_titles(terms.weights, terms.has_wall)}
        rock_types = means.rock_types if self.realizations.counts_nodes else self._commonest_shares(window)
        if rock_types is not None:
            maps[PROPORTION_MAP] = rock_types
        kriged = estimate(self.estimators, self.model.domains, window, rock_types)
        estimates = Values(terms.variables, kriged.__getitem__)
        maps |= {f"{name}_estimate": estimates[name] for name in self.counts}
        tallies = _tally_estimate(means, estimates, self.counts) if self.counts else []
        seen = (
            self.section.project(self.model.domains.active, window, ore.sums)
            if self.section and ore
            else None
        )
        return _Found(maps | self._profit_maps(window, means), tallies, means.unweighed, seen)

    def keep(self, window: Window, found: _Found) -> None:
        self.write(window, found.maps)
        self.unweighed += found.unweighed
        if self.section and found.ore:
            self.section.add(found.ore)
        for tally, sums in zip(found.kriged, self.sums.values(), strict=True):
            tally.add_to(sums)

    def _commonest_shares(self, window: Window) -> np.ndarray:
        """Return the share of the realizations in which each type is a block's commonest: [type, block]."""
        codes = self.realizations.read(Output("category"), window).reshape(-1, np.prod(shape_of(window)))
        shares = [(codes == code).mean(axis=0) for code in range(len(self.model.domains.names))]
        return np.where(codes[0] < 0, np.nan, shares).astype(np.float32)

    def _profit_maps(self, window: Window, means: BlockMeans) -> Maps:
        """Return what all of each block's rock would earn at the plant, and where its unit had best go."""
        if not (prices := self.terms.prices):
            return {}
        rock, units = means.amounts(prices.variable), box_numbers(window, self.terms.weights.unit)
        is_left = np.bincount(means.portions.places, minlength=means.blocks) > 0
        profit = np.where(is_left, rock.metal - prices.cost * rock.tonnes, np.nan)
        maps = {DESTINATION_MAP: np.where(is_left, np.bincount(units, np.nan_to_num(profit))[units] > 0, -1)}
        if not self.terms.counting:
            return maps | {PROFIT_MAP: profit}
        counted, uncounted = _counted_shares(means, self.terms)
        return maps | {
            PROFIT_MAP: np.where(counted > 0, profit * counted, np.nan),
            UNCOUNTED_PROFIT_MAP: np.where(uncounted > 0, profit * uncounted, np.nan),
        }


def _counted_shares(means: BlockMeans, terms: Terms) -> np.ndarray:
    """Return the shares [2, block] of each block's rock that count towards money, and that do not."""
    rock = means.as_rock(Values({}, Maps().__getitem__), {})
    count = Count([], terms.counting, MiningUnits(terms.primary, [], terms.weights.unit))
    parts, labels, shares = count.pieces(rock)
    is_counted = labels < (COUNTED if terms.classes else 1)  # The labels inside the constraint come first.
    places, tonnes = rock.parts.places[parts], rock.tonnes[0, parts] * shares
    found = np.array([np.bincount(places, tonnes * own, means.blocks) for own in (is_counted, ~is_counted)])
    with np.errstate(invalid="ignore"):
        return found / found.sum(axis=0)


def estimated(terms: Terms, model: Model) -> list[str]:
    """Return the variables that have a kriged estimate."""
    kriged = {name for each in estimators(model) for name in each.values}
    return [name for name in terms.variables if sources_of(terms.variables, name) <= kriged]


def _tally_estimate(means: BlockMeans, estimates: Values, counts: Mapping[str, Count]) -> list[Tally]:
    """Count the estimate as one more realization.

    Kriging can give values that no realization has, such as negative ones, at which a formula may fail. So
    a formula's estimate is taken as a plain grade, which is NaN there.
    """
    rock = means.as_rock(
        estimates, {name: replace(each, formula=None) for name, each in estimates.variables.items()}
    )
    tallies = [each.tally(rock) for each in counts.values()]
    rock.release()
    return tallies


def map_statistics(
    realizations: Realizations, terms: Terms, team: Team | None, memory: float, write: Write
) -> None:
    """Have rank 0 `write` each block's statistics over the realizations, and its class, tile by tile."""
    model = realizations.model
    per_value = BYTES_PER_VALUE + 4 * len(terms.variables)
    most = max(int(memory // (per_value * model.ensemble.realizations)), 1)

    def of_tile(tile: Window) -> Maps:
        found = [*map(partial(_statistics, realizations, terms), slabs(tile, most))]
        return {name: np.concatenate([each[name] for each in found], axis=-1) for name in found[0]}

    tiles = (window for _, window, _ in model.domains.active.tiles())
    for tile, maps in in_turn(team, tiles, of_tile):
        is_active = model.domains.active.read(tile).ravel()
        maps = {name: among_all_blocks(values, is_active) for name, values in maps.items()}
        if classes := terms.classes:
            maps |= {
                SPACING_MAP: classes.spacing.read(tile).ravel(),
                CLASS_MAP: classes.stated.read(tile).ravel(),
            }
        write(tile, maps)


def _statistics(realizations: Realizations, terms: Terms, window: Window) -> Maps:
    """Return the maps [..., active block] of a window."""
    places = np.flatnonzero(realizations.model.domains.active.read(window))
    values, maps = block_values(realizations, terms.variables, window, places=places), Maps()
    is_met, is_known = np.ones((1, 1), bool), np.zeros(len(places), bool)
    for name, cutoffs in terms.cutoffs.items():
        own = values.checked(name, realizations.grid, window, places)
        found = block_statistics(ordered := sorted_by_block(own), cutoffs.values)
        maps |= {f"{name}_{statistic}": each for statistic, each in zip(STATISTICS, found, strict=False)}
        if realizations.model.categories.is_drawn:
            maps[f"{name}_presence"] = found[len(STATISTICS)]
        maps[probability_name(name)] = found[len(STATISTICS) + 1 :]
        maps[f"{name}_mean_above"] = means_above(ordered, cutoffs.values.astype(np.float32))
        del ordered
        if limits := terms.specification.get(name):
            is_met, is_known = is_met & limits.are_met(own), is_known | ~np.isnan(found[0])
    if terms.specification:
        maps[SPECIFICATION_MAP] = np.where(is_known, is_met.mean(axis=0), np.nan)
    return maps
