"""The translation of a parameter file into the tables of a job, and into a commented TOML job."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hpcsim.errors import counted
from hpcsim.geometry.ellipsoid import Ellipsoid
from hpcsim.io.tables import read_table
from hpcsim.io.usual_names import axis_of
from hpcsim.job.gslib.records import Parameters, Record, Records
from hpcsim.job.origin import Key, Origin
from hpcsim.job.schema import Job
from hpcsim.job.toml_text import toml_value
from hpcsim.job.validation import validate

VARIABLE: Key = ("variables", "value")  # sgsim's name for its output column.
_TAILS = {1: "linear", 2: "power", 4: "hyperbolic"}
_KRIGINGS = ("simple", "ordinary", "local-mean", "external-drift", "collocated")
_SHAPES = {1: "spherical", 2: "exponential", 3: "gaussian"}
_UNSUPPORTED = {4: "the power model has no sill", 5: "the hole effect is not supported"}
_LARGEST = 1e30  # The largest limit that a job accepts.
_THIN = 1e-3  # What stands for a range of 0, in node spacings.
_ENDLESS = 1e6  # What stands for any longer range, in lengths of the grid.
_NOT_SIMULATED = -99.0


class JobDraft:
    """A job's tables in the making, and the line that each key comes from."""

    def __init__(self, records: Records, folder: Path):
        self.folder = folder
        self.refuse, self.note, self.warn = records.refuse, records.note, records.warn
        self.tables: dict[str, Any] = {}
        self.lines: dict[Key, int] = {}

    def set(self, table: Key, record: Record, **values: Any) -> None:
        """Set keys in one of the job's tables, and record the line that they come from. None sets no key."""
        holder: Any = self.tables
        for part in table:
            holder = holder.setdefault(part, {})
        self.lines.setdefault(table, record.line)
        for name, value in values.items():
            if value is not None:
                holder[name], self.lines[*table, name] = value, record.line


def translate(path: Path) -> tuple[dict[str, Any], Origin]:
    """Translate a parameter file into a job's tables, which are yet to be validated.

    Return them with an `Origin`, which has the line that each key comes from and the remarks on the file.
    """
    records = Records(path)
    given = Parameters(records)
    draft, dimension = JobDraft(records, _working_folder(records, given)), _dimension(given)
    _add_samples(draft, given, dimension)
    _add_grid(draft, given, dimension)
    draft.set(("simulation",), given.realizations, realizations=given.realizations.whole())
    draft.set(("simulation",), given.seed, seed=given.seed.whole())
    # As in sgsim, the nodes are points and all realizations share one histogram.
    draft.set(("simulation",), given.realizations, support="nodes", histogram="fixed")
    if given.template and given.classes:
        _add_template(draft, *given.template)
        _add_classes(draft, given.classes, given.realizations)
    _add_search(draft, given, dimension)
    _add_transform(draft, given)
    _add_kriging(draft, given)
    _add_variogram(draft, given, dimension)
    _add_output(draft, given)
    _note_internals(draft, given)
    return draft.tables, Origin(
        path, folder=draft.folder, lines=draft.lines, remarks=tuple(sorted(records.remarks))
    )


def _dimension(given: Parameters) -> int:
    """Return 2 for a grid of one layer with no elevations in the data and no tilted ellipsoid, and else 3."""
    tilts = [
        *given.angles.values[1:],
        *(angle for first, _ in given.structures for angle in first.values[3:]),
    ]
    has_elevations = given.columns[2] > 0 and given.columns[3] > 0
    return 3 if given.axes[2][0] != 1 or has_elevations or any(tilts) else 2


def _working_folder(records: Records, given: Parameters) -> Path:
    """Return the folder that the parameter file's paths start at.

    That is the current folder, as for sgsim, unless the inputs are only found from the file's own folder.
    """
    here, beside = Path.cwd(), records.path.absolute().parent
    inputs = [given.data] if given.columns[3] > 0 else []
    if given.template:
        inputs.append(given.template[0])
    if given.transform[0] == given.has_reference[0] == 1:
        inputs.append(given.reference)
    if given.kriging[0] >= 2:
        inputs.append(given.secondary)
    for record in inputs:
        if _existing(here, record.name):
            break
        if _existing(beside, record.name):
            records.note(record, f"this is not found from the current folder, so paths start at {beside}")
            return beside
    return here


def _find(draft: JobDraft, record: Record) -> Path | None:
    """Return the path of the file that a record names, relative to the draft's folder, or None if absent.

    A name that differs from an existing file's only in its capitals is refused.
    """
    if found := _existing(draft.folder, record.name):
        return found
    wanted = draft.folder / record.name
    with suppress(OSError):  # Windows would have found it, so its absence is not meant.
        for other in wanted.parent.iterdir():
            if other.name.casefold() == wanted.name.casefold() and other.is_file():
                cause = f"there is no file {record.name!r}, but there is {other.name!r}"
                raise draft.refuse(record, cause, "Match the capitals.")
    return None


def _require(draft: JobDraft, record: Record, meaning: str) -> Path:
    """Return the path of the file that a record names, and refuse it if it does not exist."""
    if found := _find(draft, record):
        return found
    cause = f"{meaning} {record.name!r} does not exist"
    raise draft.refuse(record, cause, f"Check the path, which starts at {draft.folder}.")


def _existing(folder: Path, name: str) -> Path | None:
    """Return `name`, or else its first word, as a path if that file exists in `folder`, and otherwise None.

    Some versions of sgsim end a name at its first blank. Path.is_file would raise on a long name.
    """
    names = name, name.partition(" ")[0]
    return next((Path(each) for each in names if os.path.isfile(folder / each)), None)  # noqa: PTH113


def _add_samples(draft: JobDraft, given: Parameters, dimension: int) -> None:
    """Set the job's `[samples]` and the variable's column, or remark that the simulation is unconditional."""
    columns = given.columns
    if max(columns.values) <= 0:
        draft.note(columns, "all columns are 0, so no data are read and the simulation is unconditional")
    elif (file := _find(draft, given.data)) is None:
        text = f"there is no data file {given.data.name!r} in {draft.folder}"
        draft.warn(
            given.data,
            f"{text}, so the simulation is unconditional, as in sgsim",
            "To condition it, correct the name of the file.",
        )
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
            text = f"{axis} has no column, so all data lie at {axis} = {value:g}"
            if given.axes["xyz".index(axis)][0] > 1:
                draft.warn(columns, text, "Give the number of its column.")
            else:
                draft.note(columns, text)
        draft.set(("samples",), columns, **placed, fixed=fixed or None)
        draft.set(VARIABLE, columns, column=columns.whole(3))


def _add_grid(draft: JobDraft, given: Parameters, dimension: int) -> None:
    axes = given.axes[:dimension]
    lists = {
        "origin": [axis[1] for axis in axes],
        "spacing": [axis[2] for axis in axes],
        "shape": [axis.whole() for axis in axes],
    }
    draft.set(("grid",), axes[0], **lists)
    draft.lines |= {("grid", name, n): axis.line for name in lists for n, axis in enumerate(axes)}


def _add_template(draft: JobDraft, name: Record, limits: Record) -> None:
    """Set the job's `[domains]` from SIMIRREG-LHS's template, the file that marks the nodes to simulate."""
    file = _require(draft, name, "the template")
    table = read_table(draft.folder / file, has_settings=False)
    columns = [number for number, title in enumerate(table.names, 1) if axis_of(title) is None]
    if len(columns) != 1:
        cause = f"the template has {len(columns)} columns besides any coordinates"
        raise draft.refuse(name, cause, "Give it one, which marks the nodes to simulate.")
    codes = np.unique(table.numbers(columns[0], kind="signed"))
    trimmed = codes[(codes < limits[0]) | (codes >= limits[1])].tolist()
    draft.set(("domains",), name, file=file, column=columns[0])
    draft.set(("domains",), limits, skip=trimmed or None)
    draft.note(limits, "a node is simulated where the template is within these limits, and not 0")


def _add_classes(draft: JobDraft, classes: Record, realizations: Record) -> None:
    """Ask for Latin hypercube sampling, and refuse fewer classes than realizations."""
    count, wanted = classes.whole(), counted(realizations.whole(), "realization")
    if count < realizations[0]:
        few = "is only 1 class" if count == 1 else f"are only {count} classes"
        raise draft.refuse(classes, f"there {few} for {wanted}", "Give a class for each realization.")
    if count > realizations[0]:
        text = f"there are {count} classes for {wanted}, but the hypercube has one class per realization"
        draft.warn(classes, text, "Give as many classes as realizations.")
    draft.set(("simulation",), classes, sampling="lhs")


def _add_search(draft: JobDraft, given: Parameters, dimension: int) -> None:
    key, nodes, counts = ("search",), given.node_count, given.sample_counts
    radii, angles = _ellipsoid(draft, given, given.radii, given.angles.values, dimension)
    draft.set(key, given.radii, radii=radii)
    draft.set(key, given.angles, angles=angles)
    draft.set(key, nodes, max_nodes=nodes.whole())
    has_octants = given.octant[0] > 0
    if "samples" not in draft.tables:
        if has_octants:
            draft.warn(
                given.octant, "the limit per octant applies to data alone, and there are none", "Set it to 0."
            )
        return
    if given.assign[0]:
        draft.set(("samples",), given.assign, move_to_nodes=True)
        draft.set(key, nodes, max_samples=nodes.whole())
        draft.note(counts, "these counts are not used when data are assigned to nodes, as in sgsim")
        data = "1 datum" if nodes[0] == 1 else f"{nodes[0]:g} data"
        draft.note(nodes, f"a node is kriged from up to {data} and as many simulated nodes")
        draft.note(given.assign, "any data outside the grid stay there, where sgsim moves them to its edge")
    else:
        draft.set(key, counts, min_samples=max(counts.whole(), 0), max_samples=counts.whole(1))
    if has_octants:
        draft.set(key, given.octant, per_octant=given.octant.whole())
        draft.note(given.octant, "the limit per octant applies to data, and not to simulated nodes")
    else:
        draft.set(key, given.octant, spread=False)


def _add_transform(draft: JobDraft, given: Parameters) -> None:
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
        draft.set(key, given.reference, file=_require(draft, given.reference, "the reference distribution"))
        draft.set(key, columns, column=columns.whole(), weights=_column(columns, 1))
        if has_samples and weights:
            draft.note(given.columns, "the reference gives the histogram, so the data's weights are not used")
    elif has_samples:
        draft.set(VARIABLE, given.columns, weights=weights, declustering=None if weights else "none")
    else:
        cause = f"the transform needs data or a reference distribution, and {given.data.name!r} gives none"
        remedy = f"Check the columns and the path, which starts at {draft.folder}, or set this to 0."
        raise draft.refuse(given.transform, cause, remedy)
    draft.set(VARIABLE, given.limits, limits=_bounded(given.limits), clip=True)
    draft.set(VARIABLE, given.lower_tail, lower_tail=_tail(draft, given.lower_tail, (1, 2)))
    draft.set(VARIABLE, given.upper_tail, upper_tail=_tail(draft, given.upper_tail, (1, 2, 4)))


def _column(record: Record, index: int) -> int | None:
    """Return the column number at `index` of a record, or None where it is 0 or less, which means none."""
    return record.whole(index) if record[index] > 0 else None


def _bounded(record: Record) -> list[float]:
    """Return a record's numbers, clipped to the largest limits that a job accepts."""
    return [min(max(value, -_LARGEST), _LARGEST) for value in record.values]


def _tail(draft: JobDraft, record: Record, options: tuple[int, ...]) -> dict[str, Any] | None:
    """Return the job's table for a tail of the histogram, or None for a linear tail, which is the default.

    An option that is not among GSLIB's `options` for this tail is refused.
    """
    if record[0] not in options:
        listed = ", ".join(f"{option} ({_TAILS[option]})" for option in options)
        raise draft.refuse(record, f"this tail has no option {record[0]:g}", f"Give one of {listed}.")
    return None if record[0] == 1 else {"type": _TAILS[record.whole()], "exponent": record[1]}


def _add_kriging(draft: JobDraft, given: Parameters) -> None:
    record, key = given.kriging, (*VARIABLE, "secondary")
    if not 0 <= (kind := record.whole()) < len(_KRIGINGS):
        raise draft.refuse(record, f"there is no kriging type {kind}", "Give 0, 1, 2, 3 or 4.")
    draft.set(("simulation",), record, kriging=_KRIGINGS[kind])
    if "samples" in draft.tables and given.columns[5] > 0 and kind != 3:
        draft.note(given.columns, "only kriging type 3 uses the data's secondary column, as in sgsim")
    if kind < 2:
        return
    draft.set(
        key, given.secondary, file=_require(draft, given.secondary, "the secondary file"), grid_order=True
    )
    draft.set(key, given.secondary_column, column=given.secondary_column.whole())
    if kind == 3 and "samples" in draft.tables and given.columns[5] > 0:
        draft.set(key, given.columns, sample_column=given.columns.whole(5))
    if kind == 4:
        if len(record.values) < 2:
            raise draft.refuse(record, "collocated cokriging needs a correlation", "Give it after the 4.")
        draft.set(key, record, correlation=record[1])
        if record.values[2:] not in ((), (1,)):
            draft.set(key, record, score_factor=record[2])
            draft.note(record, "the variance reduction multiplies the secondary's scores, as in sgsim")


def _add_variogram(draft: JobDraft, given: Parameters, dimension: int) -> None:
    key = (*VARIABLE, "variogram")
    structures: list[dict[str, object]] = []
    for first, second in given.structures:
        if first[1] == 0:
            draft.note(first, "this structure has a sill of 0, and is left out")
            continue
        if (kind := first.whole()) not in _SHAPES:
            cause = _UNSUPPORTED.get(kind, f"there is no structure of type {kind}")
            raise draft.refuse(first, cause, "Give 1 (spherical), 2 (exponential) or 3 (Gaussian).")
        ranges, angles = _ellipsoid(draft, given, second, first.values[2:], dimension)
        place = (*key, "structures", len(structures))
        draft.lines |= {place: first.line, (*place, "ranges"): second.line}
        structures.append({"type": _SHAPES[kind], "sill": first[1], "ranges": ranges, "angles": angles})
    draft.set(key, given.nugget, nugget=given.nugget[1], structures=structures)


def _ellipsoid(
    draft: JobDraft, given: Parameters, record: Record, turns: tuple[float, ...], dimension: int
) -> tuple[list[float], list[float]]:
    """Return a job's lengths and angles for the search or structure whose lengths are in `record`.

    To sgsim, a length of 0 means that nothing reaches across that direction. That and other extreme lengths
    are replaced by moderate ones that act the same on this grid.
    """
    lengths = list(record.values[:dimension])
    angles = [angle if abs(angle) <= 360 else angle % 360 for angle in turns[: 1 if dimension == 2 else 3]]
    for index in (index for index in range(1, dimension) if lengths[index] == 0):
        direction = abs(Ellipsoid.of((1, 1, 1), angles).axes[index])
        if not direction.max() > 1 - 1e-12:
            cause = "a length of 0 lies oblique to the grid, so that next to no node would inform another"
            raise draft.refuse(record, cause, "Give a positive length.")
        axis = int(direction.argmax())
        lengths[index] = _THIN * given.axes[axis][2]
        text = f"the length of 0 is taken as {lengths[index]:g}, so nothing reaches along {'xyz'[axis]}"
        if given.axes[axis][0] > 1:
            draft.warn(record, text, "Give a positive length.")
        else:
            draft.note(record, text)
    # 1e21 is GSLIB's way to write a zonal anisotropy, but it would make an oblique ellipsoid singular.
    shortest = _THIN * min(axis[2] for axis in given.axes[:dimension])
    longest = _ENDLESS * max(axis[0] * axis[2] for axis in given.axes[:dimension])
    for index, length in enumerate(lengths):
        if length > 0 and not shortest <= length <= longest:
            lengths[index] = min(max(length, shortest), longest)
            draft.note(record, f"{length:g} is taken as {lengths[index]:g}, which is the same on this grid")
    return lengths, angles


def _add_output(draft: JobDraft, given: Parameters) -> None:
    file = Path(given.output.name)
    if file.name in ("", ".."):
        raise draft.refuse(given.output, "the output has no name", "Give one, such as sgsim.out.")
    stem = file.stem if file.suffix.lower() in (".out", ".dat", ".txt", ".gslib") else file.name
    result = file.parent / f"{stem}.nc"
    draft.set(("output",), given.output, file=result, gslib=file, gslib_missing=_NOT_SIMULATED)


def _note_internals(draft: JobDraft, given: Parameters) -> None:
    """Remark on the parameters that concern sgsim's own workings, and have no exact counterpart here."""
    draft.note(given.debug_level, f"there is no debugging output, so {given.debug_file.name} is not written")
    draft.note(
        given.seed, "the random numbers are not sgsim's, so realizations match it in distribution alone"
    )
    draft.note(
        given.multigrid, "hpcsim lays its own path, which the realizations share: see simulation.paths"
    )
    if given.lookup:
        draft.note(given.lookup, "there is no lookup table, so the radii alone bound the search")


def to_toml(path: str | Path, folder: str | Path) -> str:
    """Return the text of a TOML job that, saved in `folder`, gives the same result as the parameter file."""
    tables, origin = translate(Path(path))
    validate(tables, origin)
    writer, output = _Writer(origin, Path(folder)), tables.pop("output")
    lines = [_comment(f"Converted from {Path(path).name}, whose lines the comments refer to.")]
    lines += [_comment(f"Line {line}: {text}.") for line, text, _ in origin.remarks]
    lines += writer.table((), {name: tables[name] for name in Job.model_fields if name in tables})
    # Left as comments, or this job and the parameter file would compete for the same files.
    lines += ["", "# To write the parameter file's outputs in place of result.nc:"]
    lines += [f"# {line}" for line in writer.table(("output",), output) if line]
    return "\n".join(lines) + "\n"


class _Writer:
    """A writer of a translated job as TOML, with each key's line of the parameter file in a comment."""

    def __init__(self, origin: Origin, folder: Path):
        self.origin, self.folder = origin, folder.resolve()

    def table(self, key: Key, content: dict[str, Any]) -> Iterator[str]:
        """Yield the TOML lines of the table at `key`, and then those of its subtables."""
        plain = {name: value for name, value in content.items() if not isinstance(value, dict)}
        if plain:
            yield from ("", f"[{'.'.join(map(str, key))}]")
        for name, value in plain.items():
            if name == "structures":
                yield "structures = ["
                yield from (
                    self._with_source_lines(f"  {self._value(v)},", (*key, name, n))
                    for n, v in enumerate(value)
                )
                yield "]"
            else:
                yield self._with_source_lines(f"{name} = {self._value(value)}", (*key, name))
        for name, value in content.items():
            if name not in plain:
                yield from self.table((*key, name), value)

    def _with_source_lines(self, text: str, key: Key) -> str:
        """Return a line of TOML, with a comment that names the lines that `key` was translated from."""
        lines = [line for place, line in self.origin.lines.items() if place[: len(key)] == key]
        lines = lines or [self.origin.lines[key[:-1]]]  # The key's table was given on one line.
        first, last = min(lines), max(lines)
        return f"{text:<40}  # " + (f"line {first}" if first == last else f"lines {first} to {last}")

    def _value(self, value: Any) -> str:
        """Return a value as TOML. A relative path is rewritten to start at the new job's folder."""
        if isinstance(value, Path):
            file = self.origin.folder / value
            place = file.parent.resolve() / file.name
            value = str(value) if value.is_absolute() else os.path.relpath(place, self.folder)
        return toml_value(value)


def _comment(text: str) -> str:
    return "# " + "".join(c if c.isprintable() else "?" for c in text)
