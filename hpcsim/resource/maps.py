"""The maps of a summary: each block's statistics, tonnes, class and profit."""

from collections.abc import Callable, Iterator, Mapping, Sequence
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
from hpcsim.geometry.windows import Window, block_numbers, shape_of, slabs
from hpcsim.model.model import Model, Output
from hpcsim.parallel.layout import in_turn
from hpcsim.parallel.team import Team
from hpcsim.resource.boxes import box_numbers
from hpcsim.resource.classes import COUNTED
from hpcsim.resource.curves import stated_count
from hpcsim.resource.estimate import estimate, estimators
from hpcsim.resource.ground import MinableGround
from hpcsim.resource.groupings import OUTSIDE, Grouping
from hpcsim.resource.inventory import Count, Mapper, Tally
from hpcsim.resource.long_section import BlockOre, LongSection, Projected
from hpcsim.resource.means import BlockMeans, diluted_name, weight_titles
from hpcsim.resource.parts import Parts, graded_codes
from hpcsim.resource.rock import Rock
from hpcsim.resource.selections import Everything, InSitu, MiningUnits
from hpcsim.resource.shell import SHELL
from hpcsim.resource.terms import Terms
from hpcsim.resource.variables import Values, block_values, sources_of
from hpcsim.resource.weights import DomainDensity, VariableDensity, Weights
from hpcsim.results.export.part_lists import PART_MEANS, PART_STATISTICS, part_arrays
from hpcsim.results.realizations import Realizations
from hpcsim.results.recorded import RecordedResult

SPECIFICATION_MAP, PROPORTION_MAP = "specification_met", "geology_proportion"
SPACING_MAP, CLASS_MAP = "drill_spacing", "class"
CONSTRAINT_MAP = "constraint_share"
PROFIT_MAP, UNCOUNTED_PROFIT_MAP, DESTINATION_MAP = "expected_profit", "uncounted_profit", "destination"
DESTINATIONS = ("waste", "plant")
BYTES_PER_VALUE = 24  # The statistics hold a value, its sorted copy, and a formula's temporaries.

Maps = dict[str, np.ndarray]  # Each is [..., block] over a window, or is `listed` for some of its parts.
Write = Callable[[Window, Maps], None]


class _Found(NamedTuple):
    """The maps of one window, with its sums of the kriged estimate and its ore on the long section."""

    maps: Maps
    kriged: list[Tally]
    unweighed: float
    ore: Projected | None


@dataclass(eq=False)
class MeanMaps(Mapper):
    """The maker of the summary's maps of mean tonnes, grade and profit, and of the kriged estimate.

    It also counts the tonnes and the metal of that estimate.
    """

    realizations: Realizations
    terms: Terms
    write: Write
    section: LongSection | None = None  # It gets the ore at the main cutoff.
    unweighed: float = 0.0  # The parts of blocks, in all realizations, that have grades and no density.
    counts: dict[str, Count] = field(init=False)  # What is counted for each estimated variable's curves.
    sums: dict[str, np.ndarray] = field(init=False)  # The running totals of those counts.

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
            maps |= self._label_maps(means) | self._part_means(means, [*maps])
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

    def _label_maps(self, means: BlockMeans) -> Maps:
        """Return maps of the zone and the period with most of each block's tonnes.

        Where the constraint may cut blocks, there is also a map of each block's share within it.
        """
        terms, maps = self.terms, Maps()
        for grouping in mapped_groupings(terms):
            places, labels, tonnes = _labelled_tonnes(means, terms, [grouping], terms.has_mining_units)
            count = len(grouping.labels)
            keys, pieces = np.unique(places * count + labels, return_inverse=True)
            keys = keys[np.lexsort((-np.bincount(pieces, tonnes), keys // count))]
            blocks, largest = np.unique(keys // count, return_index=True)
            maps[grouping.name] = np.full(means.blocks, -1, np.int32)
            maps[grouping.name][blocks] = keys[largest] % count
        if constraint_cuts_blocks(terms):
            places, labels, tonnes = _labelled_tonnes(means, terms, terms.within, terms.has_mining_units)
            maps[CONSTRAINT_MAP] = _shares(places, tonnes, labels == 0, means.blocks)[0]
        return maps

    def _part_means(self, means: BlockMeans, names: Sequence[str]) -> Maps:
        """Return the maps with these `names` for each portion of the blocks that have several."""
        places, kinds, _, _ = means.portions
        if not (is_cut := np.bincount(places)[places] > 1).any():
            return {}
        blocks, own = block_numbers(self.model.grid, means.window)[places], means.portion_maps()
        return part_arrays(
            PART_MEANS, blocks[is_cut], kinds[is_cut], {name: own[name].values[is_cut] for name in names}
        )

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
    places, labels, tonnes = _labelled_tonnes(means, terms, terms.counting, takes_wall=True)
    is_counted = labels < (COUNTED if terms.classes else 1)  # The labels inside the constraint come first.
    return _shares(places, tonnes, is_counted, means.blocks)


def _labelled_tonnes(
    means: BlockMeans, terms: Terms, by: Sequence[Grouping], takes_wall: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Divide the mean rock `by` some groupings, and return each piece's block, label and tonnes."""
    rock = means.as_rock(Values({}, Maps().__getitem__), {})
    count = Count([], by, MiningUnits(terms.primary, [], terms.weights.unit, takes_wall))
    parts, labels, shares = count.pieces(rock)
    return rock.parts.places[parts], labels, rock.tonnes[0, parts] * shares


def _shares(places: np.ndarray, tonnes: np.ndarray, is_chosen: np.ndarray, blocks: int) -> np.ndarray:
    """Return the shares [2, block] of the blocks' tonnes in the chosen pieces, and in the other pieces."""
    found = np.array([np.bincount(places, tonnes * own, blocks) for own in (is_chosen, ~is_chosen)])
    with np.errstate(invalid="ignore"):
        return found / found.sum(axis=0)


def mapped_groupings(terms: Terms) -> list[Grouping]:
    """Return the groupings that get a map in the summary: the user's zones, and the periods."""
    has_own_zones = terms.zones and {*terms.zones.labels} - {OUTSIDE, *(each.name for each in terms.designs)}
    return [*filter(None, [terms.zones if has_own_zones else None, terms.periods])]


def constraint_cuts_blocks(terms: Terms) -> bool:
    """Return whether the resource is a zone that may have only some of a block, as a shell never has."""
    is_shell = terms.constraint == SHELL and any(each.name == SHELL for each in terms.designs)
    return bool(terms.within) and not is_shell


def plain_means_keep_metal(model: Model, weights: Weights, is_depleted: bool) -> bool:
    """Return whether a block's tonnes times the plain mean of its realizations is sure to be its metal."""
    density, nodes = weights.density, model.domains.nodes
    if weights.ground.has_wall(model) or weights.has_products or isinstance(density, VariableDensity):
        return False
    if not (model.categories.is_drawn or (nodes and nodes.has_contact.count)):
        return True
    if isinstance(density, DomainDensity):
        return not is_depleted and len({*density.by_code[graded_codes(model)]}) == 1
    return not (is_depleted or density)


def estimated(terms: Terms, model: Model) -> list[str]:
    """Return the names of the variables that have a kriged estimate."""
    kriged = {name for each in estimators(model) for name in each.values}
    return [name for name in terms.variables if sources_of(terms.variables, name) <= kriged]


def _tally_estimate(means: BlockMeans, estimates: Values, counts: Mapping[str, Count]) -> list[Tally]:
    """Return the sums of each of the `counts` for the kriged estimate, taken as one realization.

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
    has_parts = isinstance(realizations, RecordedResult) and realizations.has_cut_grades
    ground = (
        MinableGround.of(model)
        if has_parts and model.has_cut_blocks and not model.categories.is_drawn
        else None
    )

    def of_tile(tile: Window) -> tuple[Maps, Maps]:
        blocks = _joined([_block_statistics(realizations, terms, each) for each in slabs(tile, most)])
        if not ground:
            return blocks, {}
        windows = slabs(tile, max(most // int(np.bincount(ground.division.read(tile).places).max()), 1))
        return blocks, _joined([_part_statistics(realizations, terms, ground, each) for each in windows])

    tiles = (window for _, window, _ in model.domains.active.tiles())
    for tile, (maps, parts) in in_turn(team, tiles, of_tile):
        is_active = model.domains.active.read(tile).ravel()
        maps = {name: among_all_blocks(values, is_active) for name, values in maps.items()}
        if classes := terms.classes:
            maps |= {
                SPACING_MAP: classes.spacing.read(tile).ravel(),
                CLASS_MAP: classes.stated.read(tile).ravel(),
            }
        write(tile, maps | parts)


def _joined(found: Sequence[Maps]) -> Maps:
    """Join the maps of windows that follow each other. A window with nothing to map may have none."""
    found = [*filter(None, found)] or [{}]
    return {name: np.concatenate([each[name] for each in found], axis=-1) for name in found[0]}


def _block_statistics(realizations: Realizations, terms: Terms, window: Window) -> Maps:
    """Return the maps [..., active block] of each variable's statistics over the realizations."""
    places = np.flatnonzero(realizations.model.domains.active.read(window))
    values = block_values(realizations, terms.variables, window, places=places)
    checked = partial(values.checked, grid=realizations.grid, window=window, places=places)
    return _statistics(realizations.model, terms, checked)


def _part_statistics(realizations: Realizations, terms: Terms, ground: MinableGround, window: Window) -> Maps:
    """List the statistics of the parts of a window's blocks that have several domains with grades."""
    parts = Parts.read(realizations, ground, window, rows := slice(None))
    places = parts.places[: parts.graded]
    order = np.argsort(places, kind="stable")  # So that the list does not depend on the windows.
    if not len(cut := order[np.bincount(places)[places[order]] > 1]):
        return {}
    values = Values(terms.variables, lambda name: parts.grades(realizations, name, rows).take(cut, axis=1))
    maps = _statistics(realizations.model, terms, values.__getitem__)
    blocks = block_numbers(realizations.grid, window)[places[cut]]
    return part_arrays(PART_STATISTICS, blocks, parts.codes[cut], maps)


def _statistics(model: Model, terms: Terms, read: Callable[[str], np.ndarray]) -> Maps:
    """Return the maps [..., place] of the variables, whose values [realization, place] are `read` by name."""
    maps, is_met, is_known = Maps(), np.ones((1, 1), bool), np.zeros(1, bool)
    for name, cutoffs in terms.cutoffs.items():
        own = read(name)
        found = block_statistics(ordered := sorted_by_block(own), cutoffs.values)
        maps |= {f"{name}_{statistic}": each for statistic, each in zip(STATISTICS, found, strict=False)}
        if model.categories.is_drawn:
            maps[f"{name}_presence"] = found[len(STATISTICS)]
        maps[probability_name(name)] = found[len(STATISTICS) + 1 :]
        maps[f"{name}_mean_above"] = means_above(ordered, cutoffs.values.astype(np.float32))
        del ordered
        if limits := terms.specification.get(name):
            is_met, is_known = is_met & limits.are_met(own), is_known | ~np.isnan(found[0])
    if terms.specification:
        maps[SPECIFICATION_MAP] = np.where(is_known, is_met.mean(axis=0), np.nan)
    return maps
