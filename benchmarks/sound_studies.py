"""The warnings that matter in sound studies of three deposits: `python -m benchmarks.sound_studies`.

The copper example is run as it stands. Babbitt and Tom go from their raw tables through `composite` and
`init`, and are given units, a density and a cutoff. `HPCSIM_TEST_DATA` names the folder of the data.
"""

import argparse
import logging
import sys
import tempfile
from pathlib import Path

import hpcsim
from benchmarks.programs import ROOT
from benchmarks.study import DEPOSITS, typed
from hpcsim.digest import LESSER, MOST_SHOWN

CUTOFFS = {"babbitt": "CU = [0.3]", "tom_zone": "Zn_pct = [4.0]"}


def job_of(name, folder):
    """Return a deposit's job, with what its geologist would add to that of `init`."""
    if name == "copper":
        return hpcsim.load_job(ROOT / "inputs/copper/job.toml")
    composite, init, newer = DEPOSITS[name]()
    units = [] if "--units" in init else ["--units", "m"]
    typed(ROOT, folder, "composite", *composite, *newer, "--output", "samples.csv")
    typed(ROOT, folder, "init", "samples.csv", *init, *units, "--density", 3, "--output", "job.toml")
    grades = [f'variables.{each}.units="%"' for each in ("CU", "NI", "S") if name == "babbitt"]
    return hpcsim.load_job(folder / "job.toml", [f"report.cutoffs={{{CUTOFFS[name]}}}", *grades])


def warnings_of(name, folder):
    """Return the log's records of a report's warnings, large and small."""
    result, records = hpcsim.run(job_of(name, folder), folder / "result.nc"), []
    handler = logging.Handler(LESSER)
    handler.emit = records.append
    logging.getLogger("hpcsim").addHandler(handler)
    hpcsim.make_report(result, folder / "report")
    logging.getLogger("hpcsim").removeHandler(handler)
    return records


def main(names):
    """Print each study's warnings, and return whether any has more that matter than can be shown."""
    logging.getLogger("hpcsim").setLevel(LESSER)
    logging.getLogger("hpcsim").addHandler(logging.NullHandler())
    counts = []
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            records = warnings_of(name, Path(folder))
        # Where the list is cut, a further line at this level says how many more matter.
        serious = [each.getMessage() for each in records if each.levelno >= logging.WARNING]
        print(f"\n{name}: {len(serious)} that matter, of {len(records)}", *serious, sep="\n  ", flush=True)
        counts.append(len(serious))
    return max(counts) > MOST_SHOWN


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sound_studies", description=__doc__)
    parser.add_argument("--data", nargs="+", default=["copper", *CUTOFFS], choices=["copper", *CUTOFFS])
    sys.exit(main(parser.parse_args().data))
