"""From a parameter file to the tables of a job."""

from pathlib import Path
from typing import Any

from hpcsim.job.gslib import continuity, histogram
from hpcsim.job.gslib.files import Draft, add_classes, add_template, working_folder
from hpcsim.job.gslib.parameters import Parameters
from hpcsim.job.gslib.records import Records
from hpcsim.job.origin import Origin

_NOT_SIMULATED = -99.0


def translate(path: Path) -> tuple[dict[str, Any], Origin]:
    """The tables, yet to be validated, and an origin that knows their lines."""
    records = Records(path)
    given = Parameters(records)
    draft, dimension = Draft(records, working_folder(records, given)), _dimension(given)
    histogram.add_samples(draft, given, dimension)
    _add_grid(draft, given, dimension)
    draft.set(("simulation",), given.realizations, realizations=given.realizations.whole())
    draft.set(("simulation",), given.seed, seed=given.seed.whole())
    if given.template and given.classes:
        add_template(draft, *given.template)
        add_classes(draft, given.classes, given.realizations)
    continuity.add_search(draft, given, dimension)
    histogram.add_transform(draft, given)
    continuity.add_kriging(draft, given)
    continuity.add_variogram(draft, given, dimension)
    _add_output(draft, given)
    _note_internals(draft, given)
    return draft.tables, Origin(
        path, folder=draft.folder, lines=draft.lines, remarks=tuple(sorted(records.remarks))
    )


def _dimension(given: Parameters) -> int:
    """One layer is 2-D unless the data have elevations or an ellipsoid is tilted."""
    tilts = [
        *given.angles.values[1:],
        *(angle for first, _ in given.structures for angle in first.values[3:]),
    ]
    has_elevations = given.columns[2] > 0 and given.columns[3] > 0
    return 3 if given.axes[2][0] != 1 or has_elevations or any(tilts) else 2


def _add_grid(draft: Draft, given: Parameters, dimension: int) -> None:
    axes = given.axes[:dimension]
    lists = {
        "origin": [axis[1] for axis in axes],
        "spacing": [axis[2] for axis in axes],
        "shape": [axis.whole() for axis in axes],
    }
    draft.set(("grid",), axes[0], **lists)
    draft.lines |= {("grid", name, n): axis.line for name in lists for n, axis in enumerate(axes)}


def _add_output(draft: Draft, given: Parameters) -> None:
    file = Path(given.output.name)
    if file.name in ("", ".."):
        raise draft.refuse(given.output, "the output has no name", "Give one, such as sgsim.out.")
    stem = file.stem if file.suffix.lower() in (".out", ".dat", ".txt", ".gslib") else file.name
    result = file.parent / f"{stem}.nc"
    draft.set(("output",), given.output, file=result, gslib=file, gslib_missing=_NOT_SIMULATED)


def _note_internals(draft: Draft, given: Parameters) -> None:
    draft.note(given.debug_level, f"there is no debugging output, so {given.debug_file.name} is not written")
    draft.note(
        given.seed, "the random numbers are not sgsim's, so realizations match it in distribution alone"
    )
    draft.note(
        given.multigrid, "hpcsim lays its own path, which the realizations share: see simulation.paths"
    )
    if given.lookup:
        draft.note(given.lookup, "there is no lookup table, so the radii alone bound the search")
