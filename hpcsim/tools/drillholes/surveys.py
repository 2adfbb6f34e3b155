"""Where each hole starts and which way it goes, as far as its collar and its angles can be trusted."""

from collections.abc import Mapping

import numpy as np

from hpcsim.analysis.spacing import outlying
from hpcsim.errors import InputError
from hpcsim.geometry.desurvey import directions, doglegs
from hpcsim.io.usual_names import columns_of, plain_names
from hpcsim.journal import Journal
from hpcsim.tools.drillholes.dips import datums, downward_sign, read_dips
from hpcsim.tools.drillholes.findings import Findings
from hpcsim.tools.drillholes.request import Compositing
from hpcsim.tools.drillholes.sheets import Sheet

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


_SHARP, _REVERSED = 30, 170  # Degrees.
_VERTICAL = np.zeros(1), np.array([[0.0, 0.0, -1.0]])


class _Angles:
    """The usable rows of one table."""

    def __init__(
        self,
        sheet: Sheet,
        depths: np.ndarray,
        dip_from: str | None,
        dip_down: str | None,
        findings: Findings,
        journal: Journal,
    ):
        self.sheet, self.depths = sheet, depths
        azimuths, dips = sheet.numbers("azimuth"), read_dips(sheet, dip_from, journal)
        if len(bad := np.flatnonzero(np.abs(azimuths) > 720)):
            raise InputError(
                f"azimuth {azimuths[bad[0]]:.15g} is not a direction",
                "Correct the row, or list its mark in --missing.",
                sheet.table.path,
                f"line {sheet.table.lines[bad[0]]}",
            )
        azimuths[np.isnan(azimuths) & (np.abs(dips) == 90)] = 0
        self.usable = np.isfinite(azimuths + dips) & (depths >= 0)
        blank = np.isnan(azimuths) & np.isnan(dips) & (sheet.title != "survey")
        for row in np.flatnonzero(~self.usable & ~blank).tolist():
            detail = f"depth {depths[row]:g}, azimuth {azimuths[row]:g}, dip {dips[row]:g}"
            findings.add("incomplete survey", sheet, row, detail, "the angles are not used")
        dips[~self.usable] = np.nan
        sign = "positive" if dip_from == "vertical" else dip_down or downward_sign(sheet, dips, journal)
        self.tangents = directions(azimuths, {"positive": dips, "negative": -dips, "both": abs(dips)}[sign])

    def stations(self, key: str, findings: Findings) -> np.ndarray:
        """The hole's rows, one for each depth, from the top."""
        rows = np.array(self.sheet.rows.get(key, []), np.int64)
        rows = rows[self.usable[rows]]
        rows = rows[np.argsort(self.depths[rows], kind="stable")]
        repeated = np.diff(self.depths[rows], prepend=-1) == 0
        for at in np.flatnonzero(repeated):
            if not np.allclose(self.tangents[rows[at]], self.tangents[rows[at - 1]]):
                detail = f"at depth {self.depths[rows[at]]:g}"
                findings.add("conflicting surveys", self.sheet, rows[at], detail, "the first row is used")
        return rows[~repeated]


class Surveys:
    def __init__(
        self,
        sheets: Mapping[str, Sheet],
        middles: np.ndarray,
        request: Compositing,
        findings: Findings,
        journal: Journal,
    ):
        self.findings, self.collar = findings, sheets["collar"]
        depths = {"survey": sheets["survey"].numbers("depth")} if "survey" in sheets else {"assay": middles}
        depths["collar"] = np.zeros(len(self.collar.table))
        dipping = [sheets[title] for title in depths if "dip" in sheets[title].columns]
        self.sources = [
            _Angles(sheet, depths[sheet.title], dip_from, request.dip_down, findings, journal)
            for sheet, dip_from in zip(dipping, datums(dipping, request, journal), strict=True)
        ]
        if self.sources:
            journal.note(
                f"Angles are from the {', or else the '.join(s.sheet.title for s in self.sources)} rows."
            )
        else:
            journal.warn("There is no --survey and no column of dips, so every hole is taken as vertical.")

    def of(self, key: str) -> tuple[np.ndarray, np.ndarray] | None:
        """The depths and tangents of a hole's stations, or None if it has no possible path."""
        for source in self.sources:
            if not len(rows := source.stations(key, self.findings)):
                continue
            depths, tangents = source.depths[rows], source.tangents[rows]
            last = self.sources[-1]
            if depths[0] > 0 and last.sheet is self.collar and len(top := last.stations(key, self.findings)):
                rows, depths = np.r_[rows[0], rows], np.r_[0.0, depths]
                tangents = np.vstack([last.tangents[top], tangents])
            turns = np.degrees(doglegs(tangents))
            possible = not (turns > _REVERSED).any()
            for at in np.flatnonzero(turns > _SHARP):
                detail = f"{turns[at]:.0f} degrees between depths {depths[at]:g} and {depths[at + 1]:g}"
                action = "used as given" if possible else LEFT_OUT
                self.findings.add("sharp turn", source.sheet, rows[at + 1], detail, action)
            return (depths, tangents) if possible else None
        if self.sources:
            row = self.collar.rows[key][0]
            self.findings.add("no survey", self.collar, row, "no usable angles", "taken as vertical")
        return _VERTICAL
