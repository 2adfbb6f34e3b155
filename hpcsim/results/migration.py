"""Bringing what an earlier format holds up to today's, so that nothing downstream asks how old a result is.

Formats 1 and 2 recorded a job as it was given, under the defaults of their time, and did not store the
support of direct blocks, or which ground is wall rock.
"""

import re
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from hpcsim.covariance.cells import direct_block
from hpcsim.geometry.coordinates import Seam
from hpcsim.io.tables import label_key
from hpcsim.journal import Note
from hpcsim.model.grades import GradeModel
from hpcsim.model.model import Domains, Model

Tables = dict[str, Any]
_MASKED = re.compile(r"^[1-9][\d,]* blocks (lie|are farther) .*, and are not simulated$", re.MULTILINE)
_WEIGHTING = {"declustering", "weights", "cell_size"}


def migrated_job(tables: Tables, number: int) -> Tables:
    """Return the job of a result of this format `number`, with the defaults of its time written out."""
    if number >= 3:
        return tables
    tables = deepcopy(tables)
    variables, joint = tables.get("variables", {}), tables.get("multivariate") or {}
    usual = {"support": "nodes"} | ({"histogram": "fixed", "joint": False} if variables else {})
    tables["simulation"] = usual | tables.get("simulation", {})
    if tables.get("samples"):
        tables["samples"].setdefault("length", False)
    if tables.get("geology"):
        tables["geology"] = {"model": "signed-distance", "unlogged": "skip"} | tables["geology"]
    members = {*joint.get("variables", ()), joint.get("recovery")} & variables.keys()
    for name in variables.keys() - members:
        variables[name].setdefault("declustering", "none")
    layers = [
        each for name in members for each in (variables[name], *variables[name].get("domains", {}).values())
    ]
    if joint and not any(_WEIGHTING & each.keys() for each in (joint, *layers)):
        joint["declustering"] = "none"
    shares_trend = joint.get("logratio", "ilr") == "ilr" and any("trend" in each for each in layers)
    for name in variables.keys() - (members if shares_trend else set()):
        variables[name].setdefault("trend", "none")
    return tables


def migrated_masses(variables: list[str], job: Tables) -> list[tuple[str, str]]:
    """Return each grade of a product with its mass, for a set that left those to its job's `recovery`."""
    recovery = job.get("multivariate", {}).get("recovery")
    return [(name, recovery) for name in variables if name != recovery] if recovery in variables else []


def migrated_notes(log: str) -> list[Note]:
    """Return the notes of a result that kept only the lines of its `log`, where a prefix marks a warning."""
    return [
        _migrated_warning(line.removeprefix("warning: ")) if line.startswith("warning: ") else Note(line)
        for line in log.splitlines()
    ]


def _migrated_warning(text: str) -> Note:
    """Return a warning whose subject is what heads its `text`, and whose topic is the rest, less numbers."""
    subject, _, rest = text.partition(": ")
    topic = re.sub(r"-?\d[\d,.]*", "N", rest or text)
    return Note(text, "warning", subject=subject if rest else None, topic=topic)


def log_tells_of_mask(log: str) -> bool:
    """Tell whether a mask took blocks away, which a result without checksums says only in its `log`."""
    return bool(_MASKED.search(log))


def migrated_model(model: Model, job: Tables, number: int) -> Model:
    """Return the model of a result of this format `number`, with what that format did not store."""
    if number >= 3:
        return model
    model = replace(model, domains=_with_wall(model, job))
    if not (block := model.direct):
        return model

    def with_cells(grades: GradeModel) -> GradeModel:
        cells, chain = [direct_block(each, block) for each in grades.covariances], grades.transform
        if chain.steps and (not chain.tables or grades.masses or grades.tables.size):
            deviates = _fixed_points(len(cells)).T.tolist()
            cells = [replace(cell, deviates=tuple(own)) for cell, own in zip(cells, deviates, strict=True)]
        return replace(grades, cells=tuple(cells))

    return replace(model, sets=[[*map(with_cells, some)] for some in model.sets])


def _with_wall(model: Model, job: Tables) -> Domains:
    """Return the domains with their wall rock, if the job leaves no doubt why a node was not simulated."""
    domains, section, mask = model.domains, job.get("domains") or {}, job.get("mask") or {}
    if section and (section.get("wireframes") or (domains.is_named and not job.get("geology"))):
        is_masked = mask.get("topography") or mask.get("max_distance")
        return domains if is_masked else domains.with_wall(domains.outside())
    if {label_key(str(name)) for name in section.get("skip", ())} - {"0"}:
        return domains  # What a plain mask skips cannot be told from what it leaves out.
    if not isinstance(seam := model.coordinates, Seam):
        return domains.with_wall(None)
    return domains if mask.get("topography") else domains.with_wall(seam.with_walls(None))


def _fixed_points(fields: int) -> np.ndarray:
    """Return the deviates [point, field] that those blocks were averaged over, as their updates must be."""
    from scipy.special import ndtri

    half, rng = max(8, 2 * fields), np.random.default_rng(0)
    magnitudes, best, least = ndtri(0.5 + (np.arange(half) + 0.5) / (2 * half)), np.zeros(0), np.inf
    for _ in range(300):  # Of many Latin hypercubes, the one whose fourth moments are nearest the normal's.
        points = np.column_stack(
            [rng.permutation(magnitudes) * rng.choice([-1, 1], half) for _ in range(fields)]
        )
        variances, axes = np.linalg.eigh(points.T @ points / half)
        points = points @ (axes / np.sqrt(np.maximum(variances, 1e-9))) @ axes.T
        miss = np.square((points**2).T @ points**2 / half - 1 - 2 * np.eye(fields)).sum()
        if variances[0] > 0.05 and miss < least:
            best, least = points, miss
    return np.concatenate([best, -best])
