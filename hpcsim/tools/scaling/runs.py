"""A scaling study: warm up, run each layout in turn, compare the results, and write the table and plot."""

import hashlib
import json
from collections.abc import Sequence
from math import gcd
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import NamedTuple

import netCDF4
import numpy as np

from hpcsim.errors import InputError, counted
from hpcsim.inputs.reading import study_files
from hpcsim.io.destination import check_folder, writing_folder
from hpcsim.job.load import load_job
from hpcsim.job.schema import Job
from hpcsim.journal import log
from hpcsim.parallel import stops
from hpcsim.parallel.memory import parse_size
from hpcsim.results.companions import log_path
from hpcsim.tools.scaling.launcher import Launcher
from hpcsim.tools.scaling.table import HEADING, Measurement, describe_row, table_rows, write_table

TABLE, PLOT, PAGE = FILES = "scaling.csv", "scaling.png", "index.html"
_WARM_UP_REALIZATIONS = 8


class ScalingStudy(NamedTuple):
    """The options of `hpcsim scaling`."""

    job: Path
    ranks: Sequence[int]
    groups: Sequence[int] | None = None
    weak: bool = False
    launcher: str = "mpiexec"
    output: Path | None = None
    overrides: Sequence[str] = ()
    memory: str | None = None
    overwrite: bool = False

    @property
    def kind(self) -> str:
        return "weak" if self.weak else "strong"

    @property
    def folder(self) -> Path:
        return self.output or self.job.parent / f"scaling-{self.kind}"


class Trial(NamedTuple):
    """One run of a scaling study: its layout of ranks as groups x parts, and any growth of the job."""

    groups: int
    parts: int
    work: int = 1  # The run's work, as a multiple of the job's.
    settings: tuple[str, ...] = ()  # Changes to the job, written as for `--set`.

    @property
    def ranks(self) -> int:
        return self.groups * self.parts

    def __str__(self) -> str:
        return f"{self.groups} x {self.parts} ranks (groups x parts)"


def study_scaling(request: ScalingStudy) -> list[str]:
    """Run a scaling study, and write its table, plot and page.

    Return a line for each run of a strong study whose result differs from the first run's in any bit.
    """
    from hpcsim.tools.scaling.plot import write_plot

    job = load_job(request.job, request.overrides)
    if request.memory is not None:
        parse_size(request.memory)
    check_folder(request.folder, FILES, request.overwrite, [request.job, *study_files(job)])
    launcher = Launcher.find(request.launcher, max(request.ranks))
    trials = layouts(job, request.ranks, request.groups)
    if request.weak:
        trials = grown(job, trials)
        for trial in trials:  # The last run must not be the first to learn that it is too large.
            load_job(request.job, [*request.overrides, *trial.settings])
    if job.output.gslib or job.output.preview or job.output.file:
        log.info("The runs write no output.file, output.gslib or output.preview.")
    with writing_folder(request.folder, FILES) as paths:
        _warm_up(request, job, launcher, trials)
        measured, differences = _measure(request, job, launcher, trials)
        stops.check()
        rows = table_rows(measured)
        write_table(rows, paths[TABLE])
        title = f"{request.kind.capitalize()} scaling of {request.job.name}"
        write_plot(rows, title, differences, paths[PLOT], paths[PAGE])
    return differences


def _warm_up(request: ScalingStudy, job: Job, launcher: Launcher, trials: list[Trial]) -> None:
    """Run a few realizations, so that no timed run has to compile kernels.

    A layout that splits the grid is preferred, since it needs every kernel that a whole grid does, and more.
    """
    trial = next((each for each in trials if each.parts > 1), trials[0])
    count = min(job.simulation.realizations, max(job.simulation.paths, _WARM_UP_REALIZATIONS))
    log.info("Warming up the compiler, with %s on %s", counted(count, "realization"), trial)
    with TemporaryDirectory(prefix="run-", dir=request.folder) as scratch:
        _run(request, job, launcher, trial._replace(settings=(f"simulation.realizations={count}",)), scratch)


def _measure(
    request: ScalingStudy, job: Job, launcher: Launcher, trials: list[Trial]
) -> tuple[list[Measurement], list[str]]:
    """Run and time each trial. Return the measurements, and a line for each result unlike the first."""
    measured: list[Measurement] = []
    differences, first = [], None
    log.info("\n%s", HEADING)
    for trial in trials:
        with TemporaryDirectory(prefix="run-", dir=request.folder) as scratch:
            start = perf_counter()
            result = _run(request, job, launcher, trial, scratch)
            seconds, agrees = perf_counter() - start, None
            if not request.weak:
                checksums = variable_checksums(result)
                first = first or checksums
                if names := differing(first, checksums):
                    differences.append(f"the runs on {trials[0]} and on {trial} differ in {', '.join(names)}")
                agrees = not names
            timing = json.loads(log_path(result).read_text())
        measured.append(Measurement(timing, seconds, trial.work, agrees, launcher.is_crowded(trial.ranks)))
        log.info("%s", describe_row(table_rows(measured)[-1]))
    if len(trials) > 1 and not request.weak and not differences:
        log.info("\nAll %s runs agree bit for bit.", len(trials))
    return measured, differences


def _run(request: ScalingStudy, job: Job, launcher: Launcher, trial: Trial, scratch: str) -> Path:
    """Run the job as one trial asks, and return the path of its result in the folder `scratch`."""
    result = Path(scratch).absolute() / "result.nc"
    # The whole table is replaced, so that no run touches the files of the job's own.
    output = f"output={{kriged_map={str(job.output.kriged_map).lower()}}}"
    words = ["run", str(request.job.absolute()), f"--output={result}", f"--groups={trial.groups}"]
    words += [f"--set={setting}" for setting in (*request.overrides, *trial.settings, output)]
    words += [f"--memory={request.memory}"] if request.memory else []
    stops.check()
    launcher.run(trial.ranks, words, f"the run on {trial}")
    return result


def variable_checksums(result: Path) -> dict[str, str]:
    """Return the SHA-256 of every variable in every group of a result, by its path.

    Whole files cannot be compared, since their bytes depend on the order of writing.
    """
    with netCDF4.Dataset(result) as file:
        file.set_auto_maskandscale(False)
        checksums, groups = {}, [file]
        while groups:
            group = groups.pop()
            groups += group.groups.values()
            for name, variable in group.variables.items():
                checksums[f"{group.path}/{name}".lstrip("/")] = _checksum(variable)
    return checksums


def differing(one: dict[str, str], other: dict[str, str]) -> list[str]:
    """Return the names whose checksums differ, or that only one of the two has."""
    return [name for name in one | other if one.get(name) != other.get(name)]


def _checksum(variable: netCDF4.Variable) -> str:
    digest = hashlib.sha256(repr(variable.shape).encode())
    for slab in range(variable.shape[0]) if variable.ndim > 3 else [...]:  # One realization at a time.
        values = np.ascontiguousarray(variable[slab])
        digest.update(repr(values.tolist()).encode() if values.dtype == object else values.tobytes())
    return digest.hexdigest()


def layouts(job: Job, ranks: Sequence[int], groups: Sequence[int] | None) -> list[Trial]:
    """Return a trial for each number of `ranks` with each number of `groups` that divides it, fewest first.

    Without `groups`, each number of ranks gets the method's usual layout.
    """
    if groups is None:
        return [Trial(usual := job.method.usual_groups(count), count // usual) for count in sorted(ranks)]
    for count in ranks:
        if all(count % each for each in groups):
            cause = f"none of these numbers divides {count} of --ranks"
            raise InputError(cause, "Add one that does, such as 1.", place="--groups")
    for each in groups:
        unequal = [str(count) for count in ranks if count % each]
        if len(unequal) == len(ranks):
            cause = f"no number of --ranks forms {each} equal groups"
            raise InputError(
                cause, f"Leave it out, or add a multiple of {each} to --ranks.", place="--groups"
            )
        if unequal:
            log.info(
                "%s groups are not tried on --ranks %s, as they would be unequal.", each, ",".join(unequal)
            )
    return [Trial(g, count // g) for count in sorted(ranks) for g in sorted(groups) if count % g == 0]


def grown(job: Job, trials: list[Trial]) -> list[Trial]:
    """Return the trials of a weak study, with the job grown so that a rank has the same work in each.

    Nodes grow with the parts, and realizations with the groups. Blocks are refined rather than added, so that
    the samples and the files over the grid still fit.
    """
    least_groups, least_parts = gcd(*(each.groups for each in trials)), gcd(*(each.parts for each in trials))
    if job.simulation.support == "direct-block" and any(each.parts > least_parts for each in trials):
        remedy = 'Add --set simulation.support="nodes", or make a strong study.'
        raise InputError("direct blocks have no nodes to add for more parts", remedy, place="--weak")
    log.info(
        "A weak study multiplies the nodes per block with the parts, and the realizations with the groups:"
    )
    larger = []
    for trial in trials:
        more_nodes, more_realizations = trial.parts // least_parts, trial.groups // least_groups
        nodes, count = _refined(job, more_nodes), job.simulation.realizations * more_realizations
        sides = " x ".join(map(str, nodes))
        log.info("  %s: %s nodes per block, %s", trial, sides, counted(count, "realization"))
        settings = f"grid.discretization={nodes}", f"simulation.realizations={count}"
        larger.append(trial._replace(work=more_nodes * more_realizations, settings=settings))
    return larger


def _refined(job: Job, factor: int) -> list[int]:
    """Return the job's discretization with `factor` times the nodes per block.

    Each prime factor goes to the axis whose nodes are then farthest apart.
    """
    nodes, prime = list(job.grid.discretization or [1] * job.dimension), 2
    while factor > 1:
        if factor % prime:
            prime += 1
        else:
            steps = [size / count for size, count in zip(job.grid.spacing, nodes, strict=True)]
            nodes[steps.index(max(steps))] *= prime
            factor //= prime
    return nodes
