"""The servo system: offsets to the types' distances, which bring their shares to targets.

Shares come from sums of whole numbers, so the offsets have the same bits on any ranks.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcsim.compiled.lanes import aligned
from hpcsim.geometry.fields import BlockField
from hpcsim.methods.categories.signed_distances import SignedDistances, ZonePlan
from hpcsim.methods.problem import Ensemble
from hpcsim.parallel.halo import Share
from hpcsim.parallel.team import Team
from hpcsim.random.deviates import padded

ALLOWED_MISS = 0.01
_ROUNDS, _TOLERANCE = 200, 5e-4
_PILOT_REALIZATIONS, _PILOT_NODES, _LEAST_PILOT_BLOCKS = 64, 2**17, 1024


def steer_model(
    distances: np.ndarray, volumes: np.ndarray, targets: np.ndarray, scale: float, team: Team
) -> np.ndarray:
    """Return the offsets that bring the kriged `distances` [type, block] to the `targets`. Collective.

    The blocks count with their `volumes`, and `scale` is a usual distance.
    """

    def shares(offsets: np.ndarray) -> np.ndarray:
        counts = team.totals(
            np.bincount((distances + offsets[:, None]).argmin(axis=0), volumes, len(targets))
        )
        return counts / counts.sum()

    return _steer(shares, np.zeros(len(targets)), targets, scale)


def steer_realizations(
    model: SignedDistances,
    whole: Share,
    volumes: BlockField,
    ensemble: Ensemble,
    targets: np.ndarray,
    scale: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return offsets for the simulated distances, and the types' mean shares under them. Collective.

    The model's own offsets need not serve, since distances are skewed and kriging smooths them. They are
    kept where they do.
    """
    pilot = _ServoPilot(model, whole, volumes, ensemble)
    offsets, shares = model.offsets, pilot.shares(model.offsets)
    doubt = 2 * shares.std(axis=0) * np.sqrt(1 / len(shares) - 1 / ensemble.realizations) + pilot.error
    if (np.abs(shares.mean(axis=0) - targets) + doubt > ALLOWED_MISS).any():
        offsets = _steer(lambda each: pilot.shares(each).mean(axis=0), offsets.astype(float), targets, scale)
    return offsets, pilot.shares(offsets).mean(axis=0)


def _steer(
    shares: Callable[[np.ndarray], np.ndarray], offsets: np.ndarray, targets: np.ndarray, scale: float
) -> np.ndarray:
    """Return the offsets, found from these first `offsets`, whose `shares` come closest to the `targets`.

    A type's offset moves against its error, by a step that grows while the error keeps its sign.
    """
    steps, signs = np.full(len(targets), scale / 8), np.zeros(len(targets))
    best, least = offsets, np.inf
    for _ in range(_ROUNDS):
        errors = np.nan_to_num(shares(offsets.astype(np.float32)) - targets)
        if (worst := np.abs(errors).max()) < least:
            best, least = offsets, worst
        if worst < _TOLERANCE:
            break
        steps *= np.where(np.sign(errors) == signs, 1.2, 0.5)
        steps, signs = np.maximum(steps, 1e-5 * scale), np.sign(errors)
        offsets = offsets + signs * steps
        offsets -= offsets.mean()
    return best.astype(np.float32)


class _ServoPilot:
    """The run's first realizations of the distances, drawn once and judged under any offsets.

    Of a large zone it takes blocks at random, unfiltered, and scales up what they change in the model.
    """

    def __init__(self, model: SignedDistances, whole: Share, volumes: BlockField, ensemble: Ensemble):
        grid, self.team, self.types = whole.grid, whole.team, len(model.rocks.names)
        self.count, self.factor = min(ensemble.realizations, _PILOT_REALIZATIONS), 1.0
        self.error = 1e-5  # The error of a share, which is above 0 since a seam's volumes are rounded.
        if model.zone.count > (most := max(_PILOT_NODES // grid.nodes_per_block, _LEAST_PILOT_BLOCKS)):
            zone = model.zone.count
            chosen = model.zone.nth(np.sort(np.random.default_rng(0).choice(zone, most, False)))
            self.factor, self.error = zone / most, 0.3 * zone / model.active.count / np.sqrt(most)
            rivals = model.rivals.only(BlockField.of_blocks(grid, chosen), 0)
            model = replace(model, rivals=rivals, is_filtered=False)
        self.plan, lanes = ZonePlan(model, whole, ensemble), padded(np.arange(self.count))
        self.distances = list(self.plan.distances(lanes, lambda _, *shape: aligned(shape, np.float32)))
        self.smallest = aligned((len(self.plan.part), len(lanes)), np.float32)
        self.volumes = self.plan.part.values_of(volumes).astype(np.int64)
        self.modelled, self.replaced = (
            self.team.totals(np.bincount(part.values_of(model.codes), part.values_of(volumes), self.types))
            for part in (whole.part, self.plan.part)
        )

    def shares(self, offsets: np.ndarray) -> np.ndarray:
        """Return the types' shares of the volume [realization, type] under these `offsets`. Collective."""
        codes, per_block = self.plan.decide(self.distances, offsets, self.smallest), self.plan.per_block
        blocks = codes.reshape(len(self.volumes), per_block, codes.shape[1])[:, :, : self.count]
        drawn = [self.volumes @ (blocks == code).sum(axis=1) for code in range(self.types)]
        change = self.team.totals(np.transpose(drawn)) / per_block - self.replaced
        return (self.modelled + self.factor * change) / self.modelled.sum()
