"""Solve the pit of each array in a file with pymineflow, and print the CPU times and the values as JSON.

The slopes are 45 degrees over 8 benches. Its precedences are made once, and serve all the pits.
"""

import json
import sys
import time

import numpy as np
from pymineflow import PitModel

if __name__ == "__main__":
    values = np.load(sys.argv[1])
    z, y, x = np.indices(values.shape[1:]).reshape(3, -1)
    start = time.process_time()
    model = PitModel(ix=x, iy=y, iz=z, block_size=(1, 1, 1), slopes=45, n_benches=8)
    totals = [int(model.solve(each.ravel().astype(np.int64)).value) for each in values]
    print(json.dumps({"seconds": time.process_time() - start, "values": totals}))
