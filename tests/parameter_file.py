"""Small parameter files of sgsim, with the files that they name."""

import numpy as np

LINES = {
    "data": "data.dat",
    "columns": "1 2 0 3 4 0",
    "trim": "-0.5 1.0e21",
    "template": None,
    "template_trim": None,
    "transform": "1",
    "table": "sgsim.trn",
    "has_reference": "0",
    "reference": "reference.dat",
    "reference_columns": "1 2",
    "limits": "0.0 40.0",
    "lower": "1 0.0",
    "upper": "1 40.0",
    "debug": "1",
    "debug_file": "sgsim.dbg",
    "output": "sgsim.out",
    "realizations": "4",
    "x": "12 0.5 1.0",
    "y": "10 101.0 2.0",
    "z": "1 7.0 1.0",
    "seed": "69069",
    "classes": None,
    "counts": "0 8",
    "nodes": "12",
    "assign": "1",
    "multigrid": "1 3",
    "octant": "0",
    "radii": "30.0 20.0 5.0",
    "angles": "40.0 0.0 0.0",
    "lookup": "51 51 11",
    "kriging": "0 0.6 1.0",
    "secondary": "secondary.dat",
    "secondary_column": "1",
    "nugget": "1 0.1",
    "structure": "1 0.9 30.0 0.0 0.0",
    "ranges": "8.0 4.0 2.0",
}
SIMIRREG = {"template": "template.dat", "template_trim": "-1.0 1.0e21", "classes": "4"}


def write_geoeas(path, **columns):
    rows = [" ".join(map(repr, row)) for row in np.column_stack(list(columns.values())).tolist()]
    path.write_text("\n".join(["A title", str(len(columns)), *columns, *rows]) + "\n")


def write_data(folder):
    """Returns the index in grid order and the value of 30 samples, each near a node of its own."""
    rng = np.random.default_rng(3)
    nodes, values = rng.choice(120, 30, replace=False), rng.lognormal(0.5, 0.8, 30)
    x, y = nodes % 12 + 0.5 + rng.uniform(-0.4, 0.4, 30), nodes // 12 * 2 + 101 + rng.uniform(-0.9, 0.9, 30)
    write_geoeas(folder / "data.dat", x=x, y=y, grade=values, weight=rng.uniform(0.5, 2, 30))
    write_geoeas(folder / "secondary.dat", trend=np.linspace(0.5, 6, 120))
    write_geoeas(folder / "reference.dat", value=np.arange(1.0, 11), weight=np.ones(10))
    write_geoeas(folder / "template.dat", inside=np.repeat([1, 0, -5, 1], 30))
    return nodes, values


def write_par(folder, **changes):
    lines = [f"{text:<30}  -{name}" for name, text in (LINES | changes).items() if text is not None]
    path = folder / "sgsim.par"
    path.write_text("\n".join(["Parameters for SGSIM", "", "START OF PARAMETERS:", *lines]) + "\n")
    return path


def line_of(path, name):
    return next(n for n, line in enumerate(path.read_text().split("\n"), 1) if line.endswith(f" -{name}"))
