"""The whole call of `hpcsim.simulate`, on the problem that `boitata_run` solves.

Usage: python -m benchmarks.peers.hpcsim_run CASE FOLDER REALIZATIONS REPEATS RANKS|default
That problem has one anisotropy, points, 40 neighbours, and one normal-score transform of unweighted samples.
The time is the best on the wall, after a first call that loads the code.
"""

import sys
import time
import tomllib

import pandas as pd

import hpcsim
from benchmarks.cases import CASES, job_text, read_samples
from benchmarks.outcome import Outcome


def job_of(case, realizations):
    job = tomllib.loads(job_text(case))
    del job["samples"]["file"]
    job["simulation"] |= {"realizations": realizations, "support": "nodes", "histogram": "fixed"}
    job["variables"]["v"] |= {"transform": "normal-score", "declustering": "none"}
    return job


def main(name, folder, realizations, repeats, ranks):
    case, realizations = CASES[name].with_one_anisotropy(), int(realizations)
    points, values = samples = read_samples(folder)
    table = pd.DataFrame(points, columns=[*"xyz"[: case.dimension]]).assign(v=values)
    job, options = job_of(case, realizations), {} if ranks == "default" else {"ranks": int(ranks)}

    def timed():
        start = time.perf_counter()
        fields = hpcsim.simulate(job, table, **options).v.values
        return time.perf_counter() - start, fields[0].copy()

    _, first = timed()
    seconds = min(timed()[0] for _ in range(int(repeats)))
    print(Outcome.of(hpcsim.__version__, realizations, seconds, case, samples, first).to_json())


if __name__ == "__main__":
    main(*sys.argv[1:])
