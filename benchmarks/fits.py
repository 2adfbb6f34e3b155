"""How often the automatic fit recovers a known model, by the measure of `tests/analysis/test_fit.py`."""

import argparse
from time import process_time

import numpy as np

from tests.analysis.test_fit import CASES, drilled, is_recovered, model, recover, scattered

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
    for name, case in (CASES | HARD).items():
        if options.only and name not in options.only:
            continue
        start = process_time()
        fits, angles, gaps = zip(*recover(case, options.fields, options.seed), strict=True)
        seconds = (process_time() - start) / len(fits)
        print(
            f"{name:18}{sum(map(is_recovered, angles, gaps)):3} of {len(fits)} pass; median errors "
            f"{np.median(angles):.1f} degrees, {np.median(gaps):.2f}; "
            f"{sum(bool(fit.warnings) for fit in fits)} warn; {seconds:.1f} s a fit",
            flush=True,
        )


if __name__ == "__main__":
    main()
