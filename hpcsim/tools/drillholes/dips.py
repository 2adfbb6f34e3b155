"""What a table's dips are measured from, and which of them point down."""

from collections.abc import Sequence

import numpy as np

from hpcsim.errors import InputError, counted
from hpcsim.io.usual_names import words_of
from hpcsim.journal import Journal
from hpcsim.tools.drillholes.request import Compositing
from hpcsim.tools.drillholes.sheets import Sheet

_ROUNDING, _FLAT, _STEEP = 0.01, 10, 30  # Degrees.


def datums(sheets: Sequence[Sheet], request: Compositing, journal: Journal) -> list[str | None]:
    """--dip-from for each table. Beside an inclination from the vertical, a dip is still from level."""
    for option, value in (("--dip-down", request.dip_down), ("--dip-from", request.dip_from)):
        if value and not sheets:
            raise InputError("no table has dips", "Give --survey, or --column dip=NAME.", place=option)
    found = [request.dip_from] * len(sheets)
    if request.dip_from == "vertical" and any(map(_is_inclination, sheets)):
        for at, sheet in enumerate(sheets):
            if "dip" in words_of(name := sheet.columns["dip"]) and not _is_inclination(sheet):
                journal.warn(f"{sheet.table.path.name}: {name!r} is no inclination, and is read from level.")
                found[at] = "level"
    if request.dip_down and {*found} == {"vertical"}:
        raise InputError("angles from the vertical have no sign", "Leave it out.", place="--dip-down")
    return found


def read_dips(sheet: Sheet, dip_from: str | None, journal: Journal) -> np.ndarray:
    """Degrees from level. Those that were measured from the vertical are positive downwards."""
    given = sheet.numbers("dip")
    if dip_from is None:
        _question(sheet, given, journal)
    dips = 90 - given if dip_from == "vertical" else given
    if len(bad := np.flatnonzero(np.abs(dips).round(9) > 90 + _ROUNDING)):
        rule = "Dips are within 90 degrees of level."
        if dip_from == "vertical":
            rule = "From the vertical, 0 is straight down and 180 straight up."
        remedy = f"{rule} Correct the row, list its mark in --missing, or see --dip-from."
        place = f"line {sheet.table.lines[bad[0]]}"
        raise InputError(f"dip {given[bad[0]]:.15g} is not a direction", remedy, sheet.table.path, place)
    return dips.clip(-90, 90)


def _is_inclination(sheet: Sheet) -> bool:
    return any(word.startswith(("inc", "zenith")) for word in words_of(sheet.columns["dip"]))


def _question(sheet: Sheet, given: np.ndarray, journal: Journal) -> None:
    """Wells, and some survey tools, measure from the vertical. Read as dips, steep holes would lie flat."""
    name, known = sheet.columns["dip"], given[np.isfinite(given)]
    if not len(known) or known.min() < -_ROUNDING:
        return
    remedy = "Give --dip-from vertical if 0 is straight down, or --dip-from level if it is horizontal."
    if _is_inclination(sheet) and (np.median(known) < 45 or known.min() < _FLAT):
        cause = f"the angles, from {known.min():g} to {known.max():g}, may be measured from the vertical"
        raise InputError(cause, remedy, sheet.table.path, f"column {name!r}")
    if _is_inclination(sheet) or np.median(known) < _FLAT:
        journal.warn(f"{sheet.table.path.name}: {name!r} is read as degrees from level. {remedy}")


def downward_sign(sheet: Sheet, dips: np.ndarray, journal: Journal) -> str:
    """Which dips point down. Holes drilled upwards come with flat ones, and merged databases do not."""
    name = sheet.table.path.name
    positive, negative = set(sheet.holes[dips > 0]), set(sheet.holes[dips < 0])
    if not (positive and negative):
        sign = "negative" if negative else "positive"
        journal.note(f"{name}: {sign} dips are taken to point down.")
        return sign
    cause = f"dips are positive in {counted(len(positive), 'hole')} and negative in {len(negative):,}"
    if positive & negative or np.nanmin(np.abs(dips)) < _STEEP:
        remedy = "Say which point down, with --dip-down positive, negative or both."
        row = np.argmax(dips < 0 if len(negative) < len(positive) else dips > 0)
        raise InputError(cause, remedy, sheet.table.path, f"line {sheet.table.lines[row]}")
    journal.warn(f"{name}: {cause}. All are steep, and taken to point down. If some go up, give --dip-down.")
    return "both"
