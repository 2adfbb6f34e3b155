"""Filling in the scripts of jobs/, and handing them to sbatch."""

import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from hpcsim.errors import InputError

_PACKAGE = Path(__file__).parents[2]


def fill(name: str, directives: Mapping[str, object], arguments: Sequence[object], mpi: str | None) -> str:
    """The script `name`, with its #SBATCH `directives` replaced, so that it needs no arguments."""
    lines = _lines(name)
    options = dict(line[10:].partition("=")[::2] for line in lines if line.startswith("#SBATCH --"))
    options |= {key: shlex.quote(str(value)) for key, value in directives.items() if value is not None}
    text = ["#!/bin/bash", lines[1]]
    text += [f"#SBATCH --{key}{'=' * bool(value)}{value}" for key, value in options.items()]
    text += [f"set -- {shlex.join(map(str, arguments))}"]
    text += [f"export SLURM_MPI_TYPE={shlex.quote(mpi)}"] if mpi else []
    return "\n".join([*text, *_body(name), ""])


def submit(script: str, after: str | None) -> str:
    """Returns the job's number. It starts once the job `after` has succeeded."""
    if not shutil.which("sbatch"):
        raise InputError("sbatch was not found", "Submit on a login node, or give --dry-run.")
    command = ["sbatch", "--parsable", *([f"--dependency=afterok:{after}"] if after else [])]
    done = subprocess.run(command, input=script, capture_output=True, text=True, errors="surrogateescape")
    if done.returncode or not (number := re.search(r"^(\d+)(;.*)?$", done.stdout, re.MULTILINE)):
        remedy = "Check --partition, --account, --ranks, --time and --memory against the site's limits."
        remedy += " The jobs listed above stay in the queue." if after else ""
        raise InputError(f"sbatch refused the job ({' '.join(done.stderr.split())})", remedy)
    return number[1]


def _lines(name: str) -> list[str]:
    folder = _PACKAGE / "jobs" if (_PACKAGE / "jobs").is_dir() else _PACKAGE.parent / "jobs"  # Or a checkout.
    return (folder / f"{name}.slurm").read_text(encoding="utf-8").splitlines()


def _body(name: str) -> Iterator[str]:
    """What follows the directives, with sourced scripts put in, and this very hpcsim to run."""
    lines = _lines(name)
    start = max(number for number, line in enumerate(lines) if line.startswith("#SBATCH")) + 1
    for line in lines[start:]:
        if sourced := re.fullmatch(r'source ".*/(\w+)\.slurm"', line):
            yield from _body(sourced[1])
        elif line.startswith("hpcsim=("):
            yield f"hpcsim=({shlex.quote(sys.executable)} -P -m hpcsim)"
        elif not line.startswith(("PATH=", "# Submitted from", "# Each task is")):
            yield line
