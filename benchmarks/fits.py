"""How often the automatic fit recovers a known model, by the measure of `tests/analysis/test_fit.py`."""

import argparse
from time import process_time

import numpy as np

from hpcsim.analysis.variograms.fit import fit_variogram
from tests import oracle
from tests.analysis.test_fit import CASES, drilled, errors, in_space, model, scattered

HARD = {
    "300/30 in plan": (model(0.1, [300, 30], [30]), scattered, 0),
    "steep vein": (model(0.1, [150, 120, 12], [120, -70, 0]), drilled, 2),
    "100:1 dipping": (model(0.1, [200, 200, 2], [110, -8, 0]), lambda: drilled(length=0.5), 2),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1000, help="tune on seeds below the default")
    parser.add_argument("--fields", type=int, default=20)
    parser.add_argument("--only", nargs="+", help="the names of cases")
    options = parser.parse_args()
    for name, (truth, places, axis) in (CASES | HARD).items():
        if options.only and name not in options.only:
            continue
        points = places()
        n, factor = points.shape[1], np.linalg.cholesky(oracle.covariance(truth, points, points))
        holes = np.arange(len(points)) // 24 if n == 3 else None
        fields = np.random.default_rng(options.seed).standard_normal((options.fields, len(points))) @ factor.T
        start = process_time()
        fits = [fit_variogram(in_space(points), values / values.std(), holes, n) for values in fields]
        seconds = (process_time() - start) / len(fits)
        angles, gaps = np.transpose([errors(truth, fit.covariance, axis) for fit in fits])
        print(
            f"{name:18}{np.sum((angles < 15) & (gaps < 0.1)):3} of {len(fits)} pass; median errors "
            f"{np.median(angles):.1f} degrees, {np.median(gaps):.2f}; "
            f"{sum(bool(fit.warnings) for fit in fits)} warn; {seconds:.1f} s a fit",
            flush=True,
        )


if __name__ == "__main__":
    main()
