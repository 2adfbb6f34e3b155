"""A spacing study of the copper example against 50 separate runs: `python -m benchmarks.spacing`.

The study has 5 spacings, 10 truths and 100 realizations. The separate runs are not all made: the example is
run RUNS times, and its median cost is multiplied by 50. That leaves out the drilling of the truths and the
averaging of the results, which separate runs would need besides. Times are CPU times of whole commands.
"""

import os
import tempfile
from pathlib import Path
from statistics import median

from tests.support import ROOT, cli

JOB, RUNS = ROOT / "inputs" / "copper" / "job.toml", 3
SPACINGS, TRUTHS = (25, 35, 50, 70, 100), 10
VOLUMES = ("--volume", "100,100,20", "--volume", "200,200,20")


def seconds(*words):
    before = os.times()
    done = cli(words[0], JOB, *words[1:], "--overwrite", timeout=3600)
    assert done.returncode == 0, done.stderr
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def main():
    with tempfile.TemporaryDirectory() as name:
        run = "run", "--output", Path(name) / "result.nc", "--set", "output.preview=false"
        spacing = "spacing", "--output", name, *VOLUMES, "--spacings"
        for words in (run, (*spacing, 200, "--truths", 1)):  # These compile the kernels.
            seconds(*words, "--set", "simulation.realizations=10")
        one = median(seconds(*run) for _ in range(RUNS))
        study = seconds(*spacing, ",".join(map(str, SPACINGS)), "--truths", TRUTHS)
        print((Path(name) / "spacing.csv").read_text())
    count = len(SPACINGS) * TRUTHS
    print(f"| Study, s | One run, median of {RUNS}, s | That times {count}, s | Ratio | Target |")
    print("| --- | --- | --- | --- | --- |")
    print(f"| {study:.1f} | {one:.2f} | {count * one:.0f} | {study / (count * one):.2f} | Under 0.5 |")


if __name__ == "__main__":
    main()
