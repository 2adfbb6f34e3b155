"""Simulation methods. Each is one subclass of `Method`, which `register` makes known to jobs."""

from hpcsim.methods.bands.plan import TurningBands
from hpcsim.methods.method import Method
from hpcsim.methods.sgs.plan import Sequential
from hpcsim.methods.spectral import Spectral
from hpcsim.methods.walks.plan import RandomWalks

METHODS: dict[str, type[Method]] = {}


def register(method: type[Method]) -> type[Method]:
    """Let jobs name this method in `simulation.method`. Every rank must know it."""
    METHODS[method.name] = method
    return method


register(Sequential)
register(TurningBands)
register(RandomWalks)
register(Spectral)
