"""geone's sequential Gaussian simulation (sgs), or its FFT simulation conditioned on all samples (fft).

Usage: python -m benchmarks.peers.geone_run CASE FOLDER REALIZATIONS sgs|fft
Both methods move each sample to the centre of its cell.
"""

import sys
import time

import geone
import numpy as np

from benchmarks.cases import CASES, read_samples
from benchmarks.outcome import Outcome

# FFT sizes. The 2-D one is geone's default. Its 3-D default adds no vertical padding and gives a
# wrong variogram; this one is approximate, and an exact one (512, 256, 64) has four times the cells.
EMBEDDING = {"small-2d": (1024, 512), "small-3d": (256, 128, 64)}


def main(name, folder, realizations, method):
    case, realizations = CASES[name], int(realizations)
    points, values = samples = read_samples(folder)
    elements = [("nugget", {"w": case.nugget})]
    elements += [("spherical", {"w": sill, "r": list(ranges)}) for sill, ranges in case.structures]
    model_type = geone.covModel.CovModel2D if case.dimension == 2 else geone.covModel.CovModel3D
    model = model_type(elem=elements, alpha=case.azimuth - 90)  # alpha turns clockwise from east
    grid = case.shape, case.spacing, (0.0,) * case.dimension
    common = {"x": points, "v": values, "mean": 0.0, "nreal": realizations, "verbose": 0}

    def sgs():
        search = {"method": "simple_kriging", "nneighborMax": 40, "searchRadiusRelative": 0.3}
        simulate = geone.geosclassicinterface.simulate
        return simulate(model, *grid, seed=1, nproc=1, nthreads_per_proc=1, **search, **common)["image"].val

    def fft():
        simulate = geone.grf.grf2D if case.dimension == 2 else geone.grf.grf3D
        extension = np.subtract(EMBEDDING[name], case.shape)
        return simulate(model, *grid, aggregate_data_op="mean", extensionMin=extension, **common)

    np.random.seed(1)
    start = time.process_time()
    fields = {"sgs": sgs, "fft": fft}[method]()
    seconds = time.process_time() - start
    print(Outcome.of(geone.__version__, realizations, seconds, case, samples, fields[0]).to_json())


if __name__ == "__main__":
    main(*sys.argv[1:])
