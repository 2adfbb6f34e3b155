"""Back-transforms of any arrays, through the kernels that runs use."""

import numpy as np

from hpcsim.compiled.lanes import LANES
from hpcsim.transforms.curve import follow


def evaluate(curve, x):
    flat = np.pad(x.astype(np.float32), (0, -len(x) % LANES))
    follow(curve, flat)
    return flat[: len(x)]


def back_transform(chain, scores):
    """[sample, field] to [sample, variable]."""
    return np.column_stack(chain.back_transform_fields([np.array(column, np.float32) for column in scores.T]))
