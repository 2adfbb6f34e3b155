"""gstlearn's conditional turning bands: 1,000 bands, and a moving neighbourhood of 40 samples.

Usage: python -m benchmarks.peers.gstlearn_run CASE FOLDER REALIZATIONS
"""

import sys
import time

import gstlearn as gl
import numpy as np

from benchmarks.cases import CASES, read_samples
from benchmarks.outcome import Outcome

# These radii hold 40 samples even in the corners, and are faster than the ball-tree search.
RADIUS = {"small-2d": 190.0, "small-3d": 130.0}


def main(name, folder, realizations):
    case, realizations = CASES[name], int(realizations)
    points, values = samples = read_samples(folder)
    gl.defineDefaultSpace(gl.ESpaceType.RN, case.dimension)

    table = gl.Db()
    for axis, column in enumerate("xyz"[: case.dimension]):
        table.addColumns(points[:, axis].copy(), column, gl.ELoc.X, axis)
    table.addColumns(values, "v", gl.ELoc.Z)
    grid = gl.DbGrid.create(nx=case.shape, dx=case.spacing, x0=case.origin)

    angles = [90 - case.azimuth, 0, 0][: case.dimension]  # anticlockwise from east
    model = gl.Model.createFromParam(gl.ECov.NUGGET, sill=case.nugget)  # no drift: simple kriging
    for sill, ranges in case.structures:
        model.addCovFromParam(gl.ECov.SPHERICAL, sill=sill, ranges=ranges, angles=angles)
    neighbourhood = gl.NeighMoving.create(nmaxi=40, radius=RADIUS[name])

    start = time.process_time()
    error = gl.simtub(table, grid, model, neighbourhood, nbsimu=realizations, seed=1, nbtuba=1000)
    seconds = time.process_time() - start
    if error:
        sys.exit("simtub failed")
    first = np.reshape(grid["Simu*"], (-1, realizations))[:, 0]
    print(Outcome.of(gl.__version__, realizations, seconds, case, samples, first).to_json())


if __name__ == "__main__":
    main(*sys.argv[1:])
