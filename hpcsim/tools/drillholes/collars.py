"""The place of each hole's collar, where it can be trusted."""

import numpy as np

from hpcsim.analysis.spacing import outlying
from hpcsim.tools.columns import columns_of, plain_names
from hpcsim.tools.drillholes.sheets import Findings, Sheet

LEFT_OUT = "the hole is left out"
_SAME_PLACE = 1.0  # Tables round coordinates differently.


def read_collars(
    collar: Sheet, assay: Sheet, deepest: float, keep_outlying: bool, findings: Findings
) -> dict[str, np.ndarray]:
    """By hole key. A bad collar gives way to a sound one on the hole's assay rows."""
    points = np.column_stack([collar.numbers(axis, "coordinate") for axis in "xyz"])
    placed = np.isfinite(points).all(axis=1)
    copies = _copies(assay)
    others = np.array([*copies.values()]).reshape(-1, 3)
    far, far_if_swapped, far_copies = (
        outlying(each, points[placed], deepest) for each in (points, points[:, [1, 0, 2]], others)
    )
    sound = {key: copies[key] for key, is_far in zip(copies, far_copies, strict=True) if not is_far}
    places = {}
    for key, (row, *repeats) in collar.rows.items():
        if not key:
            continue
        detail, problem = f"at {_shown(points[row])}", None
        if rivals := [at for at in repeats if not np.array_equal(points[at], points[row], equal_nan=True)]:
            problem = "conflicting collars"
            detail += f", and at {_shown(points[rivals[0]])} on line {collar.table.lines[rivals[0]]}"
        elif not placed[row]:
            problem = "collar without coordinates"
        elif far[row]:
            problem = "outlying collar"
            detail += ", far from the others" if far_if_swapped[row] else ", as if x and y were swapped"

        if problem is None:
            places[key] = points[row]
            if key in copies and np.abs(copies[key] - points[row]).max() > _SAME_PLACE:
                detail += f", against {_shown(copies[key])}"
                findings.add("collar differs on assay rows", collar, row, detail, "the collar table is used")
        elif problem == "outlying collar" and keep_outlying:
            places[key] = points[row]
            findings.add(problem, collar, row, detail, "kept, as asked")
        elif key in sound:
            places[key] = sound[key]
            findings.add(problem, collar, row, detail, "the collar on the hole's assay rows is used")
        else:
            findings.add(problem, collar, row, detail, LEFT_OUT)
    return places


def _copies(assay: Sheet) -> dict[str, np.ndarray]:
    """The collars that assay rows repeat in columns such as XCOLLAR, where a hole's rows agree."""
    columns = [
        [name for name in columns_of(assay.table) if plain_names(name) & {f"{axis}collar", f"collar{axis}"}]
        for axis in "xyz"
    ]
    if any(len(names) != 1 for names in columns):
        return {}
    points = np.column_stack(
        [assay.table.numbers(name, kind="coordinate", missing=assay.missing) for (name,) in columns]
    )
    return {key: points[rows[0]] for key, rows in assay.rows.items() if not np.ptp(points[rows], 0).any()}


def _shown(point: np.ndarray) -> str:
    return "(" + ", ".join(f"{value:.12g}" for value in point) + ")"
