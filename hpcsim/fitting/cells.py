"""The support of a set of grades: what each node stands for, so that blocks vary as whole blocks do."""

from dataclasses import replace
from functools import partial

import numpy as np

from hpcsim.analysis.variograms.block_share import doubt_in_block_share
from hpcsim.covariance.cells import Cell, direct_block, fitted_cell
from hpcsim.covariance.model import Covariance
from hpcsim.inputs.reading import Inputs
from hpcsim.kriging.local import averaged_over_frames
from hpcsim.methods.method import Feature
from hpcsim.model.grades import GradeModel
from hpcsim.transforms.cells import covariance_spectrum

_LINEAR = np.array([0.0, 1.0])


def with_cells(inputs: Inputs, grades: GradeModel) -> GradeModel:
    """Return the grades with the cell that each field's nodes stand for, unless the nodes are points."""
    job = inputs.job
    if job.support == "direct-block":
        cells = tuple(direct_block(each, job.block_grid) for each in grades.covariances)
    elif job.has_cells:
        fitted = {each: _fitted(inputs, grades, each) for each in dict.fromkeys(grades.covariances)}
        cells = tuple(_doubted(inputs, grades, n, fitted[each]) for n, each in enumerate(grades.covariances))
    else:
        return grades
    grades, noun = replace(grades, cells=cells), "block" if inputs.grid.nodes_per_block == 1 else "cell"
    for name, covariance, deviation in zip(grades.fields, grades.covariances, grades.deviations, strict=True):
        r = np.sqrt(max(1 - deviation**2 / covariance.sill, 0))
        inputs.journal.note(
            f"{inputs.domains.title(name, grades.code)}: r = {r:.3f}, the deviation of a {noun}'s mean "
            "Gaussian value over a point's"
        )
    return grades


def _fitted(inputs: Inputs, grades: GradeModel, covariance: Covariance) -> Cell:
    """Return the cell under which blocks have their true variance, for the fields with this `covariance`."""
    chain, spectrum = grades.transform, _LINEAR
    if chain.steps and not chain.mixes and grades.covariances.count(covariance) == 1:
        spectrum = covariance_spectrum(
            partial(grades.of_field, grades.covariances.index(covariance), 0.5, None)
        )
    can_average = inputs.job.method.supports(Feature.DIRECT_BLOCKS) and not grades.orientation
    return fitted_cell(
        averaged_over_frames(covariance, grades.orientation), inputs.grid, spectrum, can_average
    )


def _doubted(inputs: Inputs, grades: GradeModel, field: int, cell: Cell) -> Cell:
    """Return the `cell` with the standard error of its blocks' variance, if the histogram is uncertain."""
    covariance = averaged_over_frames(grades.covariances[field], grades.orientation)
    if not (grades.tables.size and covariance.structures):
        return cell
    is_assayed = np.isfinite(grades.samples.values).any(axis=1)
    points, scores = grades.samples.points[is_assayed], grades.unseen_scores[is_assayed, field]
    return replace(cell, doubt=doubt_in_block_share(points, scores, covariance, inputs.grid))
