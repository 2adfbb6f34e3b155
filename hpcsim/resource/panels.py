"""The chances that the grade and the metal of each panel of blocks lie within 15% of their means.

A grid can have millions of panels, so each window's inventory is reduced to its figures where it is taken.
"""

from dataclasses import dataclass
from math import prod

import numpy as np

from hpcsim.geometry.windows import Window, shape_of
from hpcsim.parallel.layout import in_turn
from hpcsim.parallel.team import Team
from hpcsim.resource.boxes import ONE_BLOCK, Size, block_indices, box_counts, windows_of_boxes
from hpcsim.resource.figures import CONFIDENCE, Amounts
from hpcsim.resource.groupings import Grouping
from hpcsim.resource.inventory import Count, weighed
from hpcsim.resource.rock import Rock
from hpcsim.resource.sums import Pieces
from hpcsim.resource.weights import Weights
from hpcsim.results.realizations import Realizations

_MOST_SUMS = 2**18  # The limit on a window's panels times its variables and realizations.


@dataclass(frozen=True, eq=False)
class Panels:
    """One variable's mean tonnes in each panel (z, y, x), and how well its grade and metal are known.

    The chances of an empty panel are NaN.
    """

    blocks: tuple[int, int, int]  # A whole panel's, along x, y and z.
    tonnes: np.ndarray  # The mean over the realizations.
    grade_chance: np.ndarray  # The chance that the grade lies within 15% of its mean.
    metal_chance: np.ndarray

    @property
    def confident_share(self) -> float:
        """The share of the tonnes in panels whose grade is within 15% with a chance of 90% or more."""
        total = self.tonnes.sum()
        return float(self.tonnes[self.grade_chance >= CONFIDENCE].sum() / total) if total else 0.0


class _PanelsOfWindow(Grouping):
    """A grouping that labels the rock of each block with the number of its panel within one window."""

    name = "panel"

    def __init__(self, window: Window, size: Size):
        self.corner, self.size = [each.start for each in window], size
        self.shape = box_counts(shape_of(window), size)
        self.labels = [""] * prod(self.shape)

    def pieces(self, rock: Rock) -> Pieces:
        steps = (block_indices(rock.parts.window, rock.parts.places)[:, ::-1] - self.corner) // self.size
        return Pieces.whole(np.ravel_multi_index(tuple(steps.T), self.shape))


def panel_chances(
    realizations: Realizations, weights: Weights, size: Size, team: Team | None, memory: float
) -> dict[str, Panels]:
    """Return each variable's tonnes and chances in panels of a `size`. Only rank 0 of a `team` gets them."""
    model, names = realizations.model, [*weights.variables]
    count, leads = model.ensemble.realizations, team is None or team.leads

    def judge(window: Window) -> np.ndarray:
        panels = _PanelsOfWindow(window, size)
        sums = (own := Count(names, [panels])).zeros(count)
        for rock in weighed(realizations, weights, window, ONE_BLOCK, memory):
            own.tally(rock).add_to(sums)
        amounts = Amounts(*sums[:, :, :, 0].transpose(3, 0, 2, 1))
        tonnes, (_, grade, metal) = amounts.tonnes.mean(axis=-1), amounts.chances
        return np.stack([tonnes, grade, np.where(tonnes > 0, metal, np.nan)], 1).reshape(-1, 3, *panels.shape)

    maps = np.full((len(names) if leads else 0, 3, *box_counts(model.grid.shape[::-1], size)), np.nan)
    maps[:, 0] = 0
    windows = windows_of_boxes(model.domains.active, size, max(_MOST_SUMS // (count * len(names)), 1))
    for window, found in in_turn(team, windows, judge):
        z, y, x = (slice(own.start // n, -(-own.stop // n)) for own, n in zip(window, size, strict=True))
        maps[:, :, z, y, x] = found
    return {name: Panels((size[2], size[1], size[0]), *own) for name, own in zip(names, maps, strict=False)}
