"""Simulation methods, each a `plan` step and a `draw` step."""

from importlib import import_module

from hpcsim.methods.problem import Plan, Problem
from hpcsim.parallel.halo import Share

# Each module has a function `plan`, with the arguments of the one below.
METHODS = {
    "sgs": "hpcsim.methods.sgs.plan",
}


def plan(problem: Problem, share: Share, path: int) -> Plan:
    """Prepare the job's method, for the realizations that follow path number `path`. Collective."""
    return import_module(METHODS[problem.simulation.method]).plan(problem, share, path)
