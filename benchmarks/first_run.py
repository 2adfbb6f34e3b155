"""The first `make run`, with no compiled kernels: `python -m benchmarks.first_run`.

It times the example's `run` and `report` on two ranks, for today's sources and for any others that it is
given. `--record` lists the kernels that they compile, for ranks that would otherwise wait. Do that after a
change to the name or the arguments of one.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.support import ROOT, mpich


def commands(sources, folder):
    result = folder / "copper.nc"
    return [
        ["run", str(sources / "inputs" / "copper" / "job.toml"), "--output", str(result)],
        ["report", str(result), "--output", str(folder / "report")],
    ]


def empty_caches(folder):
    return {"HPCSIM_CACHE": str(folder / "kernels"), "HPCSIM_FITS": str(folder / "fits")}


def first_seconds(sources, folder):
    """Return the wall time of each command."""
    settings, seconds = os.environ | empty_caches(folder) | {"PYTHONPATH": str(sources)}, []
    for words in commands(sources, folder):
        start = time.perf_counter()
        command = [*mpich(2), sys.executable, "-m", "hpcsim", *words]
        subprocess.run(command, cwd=folder, env=settings, check=True, capture_output=True)
        seconds.append(time.perf_counter() - start)
    return seconds


def record(folder):
    """Run the commands on one rank, and list each kernel that is compiled."""
    os.environ.update(empty_caches(folder))
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    from hpcsim.cli import main
    from hpcsim.compiled.cache import Kernel
    from hpcsim.compiled.usual import Usual, spell, write_usual

    found, compile_locked = [], Kernel._compile_locked

    def timed(kernel, signature, waits):
        start = time.process_time()
        code = compile_locked(kernel, signature, waits)
        found.append(Usual(kernel.full_name, round(time.process_time() - start, 1), [*map(spell, signature)]))
        return code

    Kernel._compile_locked = timed
    if any(map(main, commands(ROOT, folder))):
        sys.exit("The example failed.")
    write_usual(found)
    print(f"{len(found)} kernels took {sum(each.seconds for each in found):.1f} s to compile.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.first_run", description=__doc__)
    parser.add_argument("others", nargs="*", type=Path, metavar="DIR", help="a checkout, as of a release")
    parser.add_argument("--record", action="store_true", help="write hpcsim/compiled/usual.jsonl instead")
    options = parser.parse_args()
    for sources in [ROOT] if options.record else [*options.others, ROOT]:
        with tempfile.TemporaryDirectory() as scratch:
            if options.record:
                record(Path(scratch))
            else:
                run, report = first_seconds(sources.resolve(), Path(scratch))
                print(f"{sources}: run {run:.1f} s, report {report:.1f} s, both {run + report:.1f} s")
