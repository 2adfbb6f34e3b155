"""Starting the runs of a scaling study, with mpiexec or srun."""

import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hpcsim.errors import InputError, counted
from hpcsim.journal import Note, log, log_note

_SECONDS_TO_STOP = 20


class RunRefused(InputError):
    """The refusal of its input by one run of a study. The run's whole message is the `cause`."""

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}"


class RunFailed(Exception):
    """The failure of one run of a study, for a reason other than its input."""


@dataclass(frozen=True)
class Launcher:
    """The mpiexec or srun command that starts each run of a scaling study."""

    command: tuple[str, ...]
    cores: int | None  # The cores that the ranks share, or None if that is unknown or left to srun.
    _warnings: set[str] = field(default_factory=set)

    @classmethod
    def find(cls, name: str, most_ranks: int) -> "Launcher":
        """Return the launcher "mpiexec" or "srun", and warn if `most_ranks` is more than its cores.

        A study that was itself started on several ranks is refused.
        """
        for variable in ("SLURM_STEP_NUM_TASKS", "PMI_SIZE", "OMPI_COMM_WORLD_SIZE"):
            if _number(variable) > 1:
                raise InputError(
                    f"`hpcsim scaling` was started on {_number(variable)} ranks",
                    "Start it alone, since it starts the ranks of each run itself.",
                )
        launcher = cls(_srun(most_ranks), None) if name == "srun" else cls((_mpiexec(),), _cores())
        if launcher.is_crowded(most_ranks):
            text = (
                f"{most_ranks} ranks are more than the {counted(launcher.cores or 0, 'core')} here. "
                "Waiting ranks spin, so the times of such runs say nothing about scaling."
            )
            log_note(
                Note(text, "warning", affects=(), remedy="Ask for fewer ranks, or use a larger machine.")
            )
        return launcher

    def is_crowded(self, ranks: int) -> bool:
        """Say whether this number of ranks exceeds the number of cores."""
        return self.cores is not None and ranks > self.cores

    def run(self, ranks: int, words: Sequence[str], title: str) -> None:
        """Run hpcsim on `ranks` ranks with the arguments `words`, and pass on each new warning.

        A failure raises `RunRefused` or `RunFailed`, which name the run by its `title`.
        """
        code, errors = _finished([*self.command, "-n", str(ranks), sys.executable, "-m", "hpcsim", *words])
        lines = errors.splitlines()
        for line in lines:
            if line.startswith("warning: ") and line not in self._warnings:
                self._warnings.add(line)
                log.warning("%s", line.removeprefix("warning: "))
        refusals = [line.removeprefix("error: ") for line in lines if line.startswith("error: ")]
        if code == 2 and refusals:
            raise RunRefused(refusals[0], "", place=title)
        if code:
            raise RunFailed("\n".join([f"{title} ended with exit code {code}", *lines[-30:]]))


def _finished(command: list[str]) -> tuple[int, str]:
    """Run a command to its end, and return its exit code and standard error. An interruption stops it."""
    # Open MPI would refuse more ranks than cores, of which the user has been warned already.
    crowding = {
        "OMPI_MCA_rmaps_base_oversubscribe": "1",  # Open MPI 4
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",  # Open MPI 5
    }
    with subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        env=crowding | dict(os.environ),
        text=True,
        errors="replace",
    ) as process:
        try:
            errors = process.communicate()[1]
        except BaseException:
            process.terminate()  # Unlike a kill, the launcher passes this on to its ranks.
            try:
                process.communicate(timeout=_SECONDS_TO_STOP)
            except subprocess.TimeoutExpired:
                process.kill()
            raise
    return process.returncode, errors


def _mpiexec() -> str:
    """Return the path of mpiexec: the embedded MPI's, beside this Python, or else the site's on the path."""
    if program := shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec"):
        return program
    remedy = "Load your site's MPI module, or get the embedded MPI with `pip install mpich`."
    raise InputError("there is no mpiexec beside this Python or on the path", remedy, place="--launcher")


def _srun(most_ranks: int) -> tuple[str, ...]:
    """Return the srun command with its MPI option. Refuse it outside a Slurm allocation of enough tasks."""
    if not _number("SLURM_JOB_ID") or not (program := shutil.which("srun")):
        remedy = "Start the study within sbatch or salloc, or use --launcher mpiexec."
        raise InputError("srun is for use inside a Slurm allocation", remedy, place="--launcher")
    if 0 < (tasks := _number("SLURM_NTASKS")) < most_ranks:
        cause = f"{most_ranks} ranks are more than the allocation's {counted(tasks, 'task')}"
        raise InputError(cause, f"Ask Slurm for --ntasks={most_ranks}, or give fewer.", place="--ranks")
    # The embedded MPICH needs pmi2. Any other MPI gets the site's default.
    is_embedded = Path(sys.executable).with_name("hydra_pmi_proxy").exists()
    kind = os.environ.get("SLURM_MPI_TYPE") or ("pmi2" if is_embedded else "")
    return (program, f"--mpi={kind}") if kind else (program,)


def _cores() -> int | None:
    """Return the cores that this process may use, or the tasks of a Slurm allocation of several nodes."""
    if _number("SLURM_JOB_NUM_NODES") > 1:
        return _number("SLURM_NTASKS") or None
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def _number(variable: str) -> int:
    """Return the whole number in an environment variable, or 0 if it has none."""
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0
