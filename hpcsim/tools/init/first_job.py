"""The steps of `init`, in order: read the samples, propose the grid and domains, and write the job."""

import math
import os
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from hpcsim.digest import digesting
from hpcsim.errors import (
    InputError,
    as_texts,
    by_caller,
    called_without_job,
    counted,
    expect,
    option,
    rounded,
)
from hpcsim.io.destination import check_destinations, expand_home, write_together
from hpcsim.io.tables.reader import TableSource, source_name
from hpcsim.job import gslib
from hpcsim.job.load import as_job
from hpcsim.job.rules.measures import check_measures
from hpcsim.journal import Journal
from hpcsim.tools.columns import parse_roles
from hpcsim.tools.init.contents import ROLES, Hints, read_contents
from hpcsim.tools.init.domains import MineModel, propose_ground
from hpcsim.tools.init.job_text import job_text

JobWriter = Callable[[Path], str]
"""Gives the text of a job that is to lie in a folder."""


@digesting()
def init(
    samples: TableSource,
    output: str | Path | None = None,
    *,
    wireframes: str | Path | Sequence[str | Path] | Mapping[str, str | Path] = (),
    rest: str | None = None,
    blocks: str | Path | None = None,
    domain: str | None = None,
    topography: str | Path | None = None,
    crs: str | None = None,
    units: str | None = None,
    density: float | None = None,
    columns: Mapping[str, str | int] | None = None,
    rock: str | None = None,
    grades: Sequence[str] = (),
    missing: Sequence[str | float] = (),
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Propose a first job that runs, from a table of samples or a parameter file of GSLIB's sgsim.

    A lens or a vein gets simulated ore and waste, and a grid along its strike. Other samples are pooled.
    Bad input raises `InputError`. What was found and chosen goes to the logger "hpcsim".

    Parameters
    ----------
    samples
        A DataFrame, such as `composite` returns, or the path of a table or of a parameter file.
    output
        A TOML file to write the job to as well, with comments. Without it nothing is written.
    wireframes
        The files of closed meshes that are the domains, as a list, or as a dictionary by the domains' names.
        The grid covers them, and the first to hold a point takes it.
    rest
        The domain outside the wireframes. By default that ground is not simulated.
    blocks, domain
        The file of a block model that gives the grid and the domains, and its column of domains.
    topography
        The file of a mesh, or of a table of points, above which nothing is simulated.
    crs, units
        The coordinate system, as in "EPSG:32612", and the unit of length, "m" or "ft".
    density
        In t/m3. Without it, a report's tonnes are volumes.
    columns, rock
        Columns with unusual names, by role, as in `{"x": "East"}`. The roles are x, y, z, hole and rock.
    grades
        The columns to simulate. The default is the first three that are well sampled.
    missing
        Numbers or words that mean no value, beyond the built-in ones.
    separator, decimal, encoding, sheet
        How the samples' file is read. By default these are detected.
    overwrite
        Replace the output if it exists.

    Returns
    -------
    dict
        The job's keys, to edit and to give to `check`, `simulate` or `run`. Its paths are relative to the
        working folder. A job from a DataFrame names no file of samples, so give those the DataFrame too.

    Examples
    --------
    >>> job = hpcsim.init(samples, units="m", density=2.7)
    >>> job["simulation"]["realizations"] = 20
    >>> blocks = hpcsim.simulate(job, samples)
    """
    dialect: dict[str, Any] = {"separator": separator, "decimal": decimal, "encoding": encoding}
    expect(str | None, "Give a text, or None.", rest=rest, domain=domain, crs=crs, units=units, **dialect)
    expect(str | Integral | None, "Give a sheet's name, or its number from 1.", sheet=sheet)
    expect(Real | None, "Give a number, as in 2.7.", density=density)
    expect(Mapping | None, 'Give a dictionary, as in {"x": "East"}.', columns=columns)
    pairs = [f"{role}={name}" for role, name in (columns or {}).items()]
    if rock is not None:
        pairs.append(f"rock={rock}")
    hints = Hints(parse_roles(pairs, ROLES), as_texts(grades), as_texts(missing), dialect | {"sheet": sheet})
    mine = MineModel(
        wireframes=_named_files(wireframes),
        rest=rest,
        blocks=None if blocks is None else expand_home(blocks),
        domain=domain,
        topography=None if topography is None else expand_home(topography),
        crs=crs,
        units=units,
        density=None if density is None else float(density),
    )
    name = source_name(samples, "samples")
    file = name if isinstance(samples, str | os.PathLike) else None
    path = None if output is None else expand_home(output)
    check_destinations([path] if path else [], overwrite, [name, *mine.files])
    if file and gslib.is_parameter_file(file):
        text_in = _from_parameters(file, hints, mine)
    else:
        text_in = _from_table(samples, file, hints, mine)
    job = tomllib.loads(text_in(Path.cwd()))
    check_measures(as_job(job, None if file else name))  # Some options went in as they were given.
    if path:
        text = text_in(path.parent)
        write_together({path: lambda working: working.write_text(text, encoding="utf-8")})
    return job


def _named_files(given: object) -> list[tuple[str, Path]]:
    """Pair each wireframe's file with its name, or with "". A text may also be NAME=FILE."""
    if isinstance(given, Mapping):
        return [(str(name), expand_home(file)) for name, file in given.items()]
    pairs = (
        ("", each) if expand_home(each).exists() else each.partition("=")[::2] for each in as_texts(given)
    )
    return [(name, expand_home(file)) if file else ("", expand_home(name)) for name, file in pairs]


def _from_parameters(file: Path, hints: Hints, mine: MineModel) -> JobWriter:
    """Return the writer of a job from a GSLIB parameter file, and refuse options that are for a table."""
    if any([hints.columns, hints.grades, hints.missing, *hints.dialect.values(), *vars(mine).values()]):
        cause = "a GSLIB parameter file names its own columns, limits and grid"
        raise InputError(
            cause, f"Give only {option('output')} and {option('overwrite')}, and edit the job.", file
        )
    return partial(gslib.to_toml, file)


def _from_table(samples: TableSource, file: Path | None, hints: Hints, mine: MineModel) -> JobWriter:
    """Read the samples, propose a grid and domains, note the choices, and return the writer of the job."""
    for key in () if file else ("separator", "encoding", "sheet"):
        if hints.dialect[key] is not None:
            raise InputError("this has no effect on a DataFrame", "Leave it out.", place=option(key))
    journal = Journal()
    with called_without_job():
        contents = read_contents(samples, hints, journal)
    grid = (ground := propose_ground(mine, contents, journal)).grid
    if ground.deposit and (lacking := ground.deposit.lacking):
        journal.warn(
            f"The ore has too few assays of {', '.join(lacking)} for a variogram, so that is left out.",
            affects=(),
            remedy="To simulate it, add it to [variables] with a variogram of your own.",
        )
        contents = replace(contents, chosen=[name for name in contents.chosen if name not in lacking])
    journal.note(f"Columns: {', '.join(f'{role} = {name}' for role, name in contents.columns.items())}.")
    journal.note(f"Grades: {'; '.join(contents.chosen)}.")
    if others := [name for name in contents.grades if name not in contents.chosen]:
        journal.note(f"{by_caller(shell='Commented out', python='Left out')}: {'; '.join(others)}.")
    journal.note(
        f"Grid: {' x '.join(map(str, grid.shape))} = {counted(math.prod(grid.shape), 'block')} of "
        f"{' x '.join(map(rounded, grid.spacing))}"
        + (f", turned to azimuth {rounded(grid.azimuth)}" if grid.azimuth else "")
        + (f", kept within {rounded(grid.max_distance)} of a sample" if grid.max_distance else "")
        + (f" and in gaps of up to {rounded(grid.max_gap)} between them." if grid.max_gap else ".")
    )
    return lambda folder: job_text(partial(_seen_from, folder), file, contents, ground, hints, mine)


def _seen_from(folder: Path, file: Path) -> str:
    """Return a file's path as a job in `folder` should spell it.

    It is relative, so that a project can be moved, unless the two share only the root.
    """
    folder, file = folder.resolve(), file.parent.resolve() / file.name
    near = folder.parts[:2] == file.parts[:2]
    return Path(os.path.relpath(file, folder) if near else file).as_posix()
