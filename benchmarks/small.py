"""Time hpcsim beside its peers, in one run, and print the ratios.

To add a method, add its program and its lines in COMPARISONS.
"""

import argparse
import os
import platform
import re
import sys
import tempfile
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path

from benchmarks.cases import CASES, write_case
from benchmarks.programs import SIMULATION_PHASES, Absent, Failed, Gstat, Hpcsim, HpcsimCall, PythonPeer

SGS = Hpcsim("hpcsim-sgs")
LHS = Hpcsim("hpcsim-lhs", ('simulation.sampling="lhs"',))
FORTY = "search.max_samples=40"
BANDS = Hpcsim("hpcsim-tb", ("simulation.method=turning-bands", FORTY))
SPECTRAL = Hpcsim("hpcsim-fft", ("simulation.method=spectral", FORTY))
# As published for this mesh: no auxiliary points. With them, the job's 16 neighbours stand.
WALKS = Hpcsim("hpcsim-rw", ("simulation.method=random-walk", "random_walk.auxiliary=false", FORTY))
WALKS_AUXILIARY = Hpcsim("hpcsim-rw+", ("simulation.method=random-walk",))
CALL, CALL_ALL = HpcsimCall("simulate"), HpcsimCall("simulate-all", every_core=True)
BOITATA = PythonPeer("boitata", "boitata", "0.6")
BOITATA_ALL = PythonPeer("boitata-all", "boitata", "0.6", every_core=True)
GSTAT = Gstat()
GEONE_FFT = PythonPeer("geone-fft", "geone", "1.3.4", ("fft",))
GEONE_SGS = PythonPeer("geone-sgs", "geone", "1.3.4", ("sgs",), most_realizations=5)
GSTLEARN = PythonPeer("gstlearn", "gstlearn", "1.11.1", most_realizations=10)


@dataclass(frozen=True)
class Comparison:
    ours: Hpcsim | HpcsimCall
    other: Hpcsim | Gstat | PythonPeer
    realizations: int
    target: float | None = None  # the least of the other's time over ours


COMPARISONS = (
    Comparison(CALL, BOITATA, 100, target=30),
    Comparison(CALL_ALL, BOITATA_ALL, 100, target=25),
    Comparison(SGS, GSTAT, 100, target=25),
    Comparison(SGS, GSTAT, 1, target=12),
    Comparison(SGS, GEONE_FFT, 100, target=20),
    Comparison(SGS, GEONE_SGS, 100),
    Comparison(SGS, GSTLEARN, 100),
    Comparison(LHS, SGS, 100, target=1 / 1.3),
    Comparison(BANDS, GSTLEARN, 100, target=100),
    Comparison(SPECTRAL, GEONE_FFT, 100, target=5),
    Comparison(WALKS, SGS, 100, target=1),
    Comparison(WALKS_AUXILIARY, SGS, 100, target=1),
)
PEERS = list(dict.fromkeys(row.other.name for row in COMPARISONS if not isinstance(row.other, Hpcsim)))

RUN_ROW = "{:<14} {:<12} {:<8} {:>12} {:>8} {:>8} {:>8} {:>9} {:>11}  {}"
RATIO_ROW = "{:<14} {:>12}  {:<12} {:>8}  {:<12} {:>8} {:>8}  {}"


def parse_arguments():
    def names_from(known):
        def names(text):
            chosen = [name for name in text.split(",") if name]
            if unknown := [name for name in chosen if name not in known]:
                raise argparse.ArgumentTypeError(f"{unknown[0]!r} is not one of {', '.join(known)}")
            return chosen

        return names

    def positive(text):
        if int(text) < 1:
            raise argparse.ArgumentTypeError("must be at least 1")
        return int(text)

    parser = argparse.ArgumentParser(prog="python -m benchmarks.small", description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--peers", type=names_from(PEERS), default=PEERS, help=f"default: {','.join(PEERS)}; '' for none")
    add("--only-peers", action="store_true", help="leave out the rows that compare hpcsim's own methods")
    add("--cases", type=names_from(CASES), default="small-2d,small-3d", help=f"of {','.join(CASES)}")
    add("--repeats", type=positive, default=5, help="runs of hpcsim, of which the best counts; default: 5")
    add("--realizations", type=positive, help="at most so many, for a quick try to which no target applies")
    return parser.parse_args()


def describe_machine(cores=1):
    cpuinfo = Path("/proc/cpuinfo")
    text = cpuinfo.read_text() if cpuinfo.exists() else ""
    model = re.search(r"model name\s*: (.*)", text)
    vectors = [flag for flag in ("avx2", "avx512f", "asimd", "sve") if flag in text.split()]
    hardware = [model[1] if model else platform.machine(), *vectors, f"{cores} of {os.cpu_count()} cores"]
    software = [platform.system(), f"Python {platform.python_version()}"]
    software += [f"{package} {version(package)}" for package in ("numpy", "numba")]
    # A forced BLAS kernel can slow the peers, and so flatter the ratios.
    software += [f"{key}={value}" for key, value in os.environ.items() if key.startswith("OPENBLAS_")]
    return f"{', '.join(hardware)}\n{', '.join(software)}"


def microseconds(case, outcome):
    return 1e6 * outcome.seconds / (CASES[case].nodes * outcome.realizations)


def run_row(case, program, outcome):
    if isinstance(outcome, Exception):
        return f"{case:<14} {program.name:<11} {type(outcome).__name__.upper()}: {outcome}"
    times = f"{outcome.seconds:.3f}", f"{microseconds(case, outcome):.3f}"
    signs = (f"{value:.3f}" for value in (outcome.variance, outcome.variogram, outcome.correlation))
    return RUN_ROW.format(
        case, program.name, outcome.version, outcome.realizations, *times, *signs, outcome.note
    )


def ratio_row(case, comparison, realizations, outcomes):
    costs = [None if isinstance(each, Exception) else microseconds(case, each) for each in outcomes]
    ours, other = ("-" if cost is None else f"{cost:.3f}" for cost in costs)
    ratio, notes = "-", ["NOT MEASURED: see above"]
    if None not in costs:
        ratio, notes = f"{costs[1] / costs[0]:.2f}", []
        if comparison.target and realizations == comparison.realizations:
            met = costs[1] / costs[0] >= comparison.target
            notes.append(f"target {comparison.target:.3g} {'met' if met else 'MISSED'}")
        notes += [each.note for each in outcomes if each.note]
    names = comparison.ours.name, comparison.other.name
    return RATIO_ROW.format(case, realizations, names[0], ours, names[1], other, ratio, ", ".join(notes))


def main():
    arguments = parse_arguments()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print(describe_machine())
    print(f"hpcsim: wall time of {' + '.join(SIMULATION_PHASES)}, best of {arguments.repeats}.")
    print("simulate: wall time of that whole call, after a first one that loads the code.")
    print("Peers: CPU time of the simulation call, from one run. For boitata, wall time.")
    print("A program whose name ends in -all has its default use of every core.")
    print("us: microseconds per node and realization.")
    print("Variance, variogram at one node and correlation with the samples should agree between programs.\n")
    headings = "case program version realizations seconds us variance variogram correlation"
    print(RUN_ROW.format(*headings.split(), ""), flush=True)

    failures, rows = [], []
    with tempfile.TemporaryDirectory() as scratch:

        def attempt(program, case, realizations, repeats):
            try:
                return program.measure(case, Path(scratch, case), realizations, repeats)
            except Absent as error:
                return error
            except Failed as error:
                failures.append(error)
                return error

        def shown(program, case, outcome):
            print(run_row(case, program, outcome), flush=True)
            return outcome

        @cache
        def measure(program, case, realizations):
            return shown(program, case, attempt(program, case, realizations, arguments.repeats))

        def in_turns(pair, case, realizations):
            """Our own programs differ by less than the machine's speed drifts, so they take turns."""
            turns = [
                [attempt(each, case, realizations, 1) for each in pair] for _ in range(arguments.repeats)
            ]
            bests = (
                min(own, key=lambda each: getattr(each, "seconds", 0)) for own in zip(*turns, strict=True)
            )
            return [shown(program, case, best) for program, best in zip(pair, bests, strict=True)]

        for case in arguments.cases:
            write_case(CASES[case], Path(scratch, case))
            for row in COMPARISONS:
                is_own = isinstance(row.other, Hpcsim)
                if row.other.name in arguments.peers or (is_own and not arguments.only_peers):
                    count = min(row.realizations, arguments.realizations or row.realizations)
                    pair = row.ours, row.other
                    if is_own:
                        outcomes = in_turns(pair, case, count)
                    else:
                        outcomes = [measure(program, case, count) for program in pair]
                    rows.append(ratio_row(case, row, count, outcomes))

    print()
    print(RATIO_ROW.format("case", "realizations", "ours", "us", "other", "us", "speed-up", ""))
    print("\n".join(rows))
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
