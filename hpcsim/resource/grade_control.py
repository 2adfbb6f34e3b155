"""Ore that is chosen on estimates from grade-control samples, and counted at its true grades."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from hpcsim.resource.control_estimates import Estimates
from hpcsim.resource.parts import Parts
from hpcsim.resource.rock import Rock
from hpcsim.resource.selections import Selection
from hpcsim.resource.sums import MASS, TONNES, Pieces, add_up
from hpcsim.resource.variables import Values, allowed_to_fail

_OWNERS = "estimated", "owners"  # In a rock's cache, whose plain names are those of variables.


class OnEstimates(Selection):
    """A selection that follows the rule of a `perfect` one, but sees only grade-control estimates.

    Rock that is itself an estimate, as a kriged model is, has no samples and goes by its own grades.
    """

    def __init__(self, perfect: Selection, estimates: Estimates):
        self.perfect, self.estimates = perfect, estimates
        self.cutoffs, self.unit, self.takes_wall = perfect.cutoffs, perfect.unit, perfect.takes_wall

    def levels(self, rock: Rock) -> np.ndarray:
        if not (rock.source and rock.source.model.control):
            return self.perfect.levels(rock)
        if _OWNERS not in rock.cache:
            rock.cache[_OWNERS] = _owners(rock.parts)
        blocks, owners = rock.cache[_OWNERS]
        if (key := ("estimated", self.estimates.mesh.role)) not in rock.cache:
            rock.cache[key] = _estimated(rock, self.estimates, blocks, owners)
        return self.perfect.levels(rock.cache[key]).take(owners, axis=1)

    def grade(self, rock: Rock, name: str) -> NDArray[np.float32]:
        return self.perfect.grade(rock, name)


class RightlyChosen(OnEstimates):
    """A selection of the ground that is ore both on the estimates and in truth."""

    def levels(self, rock: Rock) -> np.ndarray:
        return np.minimum(super().levels(rock), self.perfect.levels(rock))


def _owners(parts: Parts) -> tuple[np.ndarray, np.ndarray]:
    """Return the blocks with simulated rock, and each part's number once each block's parts are joined."""
    is_wall, owners = parts.is_unsimulated, np.empty(len(parts), np.int64)
    blocks, owners[~is_wall] = np.unique(parts.places[~is_wall], return_inverse=True)
    owners[is_wall] = len(blocks) + np.arange(np.count_nonzero(is_wall))
    return blocks, owners


def _estimated(rock: Rock, estimates: Estimates, blocks: np.ndarray, owners: np.ndarray) -> Rock:
    """Return the rock as the mine sees it: each block's simulated rock is one part, with estimated grades."""
    parts, is_wall = rock.parts, rock.parts.is_unsimulated
    count, rows = len(blocks) + np.count_nonzero(is_wall), max(len(rock.tonnes), len(rock.volumes))
    sums, nothing = np.zeros((rows, count, 1, 3)), np.zeros((rows, len(parts)), np.float32)
    add_up(sums, Pieces.whole(owners), np.nan_to_num(rock.tonnes), rock.volumes, nothing)
    first = np.unique(owners, return_index=True)[1]
    joined = replace(
        parts,
        places=parts.places[first],
        codes=parts.codes[first],
        kinds=parts.kinds[first],
        left=np.ones(count),
        shares=np.ones((1, count)),
        graded=len(blocks),
        are_whole=True,
    )
    # An estimate may leave the range in which a formula has a value. Such ground is not chosen.
    variables = allowed_to_fail(rock.values.variables)
    values = Values(variables, partial(_grades, rock, estimates, blocks, owners))
    walls = {name: each[:, is_wall[parts.graded :]] for name, each in rock.wall_values.items()}
    volumes, tonnes = (np.ascontiguousarray(sums[:, :, 0, each]) for each in (MASS, TONNES))
    return Rock(rock.grid, joined, rock.realizations, volumes, tonnes, values, rock.full_mass, walls)


def _grades(
    rock: Rock, estimates: Estimates, blocks: np.ndarray, owners: np.ndarray, name: str
) -> NDArray[np.float32]:
    """Return the estimates [realization, block] of a simulated variable. A block that lacks it has none."""
    found, graded = estimates.of(rock, name, blocks), rock.parts.graded
    if mass := rock.values.variables[name].mass:
        masses = estimates.of(rock, mass, blocks)
        found = np.divide(found, masses, out=np.zeros_like(found), where=masses > 0)
    rows, lacking = np.nonzero(np.isnan(rock.values[name]) & (rock.volumes[:, :graded] > 0))
    found[rows, owners[lacking]] = np.nan
    return found
