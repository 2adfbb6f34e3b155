"""From a secondary variable to a local mean, an external drift or collocated cokriging."""

from typing import Any

import numpy as np

from hpcsim.errors import InputError
from hpcsim.geometry.fields import BlockField
from hpcsim.inputs.block_values import block_values
from hpcsim.inputs.reading import Inputs
from hpcsim.job.schema import SecondaryFile
from hpcsim.kriging.means import Collocated, ExternalDrift, LocalMean, Mean
from hpcsim.kriging.search import nearest, place_keys
from hpcsim.model.grades import GradeModel
from hpcsim.transforms.normal_score import NormalScore, tied_scores


def secondary_mean(
    inputs: Inputs, section: SecondaryFile, grades: GradeModel, histogram: NormalScore | None
) -> Mean:
    """Return the mean that the job's kind of kriging makes of the secondary variable.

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
    if kind == "collocated":  # Its own normal scores, over the domain.
        blocks = tied_scores(blocks) * section.score_factor
    elif kind == "local-mean" and histogram:
        blocks = histogram.apply(blocks)
    # A sample takes the value of its block, or of the domain's nearest one.
    holders = active.searchsorted(held := grid.block_of(points))
    if (outside := ~mask.at_blocks(held)).any():
        holders[outside] = nearest(grid.to_world(indices), points[outside])[:, 0]
    blocks = blocks.astype(np.float32)
    samples = blocks[holders].astype(float)
    if section.sample_column is not None and inputs.table:
        given = inputs.table.select([section.sample_column], "signed").merged()
        _, mine, theirs = np.intersect1d(place_keys(points), place_keys(given.points), return_indices=True)
        samples[mine] = given.values[theirs, 0]
    if kind == "external-drift":
        scale = float(blocks.std(dtype=float)) or 1.0
        blocks, samples = (np.float32(1 / scale) * each.astype(np.float32) for each in (blocks, samples))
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
    if kind == "collocated":
        return Collocated(**known, correlation=correlation, variance_reduction=section.variance_reduction)
    return LocalMean(**known) if kind == "local-mean" else ExternalDrift(ordinary=True, **known)
