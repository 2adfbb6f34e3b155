"""From a parameter file to the tables of a job, and to a commented TOML job."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hpcsim.job.gslib import continuity, histogram
from hpcsim.job.gslib.files import Draft, add_classes, add_template, working_folder
from hpcsim.job.gslib.records import Parameters, Records
from hpcsim.job.origin import Key, Origin
from hpcsim.job.schema import Job
from hpcsim.job.toml_text import toml_value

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


def to_toml(path: str | Path, folder: str | Path) -> str:
    """A job that gives the same result when it is saved in `folder`."""
    from hpcsim.job.load import validate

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
    def __init__(self, origin: Origin, folder: Path):
        self.origin, self.folder = origin, folder.resolve()

    def table(self, key: Key, content: dict[str, Any]) -> Iterator[str]:
        plain = {name: value for name, value in content.items() if not isinstance(value, dict)}
        if plain:
            yield from ("", f"[{'.'.join(map(str, key))}]")
        for name, value in plain.items():
            if name == "structures":
                yield "structures = ["
                yield from (self._cited(f"  {self._value(v)},", (*key, name, n)) for n, v in enumerate(value))
                yield "]"
            else:
                yield self._cited(f"{name} = {self._value(value)}", (*key, name))
        for name, value in content.items():
            if name not in plain:
                yield from self.table((*key, name), value)

    def _cited(self, text: str, key: Key) -> str:
        lines = [line for place, line in self.origin.lines.items() if place[: len(key)] == key]
        lines = lines or [self.origin.lines[key[:-1]]]  # The key's table was given on one line.
        first, last = min(lines), max(lines)
        return f"{text:<40}  # " + (f"line {first}" if first == last else f"lines {first} to {last}")

    def _value(self, value: Any) -> str:
        if isinstance(value, Path):
            file = self.origin.folder / value
            place = file.parent.resolve() / file.name
            value = str(value) if value.is_absolute() else os.path.relpath(place, self.folder)
        return toml_value(value)


def _comment(text: str) -> str:
    return "# " + "".join(c if c.isprintable() else "?" for c in text)
