"""Each block's means over the realizations: of its volume, its tonnes, its rock types and its metal."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from hpcsim.geometry.windows import Window, shape_of, within
from hpcsim.model.model import Model
from hpcsim.resource.figures import Amounts
from hpcsim.resource.ground import MinableGround, Portions
from hpcsim.resource.parts import Parts
from hpcsim.resource.rock import Rock
from hpcsim.resource.selections import Selection
from hpcsim.resource.sums import MASS, TONNES, Pieces, add_up
from hpcsim.resource.variables import Values, Variables
from hpcsim.resource.weights import VariableDensity, Weights

VOLUME, DENSITY, TONNAGE, DILUTED_TONNAGE = "volume", "density", "tonnes", "tonnes_diluted"
ADDITIVE = (VOLUME, TONNAGE, DILUTED_TONNAGE)


def diluted_name(variable: str) -> str:
    """Return the name of the map of a variable's mean over all of a block's rock and all realizations."""
    return f"{variable}_diluted"


def weight_titles(weights: Weights, has_wall: bool) -> dict[str, tuple[str, str]]:
    """Return the names of the maps of `BlockMeans.weight_maps`, each with its title and units."""
    units, dimension = weights.grid.units, weights.grid.dimension
    titles = {VOLUME: ("mean volume that has grades", units and f"{units}{dimension}")}
    if weights.density:
        titles[DENSITY] = "mean density of that volume", units and "t m-3"
        titles[TONNAGE] = "mean tonnes that have grades", units and "t"
    if weights.density and has_wall:
        titles[DILUTED_TONNAGE] = "mean tonnes of all the rock, wall rock included", units and "t"
    return titles


class PortionMap(NamedTuple):
    """A map's values in the portions of blocks. What is `ADDITIVE` is given per block's volume of each."""

    values: np.ndarray
    weights: np.ndarray | None = None  # The weights for a mean of several portions, per block's volume.


def shared_out(
    ground: MinableGround, portions: Portions, maps: Mapping[str, np.ndarray]
) -> dict[str, PortionMap]:
    """Return the `maps` of whole blocks spread over their `portions`, of which no more is known.

    What has grades lies evenly in a block's unmined, simulated ground, and its wall rock evenly in the rest
    of its rock. Every portion has the block's diluted grades, so that the metal still adds up.
    """
    places, is_simulated = portions.places, portions.kinds != ground.wall

    def spread(totals: np.ndarray, room: np.ndarray) -> np.ndarray:
        whole = np.bincount(places, room * portions.shares)[places]
        return np.divide(totals[places] * room, whole, out=np.zeros(len(places)), where=whole > 0)

    graded = {
        name: spread(np.nan_to_num(maps[name]), is_simulated) for name in maps.keys() & {VOLUME, TONNAGE}
    }
    found = {name: PortionMap(np.where(is_simulated, each, np.nan)) for name, each in graded.items()}
    rock = graded.get(TONNAGE)
    if DENSITY in maps:
        found[DENSITY] = PortionMap(maps[DENSITY][places], graded[VOLUME])
    if DILUTED_TONNAGE in maps:
        ungraded = (1 - graded[VOLUME] / prod(ground.nodes.grid.spacing)).clip(0)
        rock = graded[TONNAGE] + spread(maps[DILUTED_TONNAGE] - np.nan_to_num(maps[TONNAGE]), ungraded)
        found[DILUTED_TONNAGE] = PortionMap(rock)
    return {name: PortionMap(each[places], rock) for name, each in maps.items()} | found


class BlockMeans:
    """The mean volume, tonnes and metal of each block of a window, over all the realizations.

    `rocks` must hold all the realizations. The `variables` are taken at the grades that `select` counts.
    """

    def __init__(
        self,
        model: Model,
        weights: Weights,
        window: Window,
        rocks: Iterable[Rock],
        variables: Sequence[str],
        select: Selection,
    ):
        self.model, self.weights, self.window, self.blocks = model, weights, window, prod(shape_of(window))
        self.portions = weights.ground.division.read(window)
        self.unweighed = 0.0  # The parts with grades but no density, in all realizations.
        # Each portion's rock with grades, and then each one's wall rock.
        self._by_portion = np.zeros((1, 2 * len(self.portions.places), 1, 3))
        self._by_type = (
            np.zeros((1, (len(model.domains.names) + 1) * self.blocks, 1, 3)) if self._is_drawn else None
        )
        self._by_variable = {name: np.zeros((1, len(self.portions.places), 1, 3)) for name in variables}
        for rock in rocks:
            self._add(rock, select)

    @property
    def _is_drawn(self) -> bool:
        return self.model.categories.is_drawn

    def _add(self, rock: Rock, select: Selection) -> None:
        """Add the volumes, tonnes and metal of a rock's realizations to the sums."""
        parts, kinds = rock.parts, self.weights.ground.wall + 1
        places = parts.places
        if parts.window != self.window:  # The rock is that of a box within the window.
            places = np.arange(self.blocks).reshape(shape_of(self.window))[within(parts.window, self.window)]
            places = places.ravel()[parts.places]
        keys = self.portions.places * kinds + self.portions.kinds
        unmined = np.where(parts.left > 0, keys.searchsorted(places * kinds + parts.kinds), -1)
        is_wall = (np.arange(len(parts)) >= parts.graded) & (unmined >= 0)
        pieces = Pieces.whole(unmined + len(keys) * is_wall)
        none = np.zeros((len(rock.realizations), len(parts)), np.float32)
        if self._is_drawn or isinstance(self.weights.density, VariableDensity):
            add_up(self._by_portion, pieces, rock.volumes, rock.tonnes, none)
        elif not rock.realizations.start:  # All the realizations weigh the same, so the first counts for all.
            pieces = pieces._replace(shares=pieces.shares * self.model.ensemble.realizations)
            add_up(self._by_portion, pieces, rock.volumes, rock.tonnes, none[:1])
        if self._by_type is not None:
            by_type = Pieces.whole(parts.codes * self.blocks + places)
            add_up(self._by_type, by_type, parts.shares, parts.shares, none)
        for name, sums in self._by_variable.items():
            add_up(sums, Pieces.whole(unmined), rock.tonnes, rock.mass(name), select.grade(rock, name))
        if (is_unweighed := np.isnan(rock.tonnes)).any():
            self.unweighed += np.count_nonzero(np.broadcast_to(is_unweighed & (rock.volumes > 0), none.shape))

    def amounts(self, name: str) -> Amounts:
        """Return the mean amounts [block] of a variable in all of each block's rock, wall rock included."""
        sums = self._by_variable[name][0, :, 0].T
        by_block = np.array([np.bincount(self.portions.places, each, self.blocks) for each in sums])
        return Amounts(*by_block / self.model.ensemble.realizations)

    @cached_property
    def rock_types(self) -> np.ndarray | None:
        """Each simulated rock type's mean share [type, block], or NaN where nothing is simulated."""
        if self._by_type is None:
            return None
        shares = (
            self._by_type[0, :, 0, TONNES].reshape(-1, self.blocks)[:-1] / self.model.ensemble.realizations
        )
        return np.where(self._is_active, shares, np.nan).astype(np.float32)

    def weight_maps(self) -> dict[str, np.ndarray]:
        """Return maps [block] of the mean volume and tonnes, and of the density that these give."""
        places = self.portions.places
        volume, tonnes, wall = (
            np.bincount(places, each, self.blocks) for each in (self._volumes[0], *self._tonnes)
        )
        with np.errstate(invalid="ignore"):
            maps = {VOLUME: volume, DENSITY: tonnes / volume / self.weights.cubic_metres, TONNAGE: tonnes}
        maps = {name: np.where(self._is_active, each, np.nan) for name, each in maps.items()}
        return maps | {DILUTED_TONNAGE: np.where(self._is_active | (wall > 0), tonnes + wall, np.nan)}

    def portion_maps(self) -> dict[str, PortionMap]:
        """Return the mean volume, density, tonnes and diluted grades of each of the `portions`."""
        shares, is_wall = self.portions.shares, self.portions.kinds == self.weights.ground.wall
        volume, (tonnes, wall) = self._volumes[0] / shares, self._tonnes / shares
        with np.errstate(invalid="ignore"):
            maps = {
                VOLUME: PortionMap(np.where(is_wall, np.nan, volume)),
                DENSITY: PortionMap(tonnes / volume / self.weights.cubic_metres, volume),
                TONNAGE: PortionMap(np.where(is_wall, np.nan, tonnes)),
                DILUTED_TONNAGE: PortionMap(tonnes + wall),
            }
        for name, sums in self._by_variable.items():
            own = Amounts(*sums[0, :, 0].T / self.model.ensemble.realizations)
            maps[diluted_name(name)] = PortionMap(own.grade, own.mass / shares)
        return maps

    def as_rock(self, grades: Values, variables: Variables) -> Rock:
        """Return the mean rock as one realization, in which each block has these `grades` [block]."""
        (places, kinds, _, left), wall = self.portions, len(self.model.domains.names)
        is_part = np.array([kinds != self.weights.ground.wall, self._volumes[1] > 0])
        own, graded = np.nonzero(is_part)[1], int(is_part[0].sum())
        codes = np.where(kinds[own] == self.weights.ground.wall, wall, kinds[own])
        shares = np.ones((1, len(own)))
        parts = Parts(self.window, places[own], codes, kinds[own], left[own], shares, graded, False, wall)
        values = Values(variables, lambda name: grades[name][None, parts.places[:graded]])
        volumes, tonnes = self._volumes[is_part][None], self._tonnes[is_part][None]
        return Rock(self.weights.grid, parts, range(1), volumes, tonnes, values, self.weights.full_mass)

    @cached_property
    def _is_active(self) -> np.ndarray:
        return self.model.domains.active.read(self.window).ravel()

    @property
    def _volumes(self) -> np.ndarray:
        """The mean volumes [graded rock or wall rock, portion]."""
        return self._by_portion[0, :, 0, TONNES].reshape(2, -1) / self.model.ensemble.realizations

    @property
    def _tonnes(self) -> np.ndarray:
        """The mean tonnes [graded rock or wall rock, portion]."""
        return self._by_portion[0, :, 0, MASS].reshape(2, -1) / self.model.ensemble.realizations
