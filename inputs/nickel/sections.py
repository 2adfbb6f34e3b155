"""Draw sections of this example's result: `python sections.py result.nc sections.png`."""

import sys

import matplotlib.pyplot as plt
import xarray as xr
from matplotlib.colors import ListedColormap

section = xr.open_dataset(sys.argv[1]).sel(y=205, method="nearest")
names = section.category.values
rocks = {"cmap": ListedColormap(["#F0E442", "#555555", "#56B4E9", "#D55E00"]), "vmin": -0.5, "vmax": 3.5}
panels = {
    "Model": (section.geology_model, rocks),
    "Chance of the likeliest type": (section.geology_probability.max("category"), {"cmap": "cividis"}),
    "Realization 0": (section.geology[0], rocks),
    "Realization 1": (section.geology[1], rocks),
    "Ni (%) in realization 1": (section.Ni[1], {"vmax": 2.5}),
}
figure, axes = plt.subplots(len(panels), figsize=(8, 8), sharex=True, layout="constrained")
for axis, (title, (values, style)) in zip(axes, panels.items(), strict=True):
    bar = figure.colorbar(axis.imshow(values, origin="lower", extent=(0, 600, 0, 120), **style), aspect=8)
    axis.set(title=title, ylabel="z (m)")
    if style is rocks:
        bar.set_ticks(range(len(names)), labels=names)
axes[-1].set_xlabel("x (m), at y = 205")
figure.savefig(sys.argv[2], dpi=90)
