"""Which Slurm jobs a study needs, checked before any waits in a queue, and their scripts from jobs/."""

import math
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from hpcsim.errors import InputError, counted, option_renamed
from hpcsim.inputs.reading import input_files, study_files
from hpcsim.io.destination import check_folder, check_writable, colliding_path
from hpcsim.job.load import load_job
from hpcsim.job.schema import Job
from hpcsim.parallel.memory import parse_size
from hpcsim.workflow.outputs import check_run_outputs, result_files

_WARNING = 120  # Seconds before the time limit at which the scripts have a run stopped.
_LATEST = 60  # Slurm may send that warning this much earlier.


@dataclass(frozen=True)
class Submission:
    """The options of `hpcsim submit`."""

    job: Path
    overrides: list[str]
    output: Path | None
    groups: int | None
    memory: str | None
    overwrite: bool
    restart: bool
    ranks: int | None
    time: str
    partition: str | None
    account: str | None
    mpi: str | None
    array: int | None
    report: Path | None
    scaling: str | None
    weak: bool


def scripts(request: Submission) -> dict[str, str]:
    """Check a submission, and return the text of each Slurm script that it needs, by name.

    They come in the order in which they must run, each after the one before it has succeeded.
    """
    _check(request)
    job = load_job(request.job, request.overrides)
    for file in input_files(job).values():
        if not file.exists():
            raise InputError("this file does not exist", "Correct its name in the job.", file)
    site = {
        "time": request.time,
        "partition": request.partition,
        "account": request.account,
        # The budget is nine tenths of what Slurm grants, as it is by default.
        "mem-per-cpu": request.memory and f"{math.ceil(parse_size(request.memory) / 0.9 / 2**20)}M",
    }
    title = re.sub(r"[^\w .+-]", "_", request.job.stem)
    steps = _scaling_steps(request, job) if request.scaling is not None else _run_steps(request, job)
    return {
        name: fill(name, {"job-name": f"{title}-{name}", **site, **directives}, words, request.mpi)
        for name, (directives, words) in steps.items()
    }


def parse_time_limit(time: str) -> int:
    """Return the seconds in a Slurm time limit, written as M, M:S, H:M:S, D-H, D-H:M or D-H:M:S."""
    if not (found := re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,7}(?::\d{1,2}){0,2})", time, re.ASCII)):
        raise InputError(f"{time!r} is not a time", "Write it as in 90, 4:00:00 or 2-12.", place="--time")
    fields = [int(field) for field in found[2].split(":")]
    units = (3600, 60, 1) if found[1] or len(fields) == 3 else (60, 1)
    return 86400 * int(found[1] or 0) + sum(field * unit for field, unit in zip(fields, units, strict=False))


_Steps = dict[str, tuple[dict[str, object], list[str]]]  # Directives and arguments, by script.


def _run_steps(request: Submission, job: Job) -> _Steps:
    """Return the directives and arguments of each script: a run, or an array and a merge, and any report."""
    ranks, count = request.ranks or 2, job.simulation.realizations
    if request.groups and ranks % request.groups:
        cause = f"{counted(ranks, 'rank')} cannot form {request.groups} equal groups"
        raise InputError(cause, "Choose a divisor of --ranks.", place="--groups")
    if request.array and request.array > count:
        remedy = f"Give at most the {counted(count, 'realization')}."
        raise InputError("some tasks would have nothing to draw", remedy, place="--array")
    result = (request.output or job.result_file).absolute()
    check_run_outputs(job, result, request.overwrite)
    shared = [
        *_job_arguments(request),
        *_checkpoint_setting(request, job),
        *_as_arguments(output=result, overwrite=request.overwrite),
    ]
    run = shared + _as_arguments(groups=request.groups, memory=request.memory, restart=request.restart)
    steps: _Steps = {"run": ({"ntasks": ranks}, run)}
    if request.array:
        steps = {
            "array": ({"ntasks": ranks, "array": f"1-{request.array}"}, run),
            "merge": ({"ntasks": ranks}, shared),
        }
    if request.report:
        _check_report(request.report, job, result, request.overwrite)
        words = _as_arguments(
            output=request.report.absolute(), memory=request.memory, overwrite=request.overwrite
        )
        steps["report"] = {"ntasks": ranks}, [str(result), *words]
    return steps


def _check_report(folder: Path, job: Job, result: Path, overwrite: bool) -> None:
    """Refuse a report whose input files are absent, or that could not be written into `folder`."""
    from hpcsim.report.folder import check_report_folder
    from hpcsim.workflow.report import report_names

    if absent := [each for each in job.report.files if not each.exists()]:
        raise InputError("this file does not exist", "Correct its name in the job.", absent[0])
    with option_renamed("output", "report"):
        check_report_folder(folder, report_names(job), overwrite, [result, *study_files(job)])
    files = [*result_files(result), *filter(None, [job.output.gslib])]
    if other := colliding_path((folder / name for name in report_names(job)), files):
        cause = f"the run and the report both need the name {other.name}"
        raise InputError(cause, "Choose another --report.", other)


def _checkpoint_setting(request: Submission, job: Job) -> list[str]:
    """Return any --set option that makes checkpoints frequent enough for the time limit.

    A limit within which no batch might finish is refused.
    """
    minutes = (parse_time_limit(request.time) - _WARNING - _LATEST) / 60
    if minutes < 1:
        remedy = "Give at least 4 minutes."
        raise InputError("a run is stopped up to 3 minutes before its limit", remedy, place="--time")
    if "checkpoint_minutes" not in job.simulation.model_fields_set:
        is_long = job.simulation.checkpoint_minutes > minutes / 3
        return [f"--set=simulation.checkpoint_minutes={minutes / 3:.3g}"] if is_long else []
    if job.simulation.checkpoint_minutes > minutes:
        remedy = f"Raise it, or lower simulation.checkpoint_minutes to under {minutes:.3g}."
        raise InputError("no batch might finish within this limit", remedy, place="--time")
    return []


def _scaling_steps(request: Submission, job: Job) -> _Steps:
    """Return the directives and arguments of the one script of a scaling study."""
    text = request.scaling or ""
    if not re.fullmatch(r"[1-9]\d{0,6}(,[1-9]\d{0,6})*", text, re.ASCII):
        raise InputError(f"{text!r} is not a list of ranks", "Write it as in 1,2,4.", place="--scaling")
    if request.output is None:
        raise InputError("a study needs a folder", "Give --output DIR.", place="--scaling")
    from hpcsim.tools.scaling.runs import FILES

    check_folder(request.output, FILES, request.overwrite, study_files(job))
    words = _as_arguments(ranks=text, weak=request.weak, output=request.output.absolute())
    words += _as_arguments(groups=request.groups, memory=request.memory, overwrite=request.overwrite)
    return {"scaling": ({"ntasks": max(map(int, text.split(",")))}, [*_job_arguments(request), *words])}


def _check(request: Submission) -> None:
    """Refuse options that are out of range, or that do not go together."""
    if not parse_time_limit(request.time):
        raise InputError("Slurm takes 0 as no limit", "Give a time, as in 4:00:00.", place="--time")
    for name in ("ranks", "groups", "array"):
        if (count := getattr(request, name)) is not None and count < 1:
            raise InputError(f"{count} is too few", "Give 1 or more.", place=f"--{name}")
    for name in ("partition", "account", "mpi"):
        if (text := getattr(request, name)) is not None and not re.fullmatch(r"[\w .,:@/+-]+", text):
            raise InputError(f"{text!r} is not a name", "Give it as Slurm lists it.", place=f"--{name}")
    if request.memory is not None and not parse_size(request.memory):
        raise InputError("this is no memory at all", "Write it as in 2GB.", place="--memory")
    if request.weak and request.scaling is None:
        raise InputError("this is for a scaling study", "Add --scaling 1,2,4.", place="--weak")
    for name in ("ranks", "array", "report", "restart"):
        if request.scaling is not None and getattr(request, name):
            raise InputError("this has no meaning with --scaling", "Leave one out.", place=f"--{name}")
    if request.restart and request.array:
        remedy = "Remove the checkpoint folder first."
        raise InputError("each task would discard the others' shards", remedy, place="--restart")


def _job_arguments(request: Submission) -> list[str]:
    """Return the command-line arguments that name the job file and its --set overrides."""
    return [str(request.job.absolute()), *(f"--set={setting}" for setting in request.overrides)]


def _as_arguments(**options: object) -> list[str]:
    """Return options as command-line arguments: --key for True, --key=value, and nothing for an empty one."""
    return [f"--{key}" if value is True else f"--{key}={value}" for key, value in options.items() if value]


_PACKAGE = Path(__file__).parents[1]


def fill(name: str, directives: Mapping[str, object], arguments: Sequence[object], mpi: str | None) -> str:
    """Return the text of the script `name`, with its #SBATCH `directives` and `arguments` written in."""
    lines = _lines(name)
    options = dict(line[10:].partition("=")[::2] for line in lines if line.startswith("#SBATCH --"))
    options |= {key: shlex.quote(str(value)) for key, value in directives.items() if value is not None}
    text = ["#!/bin/bash", lines[1]]
    text += [f"#SBATCH --{key}{'=' if value else ''}{value}" for key, value in options.items()]
    text += [f"set -- {shlex.join(map(str, arguments))}"]
    text += [f"export SLURM_MPI_TYPE={shlex.quote(mpi)}"] if mpi else []
    if shards := directives.get("array"):  # So that `sbatch --array=I` of this script redoes one task.
        text += [f"HPCSIM_SHARDS={str(shards).rpartition('-')[2]}"]
    return "\n".join([*text, *_body(name), ""])


def submit(script: str, after: str | None) -> str:
    """Submit a script with sbatch, and return its job number. It waits for any job `after` to succeed."""
    if not shutil.which("sbatch"):
        raise InputError("sbatch was not found", "Submit on a login node, or give --dry-run.")
    try:
        check_writable(log := Path("slurm-JOB.out").absolute())  # Without its log, a job fails in silence.
    except InputError as error:
        raise InputError(error.cause, "Submit from a folder in which Slurm can write the log.", log) from None
    command = ["sbatch", "--parsable", *([f"--dependency=afterok:{after}"] if after else [])]
    done = subprocess.run(command, input=script, capture_output=True, text=True, errors="surrogateescape")
    if done.returncode or not (number := re.search(r"^(\d+)(;.*)?$", done.stdout, re.MULTILINE)):
        remedy = "Check --partition, --account, --ranks, --time and --memory against the site's limits."
        remedy += " The jobs listed above stay in the queue." if after else ""
        raise InputError(f"sbatch refused the job ({' '.join(done.stderr.split())})", remedy)
    return number[1]


def _lines(name: str) -> list[str]:
    """Return the lines of the template jobs/NAME.slurm."""
    folder = _PACKAGE / "jobs" if (_PACKAGE / "jobs").is_dir() else _PACKAGE.parent / "jobs"  # Or a checkout.
    return (folder / f"{name}.slurm").read_text(encoding="utf-8").splitlines()


def _body(name: str) -> Iterator[str]:
    """Yield a template's lines after its directives, with sourced scripts inlined.

    The command that runs hpcsim is replaced by this very Python.
    """
    lines = _lines(name)
    start = max(number for number, line in enumerate(lines) if line.startswith("#SBATCH")) + 1
    for line in lines[start:]:
        if sourced := re.fullmatch(r'source ".*/(\w+)\.slurm"', line):
            yield from _body(sourced[1])
        elif line.startswith("hpcsim=("):
            yield f"hpcsim=({shlex.quote(sys.executable)} -P -m hpcsim)"
        elif not line.startswith(("PATH=", "# Submitted from", "# Each task is")):
            yield line
