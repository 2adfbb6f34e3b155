"""Small studies, written and run from dictionaries."""

import json
import uuid

import numpy as np
import pandas as pd
import xarray as xr

import hpcsim


def toml_value(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple | np.ndarray):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return json.dumps(value.item() if isinstance(value, np.generic) else value, default=str)


def write_job(folder, tables, samples=None, name="job.toml"):
    """Write a job and, from a dictionary of columns, the samples.csv that it then reads."""
    folder.mkdir(parents=True, exist_ok=True)
    if samples is not None:
        pd.DataFrame(samples).to_csv(folder / "samples.csv", index=False)
        tables = {**tables, "samples": {"file": "samples.csv", **tables.get("samples", {})}}
    lines = []
    for title, table in tables.items():
        lines += [f"[{title}]", *(f"{json.dumps(key)} = {toml_value(value)}" for key, value in table.items())]
    (folder / name).write_text("\n".join(lines) + "\n")
    return folder / name


def simulate(folder, tables, samples=None, **run_options):
    job = hpcsim.load_job(write_job(folder, tables, samples))
    return xr.load_dataset(hpcsim.run(job, folder / f"{uuid.uuid4().hex}.nc", **run_options))


def columns(points, **values):
    """Samples as `write_job` takes them."""
    return {**dict(zip("xyz", np.transpose(points), strict=False)), **values}


def as_points(tables, **simulation):
    """The job with points for its nodes, which can be set against samples and exact answers for points."""
    return {**tables, "simulation": {"support": "nodes", **tables.get("simulation", {}), **simulation}}


def plainly(tables):
    """The job with points, one histogram and equal weights, none of which depends on its grid."""
    tables = as_points(tables, histogram="fixed")
    if joint := tables.get("multivariate"):
        return tables | {"multivariate": joint | {"declustering": "none"}}
    variables = tables["variables"].items()
    return tables | {"variables": {name: own | {"declustering": "none"} for name, own in variables}}
