"""The checks of simulated rock types, for any model of them."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from hpcsim.analysis.declustering import near_ground, nearest_weights, probe_points
from hpcsim.analysis.rock_statistics import Proportions
from hpcsim.checks import location, rock_types
from hpcsim.checks.findings import Check, GeologyFindings
from hpcsim.errors import counted
from hpcsim.fitting.matching import match
from hpcsim.geometry.windows import tile_window
from hpcsim.inputs.samples import SampleTable
from hpcsim.io.tables import label_key
from hpcsim.journal import Journal
from hpcsim.model.grades import SampleSet
from hpcsim.model.model import Model, Output
from hpcsim.results.format import STORED
from hpcsim.results.recorded import RecordedResult

_REALIZATIONS, _PROBES = 32, 2048


class Logs(NamedTuple):
    """Logged samples that the run did not see."""

    blocks: np.ndarray
    codes: np.ndarray
    holes: np.ndarray


def examine_geology(
    result: RecordedResult, targets: Mapping[str, float], held: Logs | None
) -> GeologyFindings:
    """Check the simulated rock types' proportions, continuity and probabilities against the logs.

    `targets` are the job's proportions. With no samples `held` back, holes are left out in turn.
    """
    model, categories = result.model, result.model.categories
    names, (points, codes), holes = model.domains.names, categories.logged(), categories.logged_holes()
    proportions, checks = _proportions(model, result.record.nodes, targets)
    logged = model.coordinates.real_points(points), codes, holes
    lookup = partial(
        _at_blocks, result, Output("category"), slice(min(model.ensemble.realizations, _REALIZATIONS))
    )
    contacts, variograms, more = rock_types.continuity(names, model.grid, logged, lookup)
    if held:
        stated = _at_blocks(result, Output("probability"), slice(len(names)), held.blocks)
        source, tested = "the validation file", (stated, held.codes, held.holes)
    else:
        source = "left-out holes" if len(np.unique(holes)) < len(holes) else "left-out samples"
        is_near = near_ground(points, categories.active)
        tested = categories.left_out()[:, is_near], codes[is_near], holes[is_near]
    scores, check = rock_types.predictions(
        source, *tested, np.bincount(codes, minlength=len(names)) / len(codes)
    )
    placed = [] if model.sets else [position(model, rock_types.SUBJECT)]  # Grades have it in their chapters.
    return GeologyFindings(proportions, contacts, variograms, scores, [*checks, *more, check, *placed])


def position(model: Model, subject: tuple[str, str]) -> Check:
    """Check that the grid lies over the logged samples of all rock types together."""
    active, points = model.categories.active, model.categories.logged()[0]
    is_near = near_ground(points, active)
    chosen = is_near if is_near.sum() >= 5 else np.ones(len(points), bool)
    return location.position(subject, active, points, probe_points(active, _PROBES), chosen)


def held_back_logs(model: Model, table: SampleTable, journal: Journal) -> Logs | None:
    """Return the rows of a validation `table` whose rock types can be scored, and warn of the other rows."""
    codes = {label_key(name): code for code, name in enumerate(model.domains.names)}
    own = np.array([codes.get(key, -1) for key in table.domain_keys.tolist()])
    rows = SampleSet(table.points, table.holes, own[:, None] * 1.0, np.ones(len(own)), table.table.lines)
    rows = rows.take(table.is_placed & (table.labels != ""))
    points, known = model.categories.logged()
    ones = np.ones(len(known))
    seen = SampleSet(points, np.full(len(known), "", object), known[:, None] * 1.0, ones, ones.astype(int))
    blocks = model.grid.block_of(model.coordinates.real_points(rows.points))
    is_simulated = blocks >= 0
    is_simulated[is_simulated] = model.domains.active.at(model.grid.block_indices(blocks[is_simulated]))
    kept = np.ones(len(rows), bool)
    for reason, is_out in {
        "the run has seen them": match(seen, rows, model.coordinates.grid).twins >= 0,
        "the model does not have their type": rows.values[:, 0] < 0,
        "they lie in no simulated block": ~is_simulated,
    }.items():
        if count := np.count_nonzero(kept & is_out):
            journal.warn(
                f"Rock types: left out, since {reason}: {counted(count, 'row')} of {table.file.name}.",
                subject=table.file.name,
                affects=(),
                remedy="Give only new holes within the grid, logged with the job's rock types.",
                topic="Some logs that were held back could not be used",
            )
        kept &= ~is_out
    return (
        Logs(blocks[kept], rows.values[kept, 0].astype(int), rows.hole_numbers[kept]) if kept.any() else None
    )


def declustered_shares(model: Model) -> np.ndarray:
    """Return each rock type's share of the simulated ground, by the type of the nearest sample."""
    (points, codes), coordinates = model.categories.logged(), model.coordinates
    weights = nearest_weights(points, coordinates.volumes(model.domains.active))
    return np.bincount(codes, weights, len(model.domains.names))


def modelled_shares(model: Model) -> np.ndarray:
    """Return each rock type's share of the blocks in the deterministic model."""
    blocks = np.array([model.domains.mask(code).count for code in range(len(model.domains.names))])
    return blocks / blocks.sum()


def _at_blocks(result: RecordedResult, output: Output, rows: slice, blocks: np.ndarray) -> np.ndarray:
    """Return an output's values [row, block] at numbered `blocks`. The block -1 has the value -1."""
    grid, inside = result.grid, np.flatnonzero(blocks >= 0)
    steps, within = np.divmod(grid.block_indices(blocks[inside]), grid.tile_shape)
    tiles = steps @ np.cumprod([1, *-(-np.array(grid.shape[:2]) // grid.tile_shape[:2])])
    order = np.argsort(tiles, kind="stable")
    values = np.full((rows.stop, len(blocks)), -1, STORED[output.role].dtype)
    for own in filter(len, np.split(order, np.flatnonzero(np.diff(tiles[order])) + 1)):
        stored = result.read(output, tile_window(grid, int(tiles[own[0]])), rows)
        values[:, inside[own]] = stored[(slice(None), *within[own].T[::-1])]
    return values


def _proportions(
    model: Model, nodes: np.ndarray, given: Mapping[str, float]
) -> tuple[Proportions, list[Check]]:
    """Check each type's share of the simulated `nodes` against its `given` target, or else the samples'."""
    names, expected = model.domains.names, declustered_shares(model)
    simulated = nodes / nodes.sum(axis=1, keepdims=True)
    targets, checks = {label_key(name): share for name, share in given.items()}, []
    for name, share, own in zip(names, expected, simulated.T, strict=True):
        source, goal = (
            ("its target", targets[label_key(name)])
            if label_key(name) in targets
            else ("the declustered samples' share", share)
        )
        finding = f"{name} is {own.mean():.1%} of the realizations, and {source} is {goal:.1%}"
        advice = "Check the anisotropy, or steer the model with geology.proportions."
        limit = 0.03 + 0.15 * goal * (1 - goal) + 2 * own.std()
        if label_key(name) in targets:
            limit, advice = (
                0.01,
                "Check the target against the samples. Under signed distances, lower geology.zone_cutoff.",
            )
        gap, least = abs(own.mean() - goal), min(own.mean(), goal)
        effect = gap / least if least else 1.0
        checks.append(Check.of("proportions", ("geology", name), gap, limit, finding, advice, effect=effect))
    return Proportions(names, expected, modelled_shares(model), simulated), checks
