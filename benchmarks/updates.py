"""Rock types after an update with half of the holes, beside a run with all of them, on known truths."""

import logging
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import hpcsim
from tests import oracle
from tests.methods import rocks
from tests.studies import write_job


def cases():
    """Yield each truth's name, its function, its logs, its grid and its keys of [geology]."""
    lens, logs = rocks.steep_lens(np.random.default_rng(700))
    yield "steep lens", lens, logs, rocks.STEEP_GRID, {}
    layers = rocks.layers(np.random.default_rng(701))
    yield "five layers", layers, rocks.drill(layers)[1], rocks.GRID, {}
    logs = rocks.drill(rocks.lens)[1]
    yield (
        "lens, guided",
        rocks.lens,
        logs,
        rocks.GRID,
        {"interpretation": [{"file": "lens.stl", "name": "1"}]},
    )
    yield "lens, signed distances", rocks.lens, logs, rocks.GRID, {"model": "signed-distance"}


def main():
    logging.getLogger("hpcsim").setLevel(logging.ERROR)
    print("Blocks of the wrong type, as a mean over 16 realizations, and CPU seconds")
    for name, truth, logs, grid, keys in cases():
        with tempfile.TemporaryDirectory() as temporary:
            folder, logs = Path(temporary), pd.DataFrame(logs)
            is_first = np.isin(logs.hole, np.random.default_rng(0).permutation(logs.hole.unique())[::2])
            if "interpretation" in keys:
                rocks.snapped_wireframe(logs[is_first]).export(folder / "lens.stl")
            logs[~is_first].to_csv(folder / "new.csv", index=False)
            tables, found = rocks.job(16, grid | {"discretization": [1, 1, 1]}, **keys), []
            for step, rows in {"half": logs[is_first], "update": None, "all": logs}.items():
                start, path = time.process_time(), folder / f"{step}.nc"
                if rows is None:
                    hpcsim.update(folder / "half.nc", folder / "new.csv", path, ranks=1)
                else:
                    hpcsim.run(write_job(folder, tables, rows), path, ranks=1)
                types = xr.load_dataset(path).geology.values.reshape(16, -1)
                wrong = (types != truth(oracle.centres(grid))).mean()
                found.append(f"{step} {wrong:.2%} ({time.process_time() - start:.1f} s)")
            print(f"{name}: {', '.join(found)}", flush=True)


if __name__ == "__main__":
    main()
