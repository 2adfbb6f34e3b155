"""Stopes as a zone of the statement: the ground that each takes, and its value in each realization."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np

from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.meshes import Mesh
from hpcsim.io.spreadsheet import Row
from hpcsim.parallel.team import Team
from hpcsim.resource.designs import Design, DesignMap
from hpcsim.resource.figures import FIGURES, Amounts, figures
from hpcsim.resource.ground import Division, Portions
from hpcsim.resource.groupings import CutBlocks
from hpcsim.resource.inventory import Count, Inventory, inventories
from hpcsim.resource.selections import Everything, MinedShapes, WasteRock, WithinShapes
from hpcsim.resource.stope_layout import Frame, Stope
from hpcsim.resource.stope_values import Payment
from hpcsim.resource.weights import Weights
from hpcsim.results.realizations import Realizations

STOPES, STOPE_MAP = "stopes", "stope"
GEOMETRY = ("x", "y", "z", "dip", "dip_direction", "width", "volume")


class StopeLayout(NamedTuple):
    """The shapes and the positions of the stopes, before their tonnes are counted."""

    shapes: MinedShapes
    solid: Mesh
    geometry: np.ndarray  # [stope, GEOMETRY]
    shares: BlockField  # Of each block's volume that is rock within stopes.

    @classmethod
    def of(
        cls, frame: Frame | None, stopes: Sequence[Stope], zones: Division, count: int, waste: WasteRock
    ) -> "StopeLayout":
        """Return the layout that cuts the `stopes` out of ground that is divided into `count` zones.

        The stopes' labels follow those of the zones.
        """
        labels = [str(each) for each in range(count + len(stopes))]
        grid = zones.patterns.grid
        if not (frame and stopes):
            nothing = Mesh(np.zeros((0, 3)), np.zeros((0, 3), np.int64))
            shapes = MinedShapes(CutBlocks(STOPE_MAP, labels, zones), count, np.zeros(0), waste)
            return cls(shapes, nothing, np.zeros((0, len(GEOMETRY))), BlockField.full(grid, np.float32(0)))
        blocks, kinds, old = np.hstack([each.ground for each in stopes])
        shares, is_known = np.concatenate([each.shares for each in stopes]), kinds >= 0
        owners = np.arange(count, len(labels)).repeat([len(each.shares) for each in stopes])
        taken = Portions._make(each[is_known] for each in (blocks, kinds, old, shares))
        ground = CutBlocks(STOPE_MAP, labels, zones.relabelled(taken, owners[is_known]))
        ratios = np.array([each.waste / each.simulated for each in stopes])
        distinct, which = np.unique(blocks, return_inverse=True)
        return cls(
            MinedShapes(ground, count, ratios, waste),
            frame.solid(stopes),
            np.array([_geometry(frame, each) for each in stopes]),
            BlockField.of_blocks(grid, distinct, np.bincount(which, shares).astype(np.float32), 0),
        )

    def whole_count(self, weights: Weights) -> Count:
        """Return what to count for all the rock of each stope, with no cutoff."""
        select = WithinShapes(Everything(), self.shapes, np.zeros(len(self.geometry), np.int64), weights.unit)
        return Count([*weights.variables], [self.shapes.ground], select)

    def counted(
        self, realizations: Realizations, weights: Weights, team: Team, memory: float
    ) -> Inventory | None:
        """Return the inventory of each stope to rank 0, and None to the other ranks. Collective."""
        return inventories(realizations, weights, {0: self.whole_count(weights)}, team, memory).get(0)


def _geometry(frame: Frame, stope: Stope) -> list[float]:
    """Return a stope's centre, dip, dip direction, true width and volume."""
    grid, width = frame.grid, float(np.ptp(stope.walls))
    volume = width * prod(frame.size * grid.node_spacing[[*frame.attitude.axes[1:]]])
    centre = frame.corners(stope).mean(axis=0)
    return [*centre, *stope.attitude.angles(grid.azimuth), width / stope.attitude.stretch, volume]


@dataclass(frozen=True, eq=False)
class Stopes(Design):
    """The stopes of a report, with the geometry, tonnes, grades and value of each."""

    geometry: np.ndarray  # [stope, GEOMETRY]: the centre, the walls' attitude, and the true width
    figures: Mapping[str, np.ndarray]  # [FIGURES, stope] of the tonnes, of each grade, and of any value
    loss_chances: np.ndarray  # [stope]: the share of the realizations in which it does not pay
    totals: Mapping[str, np.ndarray]  # [realization]: the tonnes of all the stopes, and any value

    @classmethod
    def of(cls, layout: StopeLayout, inventory: Inventory, payment: Payment) -> "Stopes":
        """Return the stopes of a `layout`, with their statistics from its counted `inventory`."""
        amounts = stope_amounts(layout, inventory)
        tonnes, values = amounts[payment.variable].tonnes, payment.value(amounts[payment.variable])
        own = {"tonnes": tonnes} if payment.is_cutoff else {"tonnes": tonnes, "value": values}
        found = {name: figures(each) for name, each in own.items()}
        found |= {f"{name}_grade": each.figures[1] for name, each in amounts.items()}
        maps = {STOPE_MAP: DesignMap(layout.shares, "share of the block that is within stopes")}
        totals = {name: each.sum(axis=0) for name, each in own.items()}
        chances = (values < 0).mean(axis=1)
        return cls(STOPES, layout.solid, maps, layout.geometry, found, chances, totals)

    def rows(self) -> Iterator[Row]:
        """Yield the header and the rows of stopes.csv, one for each stope."""
        names = [f"{name}_{kind}" for name in self.figures for kind in FIGURES]
        yield ["stope", *GEOMETRY, *names, "loss_chance"]
        numbers = np.vstack([self.geometry.T, *self.figures.values(), self.loss_chances])
        yield from ([number, *row] for number, row in enumerate(numbers.T.tolist(), 1))


def stope_amounts(layout: StopeLayout, inventory: Inventory) -> dict[str, Amounts]:
    """Return each variable's amounts [stope, realization]."""
    return {each.name: inventory.of(each.name)[layout.shapes.first :, 0] for each in inventory.variables}
