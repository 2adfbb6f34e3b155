"""The lines on the data, their transform and its tails."""

from typing import Any

from hpcsim.job.gslib.files import VARIABLE, Draft, find, require
from hpcsim.job.gslib.records import Parameters, Record

_TAILS = {1: "linear", 2: "power", 4: "hyperbolic"}
_LARGEST = 1e30  # What a job takes for a limit.


def add_samples(draft: Draft, given: Parameters, dimension: int) -> None:
    columns = given.columns
    if max(columns.values) <= 0:
        draft.note(columns, "all columns are 0, so no data are read and the simulation is unconditional")
    elif (file := find(draft, given.data)) is None:
        text = f"there is no data file {given.data.name!r} in {draft.folder}"
        draft.warn(given.data, f"{text}, so the simulation is unconditional, as in sgsim")
    elif columns[3] <= 0:
        remedy = "Give it, or set all columns to 0 for an unconditional simulation."
        raise draft.refuse(columns, "the variable has no column", remedy)
    else:
        draft.set(("samples",), given.data, file=file)
        placed = {axis: columns.whole(n) for n, axis in enumerate("xyz"[:dimension]) if columns[n] > 0}
        if not placed:
            raise draft.refuse(columns, "no coordinate has a column", "Give those of X, Y or Z.")
        fixed = {axis: given.axes[n][1] for n, axis in enumerate("xyz"[:dimension]) if axis not in placed}
        for axis, value in fixed.items():
            tell = draft.warn if given.axes["xyz".index(axis)][0] > 1 else draft.note
            tell(columns, f"{axis} has no column, so all data lie at {axis} = {value:g}")
        draft.set(("samples",), columns, **placed, fixed=fixed or None)
        draft.set(VARIABLE, columns, column=columns.whole(3))


def add_transform(draft: Draft, given: Parameters) -> None:
    has_samples, weights = "samples" in draft.tables, _column(given.columns, 4)
    has_reference = given.transform[0] == given.has_reference[0] == 1
    if has_samples or has_reference:
        draft.set(VARIABLE, given.trim, trim=_bounded(given.trim))
    if not given.transform[0]:
        draft.set(VARIABLE, given.transform, transform="none")
        draft.note(
            given.transform, "with no transform, the weights, reference, limits and tails are not used"
        )
        return
    draft.set(VARIABLE, given.transform, transform="normal-score")
    draft.note(given.table, f"{given.table.name} is not written: the NetCDF result holds the table")
    if has_reference:
        key, columns = (*VARIABLE, "reference"), given.reference_columns
        draft.set(key, given.reference, file=require(draft, given.reference, "the reference distribution"))
        draft.set(key, columns, column=columns.whole(), weights=_column(columns, 1))
        if has_samples and weights:
            draft.note(given.columns, "the reference gives the histogram, so the data's weights are not used")
    elif has_samples:
        draft.set(VARIABLE, given.columns, weights=weights)
    else:
        cause = f"the transform needs data or a reference distribution, and {given.data.name!r} gives none"
        remedy = f"Check the columns and the path, which starts at {draft.folder}, or set this to 0."
        raise draft.refuse(given.transform, cause, remedy)
    draft.set(VARIABLE, given.limits, limits=_bounded(given.limits), clip=True)
    draft.set(VARIABLE, given.lower_tail, lower_tail=_tail(draft, given.lower_tail, (1, 2)))
    draft.set(VARIABLE, given.upper_tail, upper_tail=_tail(draft, given.upper_tail, (1, 2, 4)))


def _column(record: Record, index: int) -> int | None:
    return record.whole(index) if record[index] > 0 else None


def _bounded(record: Record) -> list[float]:
    return [min(max(value, -_LARGEST), _LARGEST) for value in record.values]


def _tail(draft: Draft, record: Record, options: tuple[int, ...]) -> dict[str, Any] | None:
    """None for a linear tail, which is the default and has no parameter."""
    if record[0] not in options:
        listed = ", ".join(f"{option} ({_TAILS[option]})" for option in options)
        raise draft.refuse(record, f"this tail has no option {record[0]:g}", f"Give one of {listed}.")
    return None if record[0] == 1 else {"type": _TAILS[record.whole()], "exponent": record[1]}
