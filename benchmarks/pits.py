"""Time one pit, and the pits of many realizations, beside pymineflow on one core.

The deposit is made up, and has 120 x 120 x 26 cubes. Slopes are 45 degrees over 8 benches. Times are CPU
times, with each program's precedences but not its start. The pits of the two must have the same values.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

import hpcsim
from benchmarks.programs import PEERS_VENV, ROOT
from benchmarks.small import describe_machine
from hpcsim.mining.pits import PitSolver
from hpcsim.mining.slopes import Slopes

PEER, SHAPE, REPEATS = "pymineflow==0.1.0", (26, 120, 120), 3


def realizations(count):
    """Return whole values [realization, z, y, x], whose grades' logarithms are half known and half not."""
    random = np.random.default_rng(0)

    def field(reach):
        smooth = gaussian_filter(random.standard_normal(SHAPE, np.float32), reach, mode="wrap")
        return smooth / smooth.std()

    z, y, x = np.indices(SHAPE)
    known = 0.4 * field(4) - ((x - 60) / 38) ** 2 - ((y - 60) / 30) ** 2 - ((z - 11) / 14) ** 2
    grades = (np.exp(known + 0.4 * field(1.5)) for _ in range(count))
    return np.array([np.rint(100 * ((40 * each - 12).clip(0) - 2.5)).astype(np.int32) for each in grades])


def one_pit(values):
    return [int(values[0][hpcsim.ultimate_pit(values[0], (1, 1, 1), 45, 8)].sum())]


def many_pits(values):
    """Solve as a report does: only between the pits of the blocks' least and greatest values."""
    solver, flat = PitSolver(values.shape[1:], (1, 1, 1), Slopes.of(45), 8), values.reshape(len(values), -1)
    every = np.arange(flat.shape[1], dtype=np.int32)
    possible = every[solver.solve(every, flat.max(axis=0).astype(float))]
    is_certain = solver.solve(possible, flat.min(axis=0)[possible].astype(float))
    certain, doubtful = possible[is_certain], possible[~is_certain]
    pits = (doubtful[solver.solve(doubtful, each[doubtful].astype(float))] for each in flat)
    return [int(each[certain].sum() + each[pit].sum()) for each, pit in zip(flat, pits, strict=True)]


def ours(solve, values):
    start = time.process_time()
    totals = solve(values)
    return time.process_time() - start, totals


def theirs(python, path):
    command = [python, "-m", "benchmarks.peers.pymineflow_run", path]
    found = json.loads(subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout)
    return found["seconds"], found["values"]


def peer_python():
    """Return the Python of the peers' environment, which is made on first use."""
    python = PEERS_VENV / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", PEERS_VENV], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", PEER], check=True)
    return python


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.pits", description=__doc__.splitlines()[0])
    parser.add_argument("--python", help=f"one that has {PEER}; default: it is installed")
    parser.add_argument("--realizations", type=int, default=100)
    parser.add_argument("--values", type=Path, help="also one pit of this file, with a block's value a line")
    arguments = parser.parse_args()
    python, values = arguments.python or peer_python(), realizations(arguments.realizations)
    cases = {"One pit": (one_pit, values[:1], 1), f"{len(values)} pits": (many_pits, values, 2)}
    if arguments.values:
        cases[arguments.values.name] = one_pit, np.loadtxt(arguments.values, int).reshape(1, *SHAPE), 1
    one_pit(values[:1])  # This compiles the kernels.
    print(describe_machine())
    print("| Case | hpcsim, s | pymineflow, s | Speed-up | Target |\n| --- | --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as scratch:
        for name, (solve, own, target) in cases.items():
            np.save(path := Path(scratch, "values.npy"), own)
            pairs = [(ours(solve, own), theirs(python, path)) for _ in range(REPEATS if len(own) == 1 else 1)]
            (mine, totals), (other, wanted) = map(min, zip(*pairs, strict=True))
            if totals != wanted:
                sys.exit(f"{name}: the pits' values differ")
            print(f"| {name} | {mine:.2f} | {other:.2f} | {other / mine:.1f} | {target} |", flush=True)


if __name__ == "__main__":
    main()
