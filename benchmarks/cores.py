"""Strong and weak scaling of SGS as measured, on 1, 2, 4 ... ranks up to this machine's cores.

Cores share caches and memory, so each row has its ceiling: as many separate one-rank runs at once.
"""

import argparse
import os
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.cases import CASES, write_case
from benchmarks.deposits import DEPOSITS, million_nodes_a_part
from benchmarks.ratios import cost, in_turns, side_by_side
from benchmarks.small import describe_machine
from hpcsim.timing import PHASES
from tests.studies import write_job


def million_nodes_a_rank(folder, ranks):
    """The box doubles along each axis in turn."""
    parts = [2 ** ((ranks.bit_length() + 1 - axis) // 3) for axis in range(3)]
    return write_job(folder / str(ranks), *million_nodes_a_part(parts))


def table(title, cases, repeats):
    """`cases` maps ranks to a job and its settings. Speed is in nodes a second, over one rank's."""
    heads = "Process, s", "Speed-up", "Of the simulation", "Of separate runs", "GB a rank", *PHASES
    print(f"\n| {title}: ranks | {' | '.join(heads)} |\n|" + " --- |" * (1 + len(heads)))
    for ranks, case in cases.items():
        logs = []
        run = partial(cost, *case, ranks=ranks, inspect=lambda _, log, logs=logs: logs.append(log["phases"]))
        (own,) = in_turns(repeats, run)
        if ranks == 1:
            one = apart = own
        else:
            apart = side_by_side(*cases[1], copies=ranks)
        size = own.nodes / one.nodes
        figures = own.process, size * one.process / own.process, size * one.simulation / own.simulation
        figures += ranks * one.simulation / apart.simulation, own.memory / 1e9
        phases = pd.DataFrame([{name: each["mean"] for name, each in log.items()} for log in logs]).median()
        print(f"| {ranks} |", *(f"{each:.2f} |" for each in (*figures, *phases[[*PHASES]])), flush=True)


def main(folder, names, counts, repeats):
    iron = DEPOSITS["iron-3d"].write(folder / "iron")
    plain = write_case(CASES["plain-2d"], folder / "plain"), "variables.v.transform=normal-score"
    cases = {
        "iron-3d": lambda _: [iron],
        "plain-2d": lambda _: plain,
        "weak": lambda ranks: [million_nodes_a_rank(folder, ranks)],
    }
    print(describe_machine(counts[-1]))
    for name in names:
        cost(*cases[name](1), "simulation.realizations=8", ranks=2)  # Compiles the kernels.
        table(name, {ranks: cases[name](ranks) for ranks in counts}, repeats)


if __name__ == "__main__":
    every = "iron-3d", "plain-2d", "weak"
    parser = argparse.ArgumentParser(prog="python -m benchmarks.cores", description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=every, default=every)
    parser.add_argument("--ranks", nargs="+", type=int, choices=[2**n for n in range(1, 9)], help="besides 1")
    parser.add_argument("--repeats", type=int, default=3, help="default: 3")
    given = parser.parse_args()
    counts = given.ranks or [2**n for n in range(1, os.cpu_count().bit_length())]
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), given.cases, [1, *counts], given.repeats)
