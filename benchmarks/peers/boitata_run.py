"""boitata's sequential Gaussian simulation on one shared path, with its normal-score transform.

Usage: python -m benchmarks.peers.boitata_run CASE FOLDER REALIZATIONS
It has one anisotropy for all structures. The time is that on the wall, since it may use several threads.
"""

import sys
import time
from importlib.metadata import version

import boitata
import numpy as np

from benchmarks.cases import CASES, read_samples
from benchmarks.outcome import Outcome


def main(name, folder, realizations):
    case, realizations = CASES[name].with_one_anisotropy(), int(realizations)
    points, values = samples = read_samples(folder)
    longest, *others = map(float, case.structures[-1][1])
    shape = {"rotation": (case.azimuth, 0, 0), "ratios": (*(each / longest for each in others), 1.0)[:2]}
    structures = [("spherical", sill, float(ranges[0])) for sill, ranges in case.structures]
    variogram = boitata.Variogram(structures, nugget=case.nugget, **shape)
    blocks = boitata.BlockModel([0.0] * case.dimension, [*map(float, case.spacing)], [*case.shape])
    places = np.zeros((len(points), 3))
    places[:, : case.dimension] = points

    start = time.perf_counter()
    sgs = boitata.SGS(variogram, boitata.Search(longest, max_samples=40, **shape))
    sgs.fit(places, values)
    fields = np.asarray(sgs.simulate(blocks, n=realizations, seed=1, keep=True, path="shared").realizations)
    seconds = time.perf_counter() - start
    first = fields.reshape(realizations, -1)[0]
    print(Outcome.of(version("boitata"), realizations, seconds, case, samples, first).to_json())


if __name__ == "__main__":
    main(*sys.argv[1:])
