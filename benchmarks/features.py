"""What cells, an uncertain histogram, a trend and so on add to the whole process of `iron-3d`."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.large import IRON
from benchmarks.ratios import cost, in_turns, show
from tests.studies import toml_value


def main(folder, repeats):
    job, (x, y) = IRON.write(folder), np.mgrid[-50:4051:25, -50:2051:25].reshape(2, -1)
    fold = pd.DataFrame({"x": x, "y": y, "z": 300 + 120 * np.sin(x / 250) + 40 * np.cos(y / 300)})
    fold.to_csv(folder / "fold.csv", index=False)
    ranges = ([200, 70, 120], 0.38), ([690, 400, 120], 0.57)
    structures = [{"type": "spherical", "sill": sill, "ranges": each} for each, sill in ranges]
    control = {"spacing": IRON.spacing, "error": 0.15}
    features = {
        ("Cells in place of points", 1.5): ["simulation.support=blocks"],
        ("An uncertain histogram", 1.4): ["simulation.histogram=uncertain"],
        ("A trend", 1.5): ["variables.Fe.trend.radii=[900, 900, 200]"],
        ("Grade control", 1.5): [f"report.grade_control={toml_value(control)}"],
        ("Local orientation", 4): [
            f"variables.Fe.orientation.surfaces={toml_value([{'file': folder / 'fold.csv'}])}",
            f"variables.Fe.variogram.structures={toml_value(structures)}",
        ],
    }
    runs = [partial(cost, job, *settings) for settings in ([], *features.values())]
    for run in runs[1:]:  # Compiles the kernels.
        run("simulation.realizations=1", "grid.discretization=[1, 1, 1]")
    plain, *others = in_turns(repeats, *runs)
    print("| Measure | Ratio | Target | Verdict |\n|" + " --- |" * 4)
    for (title, target), own in zip(features, others, strict=True):
        show(f"{title}, whole process, `iron-3d`", own.process / plain.process, target)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.features", description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="default: 3")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), parser.parse_args().repeats)
