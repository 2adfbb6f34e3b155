"""MPI-parallel geostatistical simulation of mineral deposits.

    samples = hpcsim.composite(collar, assay, 2.0, survey=survey)  # from DataFrames or files
    print(hpcsim.check(job, samples))                              # job: a dictionary, or a file's path
    blocks = hpcsim.simulate(job, samples)                         # an xarray.Dataset

For large studies, `run` writes a file, which `make_report`, `update` and `export` take.
"""

from importlib import import_module
from typing import Any

__version__ = "0.3.0"

# Imported on first use, so that `hpcsim --help` loads neither numba nor MPI.
_HOMES = {
    "InputError": "hpcsim.errors",
    "check": "hpcsim.workflow.check",
    "compare": "hpcsim.workflow.compare",
    "composite": "hpcsim.tools.drillholes.composite",
    "explore": "hpcsim.workflow.explore",
    "export": "hpcsim.workflow.export",
    "infill": "hpcsim.tools.infill.study",
    "init": "hpcsim.tools.init.first_job",
    "load_job": "hpcsim.job.load",
    "make_report": "hpcsim.workflow.report",
    "open_result": "hpcsim.workflow.result",
    "run": "hpcsim.workflow.run",
    "simulate": "hpcsim.workflow.run",
    "spacing": "hpcsim.tools.spacing.study",
    "ultimate_pit": "hpcsim.mining.pits",
    "update": "hpcsim.workflow.update",
    "validate": "hpcsim.tools.validate.study",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hpcsim' has no attribute {name!r}")
    if name != "InputError":
        import_module("hpcsim.errors").check_platform()
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
