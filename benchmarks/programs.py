"""How to run and time hpcsim and each peer. A program's `measure` returns an `Outcome`."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from netCDF4 import Dataset

import hpcsim
from benchmarks.cases import CASES, read_samples
from benchmarks.outcome import Outcome

ROOT = Path(__file__).parents[1]
PEERS_VENV = ROOT / ".venv-peers"
SIMULATION_PHASES = ("search", "kriging", "draw", "halo")
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")}
# As they are before a benchmark confines itself to one.
ALL_CORES = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None


class Absent(Exception):
    """The program cannot be had on this machine, or cannot take the case."""


class Failed(Exception):
    """The program ran and ended with an error."""


def simulation_seconds(result, over_ranks="max"):
    phases = json.loads(result.with_suffix(".timing.json").read_text())["phases"]
    return sum(phases[phase][over_ranks] for phase in SIMULATION_PHASES)


@dataclass(frozen=True)
class Hpcsim:
    """Wall time of the simulation phases in the timing log: the best of some runs, after a warm-up."""

    name: str
    settings: tuple[str, ...] = ()  # as for `hpcsim run --set`

    def measure(self, case, folder, realizations, repeats):
        result = folder / "result.nc"
        self._run(result, 1)
        seconds = min(self._run(result, realizations) for _ in range(repeats))
        with Dataset(result) as data:
            first = data["v"][0].filled(float("nan"))
        return Outcome.of(hpcsim.__version__, realizations, seconds, CASES[case], read_samples(folder), first)

    def _run(self, result, realizations):
        settings = (*self.settings, f"simulation.realizations={realizations}")
        options = ["--output", result, "--overwrite", *(f"--set={setting}" for setting in settings)]
        _call(sys.executable, "-m", "hpcsim", "run", result.with_name("job.toml"), *options)
        return simulation_seconds(result)


@dataclass(frozen=True)
class HpcsimCall:
    """Wall time of the whole call of `hpcsim.simulate`, on the problem that boitata can take."""

    name: str
    every_core: bool = False  # whether it has its default use of the machine, and not one core

    def measure(self, case, folder, realizations, repeats):
        arguments = case, folder, realizations, repeats, "default" if self.every_core else 1
        driver = "benchmarks.peers.hpcsim_run"
        return _outcome(sys.executable, "-m", driver, *arguments, every_core=self.every_core)


@dataclass(frozen=True)
class Gstat:
    """CPU time of the simulation call, from one run."""

    name: str = "gstat"

    def measure(self, case, folder, realizations, repeats):
        if not shutil.which("Rscript") or _start("Rscript", "-e", "library(gstat)").returncode:
            raise Absent("R with gstat is not installed (on Debian: apt-get install r-cran-gstat)")
        model = CASES[case]
        lists = [model.shape, model.spacing, [model.azimuth], [model.nugget]]
        lists += [(sill, *ranges) for sill, ranges in model.structures]
        words = (",".join(map(str, numbers)) for numbers in lists)
        return _outcome("Rscript", "benchmarks/peers/gstat.R", folder / "samples.csv", realizations, *words)


@dataclass(frozen=True)
class PythonPeer:
    """Time of the simulation call, from one run, in an environment made on first use."""

    name: str
    package: str
    version: str
    options: tuple[str, ...] = ()
    most_realizations: int | None = None  # a slow method's time for more is extrapolated
    cases: tuple[str, ...] = ("small-2d", "small-3d")
    every_core: bool = False  # whether it has its default use of the machine, and not one core

    def measure(self, case, folder, realizations, repeats):
        if case not in self.cases:
            raise Absent(f"its driver has settings for {' and '.join(self.cases)} only")
        python = PEERS_VENV / "bin" / "python"
        try:
            if not (PEERS_VENV / "bin" / "pip").exists():
                _call(sys.executable, "-m", "venv", PEERS_VENV)
            _call(python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", self._requirement)
        except Failed as error:
            raise Absent(f"{self._requirement} could not be installed: {error}") from error

        def run(count):
            driver = f"benchmarks.peers.{self.package}_run"
            return _outcome(
                python, "-m", driver, case, folder, count, *self.options, every_core=self.every_core
            )

        few = self.most_realizations
        if few is None or realizations <= few + 1:
            return run(realizations)
        # A line through two runs, since scaling one would count the peer's set-up many times over.
        one, more = run(1), run(few)
        seconds = one.seconds + (realizations - 1) * (more.seconds - one.seconds) / (few - 1)
        note = f"extrapolated from 1 and {few} realizations"
        return replace(more, realizations=realizations, seconds=seconds, note=note)

    @property
    def _requirement(self):
        return f"{self.package}=={self.version}"


def _start(*command, every_core=False):
    return subprocess.run(
        [str(word) for word in command],
        cwd=ROOT,
        env=os.environ if every_core else os.environ | ONE_THREAD,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        preexec_fn=partial(os.sched_setaffinity, 0, ALL_CORES) if every_core and ALL_CORES else None,
    )


def _call(*command, every_core=False):
    done = _start(*command, every_core=every_core)
    if done.returncode:
        print(done.stderr, file=sys.stderr)
        last = done.stderr.strip().rpartition("\n")[2]
        raise Failed(f"exit code {done.returncode}, {last}")
    return done.stdout


def _outcome(*command, every_core=False):
    return Outcome(**json.loads(_call(*command, every_core=every_core).splitlines()[-1]))
