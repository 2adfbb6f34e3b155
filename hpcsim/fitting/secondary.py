"""The use of a secondary variable as a local mean, as an external drift, or in collocated cokriging."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcsim.errors import InputError
from hpcsim.geometry.fields import BlockField
from hpcsim.inputs.block_values import block_values
from hpcsim.inputs.reading import Inputs
from hpcsim.job.schema import SecondaryFile
from hpcsim.kriging.means import Collocated, ExternalDrift, LocalMean, Mean
from hpcsim.kriging.search import nearest, place_keys
from hpcsim.methods.categories import Categories
from hpcsim.model.grades import GradeModel
from hpcsim.transforms.normal_score import NormalScore, tied_scores


def with_secondary(
    inputs: Inputs, section: SecondaryFile, grades: GradeModel, histogram: NormalScore | None
) -> GradeModel:
    """Return the grades with the mean that the job's kind of kriging makes of the secondary variable.

    `histogram` has no tails, which would give a mean at a limit an all but infinite score.
    """
    grid, kind, points = inputs.grid, inputs.job.simulation.kriging, grades.samples.points
    coordinates, domains, values = (
        inputs.coordinates,
        inputs.domains,
        block_values(inputs, section, [section.column], grades.code, "secondary value")[0],
    )
    own = coordinates.needed(domains.mask(grades.code))
    mask = own.map(np.logical_or, inputs.categories.possible(grades.code))
    indices = grid.block_indices(active := mask.blocks())
    # A flat block takes the value of its domain's real blocks, or of any where the domain is only possible.
    blocks = coordinates.to_simulated(values, domains.mask(grades.code)).at(indices)
    if mask.count > own.count:
        blocks = np.where(
            own.at(indices), blocks, coordinates.to_simulated(values, domains.active).at(indices)
        )
    if lacking := np.count_nonzero(np.isnan(blocks)):
        cause = f"{lacking:,} simulated blocks have no secondary value"
        raise InputError(cause, "Fill them in, or leave them out with [domains].", section.file)
    given = blocks
    if kind == "collocated":  # Its own normal scores, over the domain.
        blocks = tied_scores(blocks) * section.score_factor
    elif kind == "local-mean" and histogram:
        blocks = histogram.apply(blocks)
    blocks = blocks.astype(np.float32)
    samples = blocks[active.searchsorted(_holders(mask, points))].astype(float)
    samples, scale = _with_own_column(inputs, section, points, samples), 1.0
    if kind == "external-drift":
        scale = float(blocks.std(dtype=float)) or 1.0
        blocks, samples = (np.float32(1 / scale) * each.astype(np.float32) for each in (blocks, samples))
    if inputs.categories.is_drawn:  # Further logs may bring the type into any block.
        anywhere = coordinates.to_simulated(values, domains.active)
        active, blocks = _in_all_blocks(inputs.categories.active, anywhere, active, given, blocks)
    correlation = section.correlation or 0.0
    if kind == "collocated" and section.correlation is None:
        if len(points) < 10 or not np.ptp(samples):
            raise InputError(
                "no correlation with the samples can be estimated",
                "Give secondary.correlation.",
                section.file,
            )
        correlation = round(float(np.corrcoef(samples, grades.scores[:, 0])[0, 1]), 3)
        title = inputs.domains.title(grades.variables[0], grades.code)
        inputs.journal.note(
            f"{title}: the secondary's scores have a correlation of {correlation:g} with the samples'"
        )
    known: dict[str, Any] = {"blocks": BlockField.of_blocks(grid, active, blocks, 0), "samples": samples}
    mean: Mean = LocalMean(**known) if kind == "local-mean" else ExternalDrift(ordinary=True, **known)
    if kind == "collocated":
        mean = Collocated(**known, correlation=correlation, variance_reduction=section.variance_reduction)
    return replace(grades, mean=mean, secondary_scale=scale)


def secondary_at(inputs: Inputs, grades: GradeModel, points: np.ndarray) -> Mean:
    """Return the mean of fitted `grades` for further samples at `points`, with any secondary variable."""
    if not isinstance(mean := grades.mean, LocalMean | ExternalDrift | Collocated):
        return mean
    mask = secondary_ground(inputs.categories, grades.code)
    samples = mean.blocks.at_blocks(_holders(mask, points)).astype(float)
    section = inputs.job.variables[grades.variables[0]].secondary
    assert section is not None
    return replace(mean, samples=_with_own_column(inputs, section, points, samples, grades.secondary_scale))


def secondary_ground(categories: Categories, code: int) -> BlockField:
    """Return the mask of the blocks in which the fitted mean of a domain has its secondary variable."""
    return categories.active if categories.is_drawn else categories.possible(code)


def _holders(mask: BlockField, points: np.ndarray) -> np.ndarray:
    """Return the block whose value each sample takes: its own, or else the nearest one of the `mask`."""
    grid, held = mask.grid, mask.grid.block_of(points)
    if (outside := ~mask.at_blocks(held)).any():
        blocks = mask.blocks()
        held[outside] = blocks[nearest(grid.to_world(grid.block_indices(blocks)), points[outside])[:, 0]]
    return held


def _with_own_column(
    inputs: Inputs, section: SecondaryFile, points: np.ndarray, samples: np.ndarray, scale: float = 1.0
) -> np.ndarray:
    """Give the `samples` at `points` the values of the table's own column over `scale`, where it has any."""
    if section.sample_column is not None and inputs.table:
        given = inputs.table.select([section.sample_column], "signed").merged()
        _, mine, theirs = np.intersect1d(place_keys(points), place_keys(given.points), return_indices=True)
        own = given.values[theirs, 0]
        samples[mine] = own if scale == 1 else np.float32(1 / scale) * own.astype(np.float32)
    return samples


def _in_all_blocks(
    mask: BlockField, secondary: BlockField, known: np.ndarray, given: np.ndarray, used: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return all blocks of the `mask`, and the value that kriging uses in each.

    The `known` blocks have the `given` values, which became the `used` ones. The others follow that curve
    from their `secondary`, or take the mean where they have none.
    """
    blocks, (knots, first) = mask.blocks(), np.unique(given, return_index=True)
    values = np.interp(secondary.at_blocks(blocks), knots, used[first]).astype(np.float32)
    values[np.isnan(values)] = used.mean()
    values[blocks.searchsorted(known)] = used
    return blocks, values
