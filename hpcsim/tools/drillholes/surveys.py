"""Where each hole starts and which way it goes, as far as its collar and its angles can be trusted."""

from collections.abc import Mapping, Sequence

import numpy as np

from hpcsim.analysis.strays import outlying
from hpcsim.errors import InputError, counted, option, option_text
from hpcsim.geometry.desurvey import directions, doglegs
from hpcsim.io.usual_names import columns_of, plain_names, words_of
from hpcsim.journal import Journal
from hpcsim.tools.drillholes.request import Compositing
from hpcsim.tools.drillholes.sheets import DrillSheet

LEFT_OUT = "the hole is left out"
_SAME_PLACE = 1.0  # Tables round coordinates differently.
_ROUNDING, _FLAT, _STEEP = 0.01, 10, 30  # Degrees of dip.
_SHARP, _REVERSED = 30, 170  # Degrees of a turn.
_ANGLED_AS_VERTICAL = 0.15  # A hole at a usual 60 degrees crosses a flat body in this much more core.
_VERTICAL = np.zeros(1), np.array([[0.0, 0.0, -1.0]])


def read_collars(collar: DrillSheet, assay: DrillSheet, deepest: float) -> dict[str, np.ndarray]:
    """Return the coordinates of each usable collar by its hole's key, and report the bad ones.

    A bad collar gives way to a sound one on the hole's assay rows. `deepest` is a typical depth of the
    assays, which enters the test for collars that lie far from the rest.
    """
    points = np.column_stack([collar.numbers(axis, "coordinate") for axis in "xyz"])
    placed = np.isfinite(points).all(axis=1)
    copies = _collars_on_assay_rows(assay)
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
            detail += f", and at {_shown(points[rivals[0]])} on {collar.table.line(rivals[0])}"
        elif not placed[row]:
            problem = "collar without coordinates"
        elif far[row]:
            problem = "outlying collar"
            detail += ", far from the others" if far_if_swapped[row] else ", as if x and y were swapped"

        if problem is None:
            places[key] = points[row]
            if key in copies and np.abs(copies[key] - points[row]).max() > _SAME_PLACE:
                detail += f", against {_shown(copies[key])}"
                collar.report("collar differs on assay rows", row, detail, "the collar table is used")
        elif problem == "outlying collar" and collar.request.keep_outlying:
            places[key] = points[row]
            collar.report(problem, row, detail, "kept, as asked")
        elif key in sound:
            places[key] = sound[key]
            collar.report(problem, row, detail, "the collar on the hole's assay rows is used")
        else:
            collar.report(problem, row, detail, LEFT_OUT)
    return places


def _collars_on_assay_rows(assay: DrillSheet) -> dict[str, np.ndarray]:
    """Return, by hole key, the collars that all of a hole's assay rows repeat in columns like XCOLLAR."""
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


class _Angles:
    """The directions of holes that one table's azimuths and dips give, and which of its rows are usable."""

    def __init__(self, sheet: DrillSheet, depths: np.ndarray, dip_from: str | None, journal: Journal):
        self.sheet, self.depths, dip_down = sheet, depths, sheet.request.dip_down
        self.choices: list[InputError] = []
        dip_from = dip_from or _likely_datum(sheet, self.choices, journal)
        azimuths, dips = sheet.numbers("azimuth"), _read_dips(sheet, dip_from)
        if len(bad := np.flatnonzero(np.abs(azimuths) > 720)):
            cause = f"azimuth {azimuths[bad[0]]:.15g} is not a direction"
            remedy = f"Correct the row, or list its mark in {option('missing')}."
            raise InputError(cause, remedy, sheet.table.path, sheet.table.line(bad[0]))
        azimuths[np.isnan(azimuths) & (np.abs(dips) == 90)] = 0
        self.usable = np.isfinite(azimuths + dips) & (depths >= 0)
        blank = np.isnan(azimuths) & np.isnan(dips) & (sheet.title != "survey")
        for row in np.flatnonzero(~self.usable & ~blank).tolist():
            detail = f"depth {depths[row]:g}, azimuth {azimuths[row]:g}, dip {dips[row]:g}"
            sheet.report("incomplete survey", row, detail, "the angles are not used")
        dips[~self.usable] = np.nan
        sign = "positive"
        if dip_from == "level":
            sign = dip_down or _downward_sign(sheet, dips, self.choices, journal)
        self.tangents = directions(azimuths, {"positive": dips, "negative": -dips, "both": abs(dips)}[sign])

    def stations(self, key: str) -> np.ndarray:
        """Return a hole's usable rows from the top down, one for each depth, and report any that conflict."""
        rows = np.array(self.sheet.rows.get(key, []), np.int64)
        rows = rows[self.usable[rows]]
        rows = rows[np.argsort(self.depths[rows], kind="stable")]
        repeated = np.diff(self.depths[rows], prepend=-1) == 0
        for at in np.flatnonzero(repeated):
            if not np.allclose(self.tangents[rows[at]], self.tangents[rows[at - 1]]):
                detail = f"at depth {self.depths[rows[at]]:g}"
                self.sheet.report("conflicting surveys", rows[at], detail, "the first row is used")
        return rows[~repeated]


class Surveys:
    """The paths of all holes. They are provisional while `choices` holds any that the user must make."""

    def __init__(self, sheets: Mapping[str, DrillSheet], middles: np.ndarray, journal: Journal):
        self.collar = sheets["collar"]
        depths = {"survey": sheets["survey"].numbers("depth")} if "survey" in sheets else {"assay": middles}
        depths["collar"] = np.zeros(len(self.collar.table))
        dipping = [sheets[title] for title in depths if "dip" in sheets[title].columns]
        self.sources = [
            _Angles(sheet, depths[sheet.title], dip_from, journal)
            for sheet, dip_from in zip(dipping, _datums(dipping, self.collar.request, journal), strict=True)
        ]
        self.choices = [choice for source in self.sources for choice in source.choices]
        if self.sources:
            journal.note(
                f"Angles are from the {', or else the '.join(s.sheet.title for s in self.sources)} rows."
            )
        else:
            journal.warn(
                f"There is no {option('survey')} and no column of dips, so every hole is taken as vertical.",
                affects=("tonnage", "metal"),
                effect=_ANGLED_AS_VERTICAL,
                remedy=f"If some holes are angled, give their directions with {option('survey')}.",
            )

    def of(self, key: str) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the depths and unit tangents of a hole's stations, or None if it doubles back on itself.

        A hole with no usable angles is vertical. That and any sharp turns are reported.
        """
        for source in self.sources:
            if not len(rows := source.stations(key)):
                continue
            depths, tangents = source.depths[rows], source.tangents[rows]
            last = self.sources[-1]
            if depths[0] > 0 and last.sheet is self.collar and len(top := last.stations(key)):
                rows, depths = np.r_[rows[0], rows], np.r_[0.0, depths]
                tangents = np.vstack([last.tangents[top], tangents])
            turns = np.degrees(doglegs(tangents))
            possible = not (turns > _REVERSED).any()
            for at in np.flatnonzero(turns > _SHARP):
                detail = f"{turns[at]:.0f} degrees between depths {depths[at]:g} and {depths[at + 1]:g}"
                action = "used as given" if possible else LEFT_OUT
                source.sheet.report("sharp turn", rows[at + 1], detail, action)
            return (depths, tangents) if possible else None
        if self.sources:
            row = self.collar.rows[key][0]
            self.collar.report("no survey", row, "no usable angles", "taken as vertical")
        return _VERTICAL


def _datums(sheets: Sequence[DrillSheet], request: Compositing, journal: Journal) -> list[str | None]:
    """Return what each table's dips are measured from, "level" or "vertical", or None if it is not given.

    Under "vertical", a column named as a dip is still from level if another table has an inclination.
    """
    for argument, value in (("dip_down", request.dip_down), ("dip_from", request.dip_from)):
        if value and not sheets:
            raise InputError(
                "no table has dips",
                f"Give {option('survey')}, or {option('columns', {'dip': 'NAME'})}.",
                place=option(argument),
            )
    found = [request.dip_from] * len(sheets)
    if request.dip_from == "vertical" and any(map(_is_inclination, sheets)):
        for at, sheet in enumerate(sheets):
            if "dip" in words_of(name := sheet.columns["dip"]) and not _is_inclination(sheet):
                journal.warn(
                    f"{sheet.table.path.name}: {name!r} is no inclination, and is read from level.",
                    affects=(),
                    remedy="If it is measured from the vertical, call the column inclination.",
                )
                found[at] = "level"
    if request.dip_down and {*found} == {"vertical"}:
        raise InputError("angles from the vertical have no sign", "Leave it out.", place=option("dip_down"))
    return found


def _read_dips(sheet: DrillSheet, dip_from: str) -> np.ndarray:
    """Return a table's dips in degrees from level. Any read from the vertical are positive downwards."""
    given = sheet.numbers("dip")
    dips = 90 - given if dip_from == "vertical" else given
    if len(bad := np.flatnonzero(np.abs(dips).round(9) > 90 + _ROUNDING)):
        rule = "Dips are within 90 degrees of level."
        if dip_from == "vertical":
            rule = "From the vertical, 0 is straight down and 180 straight up."
        remedy = f"{rule} Correct the row, list its mark in {option('missing')}, or see {option('dip_from')}."
        place = sheet.table.line(bad[0])
        raise InputError(f"dip {given[bad[0]]:.15g} is not a direction", remedy, sheet.table.path, place)
    return dips.clip(-90, 90)


def _is_inclination(sheet: DrillSheet) -> bool:
    """Say whether a table's column of dips is named as an inclination or a zenith angle."""
    return any(word.startswith(("inc", "zenith")) for word in words_of(sheet.columns["dip"]))


def _likely_datum(sheet: DrillSheet, choices: list[InputError], journal: Journal) -> str:
    """Guess what a survey table's dips are measured from, and return "level" (the horizontal) or "vertical".

    For "vertical", an error that asks the user to choose is also appended to `choices`. Wells, and some
    survey tools, measure from the vertical. Read as dips, steep holes would lie flat.
    """
    given = sheet.numbers("dip")
    name, known = sheet.columns["dip"], given[np.isfinite(given)]
    if not len(known) or known.min() < -_ROUNDING:
        return "level"
    remedy = (
        f"Give {option('dip_from', 'vertical')} if 0 is straight down, "
        f"or {option('dip_from', 'level')} if it is horizontal."
    )
    if _is_inclination(sheet) and (np.median(known) < 45 or known.min() < _FLAT):
        cause = f"the angles, from {known.min():g} to {known.max():g}, may be measured from the vertical"
        choices.append(InputError(cause, remedy, sheet.table.path, f"column {name!r}"))
        return "vertical"
    if _is_inclination(sheet) or np.median(known) < _FLAT:
        depths = np.abs([np.sin(np.radians(known)), np.cos(np.radians(known))]).mean(axis=1)  # Either way.
        journal.warn(
            f"{sheet.table.path.name}: {name!r} is read as degrees from level.",
            affects=("tonnage", "metal"),
            effect=1 - depths.min() / depths.max(),
            remedy=remedy,
        )
    return "level"


def _downward_sign(sheet: DrillSheet, dips: np.ndarray, choices: list[InputError], journal: Journal) -> str:
    """Return which dips point down: "positive", "negative" or "both". A doubt adds to the `choices`.

    Holes that are really drilled upwards come with flat ones. Where both signs occur and all dips are steep,
    the table is taken for a merger of two conventions.
    """
    name = sheet.table.path.name
    positive, negative = set(sheet.holes[dips > 0]), set(sheet.holes[dips < 0])
    if not (positive and negative):
        sign = "negative" if negative else "positive"
        journal.note(f"{name}: {sign} dips are taken to point down.")
        return sign
    cause = f"dips are positive in {counted(len(positive), 'hole')} and negative in {len(negative):,}"
    if positive & negative or np.nanmin(np.abs(dips)) < _STEEP:
        remedy = (
            f"Say which point down, with {option('dip_down', 'positive')}, "
            f"{option_text('negative')} or {option_text('both')}. The others go up."
        )
        row = np.argmax(dips < 0 if len(negative) < len(positive) else dips > 0)
        choices.append(InputError(cause, remedy, sheet.table.path, sheet.table.line(row)))
        return "negative" if len(negative) > len(positive) else "positive"
    journal.warn(
        f"{name}: {cause}. All are steep, and taken to point down.",
        effect=min(len(positive), len(negative)) / (len(positive) + len(negative)),
        remedy=f"If some go up, give {option('dip_down')}.",
    )
    return "both"
