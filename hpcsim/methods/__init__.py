"""Simulation methods, each a `plan` step and a `draw` step."""

from importlib import import_module
from typing import Any

import numpy as np

from hpcsim.methods.problem import Plan, Problem
from hpcsim.parallel.halo import Share

# Each module has a function `plan`, with the arguments of the one below.
METHODS = {
    "sgs": "hpcsim.methods.sgs.plan",
    "turning-bands": "hpcsim.methods.bands.plan",
    "random-walk": "hpcsim.methods.walks.plan",
    "spectral": "hpcsim.methods.spectral.plan",
}
UPDATABLE = ("turning-bands", "random-walk")


def plan(problem: Problem, share: Share, path: int) -> Plan:
    """Prepare the job's method, for the realizations that follow path number `path`. Collective."""
    return import_module(METHODS[problem.simulation.method]).plan(problem, share, path)


def revise(old: Problem, new: Problem, share: Share) -> tuple[np.ndarray, dict[str, Any]]:
    """For the `UPDATABLE` methods: the blocks (z, y, x) that new samples change, and the new `past`."""
    return import_module(METHODS[old.simulation.method]).revise(old, new, share)
