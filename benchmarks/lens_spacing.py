"""Whether the spacing that `spacing` names passes the report's test: `python -m benchmarks.lens_spacing`.

Each steep lens of `benchmarks.lenses` is drilled on its usual mesh, and `init` writes a job that simulates
the contacts. `spacing` names the limits of Measured and Indicated. For each class, the true lens is then
drilled afresh with pierce points that far apart, and the job is fitted and run on those holes alone. Its
report has the class's limit raised by 10%, as the manual advises.
"""

import argparse
import logging
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

import hpcsim
from benchmarks.lenses import DENSITY, Lens, drilled

SPACINGS, CUTOFF = (20, 25, 32, 40, 50), 4.0
VOLUMES = {"measured": (60, 60, 60), "indicated": (120, 120, 60)}  # A quarter's production, and a year's.


def reported(job: dict, samples: pd.DataFrame, spacing: float, lengths: list[float]) -> dict[str, float]:
    """Run the job, and return the metal's chance in the class of this spacing, and its share of the ore."""
    classes = {"spacing": {"measured": 1.1 * spacing}, "volumes": {"period": lengths}}
    with tempfile.TemporaryDirectory() as name:
        folder, job = Path(name), job | {"report": job["report"] | {"classification": classes}}
        result = hpcsim.run(job | {"output": {"preview": False}}, folder / "r.nc", samples=samples, ranks=1)
        hpcsim.make_report(result, folder / "report", ranks=1)
        evidence = pd.read_csv(folder / "report/classification.csv").set_index("class").loc["measured"]
        lines = pd.read_csv(folder / "report/statement.csv")
    tonnes = lines[lines.domain == "all"].groupby("class").tonnes_mean.first()
    return {
        "reported": evidence.metal_within_15,
        "reported_ore": evidence.volume_tonnes,
        "classed": tonnes["measured"] / tonnes["all"],
    }


def trial(seed: int, spacings: list[float]) -> list[dict]:
    """Study one lens, and drill it at each spacing that the study names."""
    random = np.random.default_rng(seed)
    lens = Lens(random, is_vein=False)
    samples = hpcsim.composite(*drilled(lens, random, True), 2)
    job = hpcsim.init(samples, units="m", density=DENSITY)
    job["report"]["cutoffs"] = {"Zn_pct": [CUTOFF]}
    sides = np.array(job["grid"]["spacing"])
    volumes = {name: (np.rint(each / sides) * sides).tolist() for name, each in VOLUMES.items()}
    started = time.process_time()
    table = hpcsim.spacing(job, spacings, [*volumes.values()], samples=samples, ranks=1)
    seconds, rows = time.process_time() - started, []
    print(
        table.set_index(["volume", "spacing"]).loc[:, "holes":].sort_index().round(2).to_string(), flush=True
    )
    limits = tomllib.loads(table.attrs["classification"]["Zn_pct"] or "spacing = {}")["spacing"]
    for name, spacing in limits.items():
        study = table[table.spacing == spacing].iloc[[*VOLUMES].index(name)]
        redrilled = hpcsim.composite(*drilled(lens, random, True, spacing), 2)
        promise = {"promised": study.metal_within_15, "promised_ore": study.volume_tonnes, "seconds": seconds}
        rows.append(
            {"seed": seed, "class": name, "spacing": spacing}
            | promise
            | reported(job, redrilled, spacing, volumes[name])
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=8)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--spacings", type=float, nargs="+", default=SPACINGS)
    arguments, rows = parser.parse_args(), []
    logging.getLogger("hpcsim").setLevel(logging.ERROR)
    for seed in range(arguments.first, arguments.first + arguments.trials):
        rows += (own := trial(seed, arguments.spacings))
        print(pd.DataFrame(own).round(3).to_string(index=False), flush=True)
    table = pd.DataFrame(rows).assign(passes=lambda each: each.reported >= 0.9)
    print(table.groupby("class")[["spacing", "promised", "reported", "passes", "classed"]].mean().round(3))


if __name__ == "__main__":
    main()
