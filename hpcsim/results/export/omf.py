"""The Open Mining Format, version 1."""

from typing import BinaryIO

import numpy as np

from hpcsim import __version__
from hpcsim.errors import InputError, option
from hpcsim.geometry.crs import reference_system
from hpcsim.io.omf import ProjectWriter
from hpcsim.results.export.blocks import BlockModel

MOST_VALUES = 250_000_000  # All are held in memory, since they are read x fastest.


def write_omf(model: BlockModel, file: BinaryIO) -> None:
    """Write an OMF project with one block model, which has an attribute for each column.

    Values go z fastest, with NaN for none.
    """
    grid, columns = model.grid, model.columns()
    if grid.blocks * len(columns) > MOST_VALUES:
        cause = f"{grid.blocks:,} blocks x {len(columns):,} are over the limit of {MOST_VALUES:,} values"
        raise InputError(
            cause,
            f"Give {option('summary', True)}, or fewer {option('realizations')} or {option('variables')}.",
            place=option("format"),
        )
    values, first = np.empty((len(columns), grid.blocks), np.float32), 0
    for window in model.windows(len(columns)):
        own = np.array([variable.read(window, realization) for _, variable, realization in columns])
        values[:, first : (first := first + own.shape[1])] = own
    writer, data = ProjectWriter(file), []
    for (name, variable, _), own in zip(columns, values, strict=True):
        own, keys = own.reshape(grid.shape[::-1]).T, {"name": name, "description": ""}
        if variable.labels:
            legend = writer.add("Legend", **keys, values=writer.add("StringArray", array=variable.labels))
            codes = writer.add_array(np.nan_to_num(own, nan=-1).astype(int))
            data.append(writer.add("MappedData", **keys, location="cells", array=codes, legends=[legend]))
        else:
            data.append(writer.add("ScalarData", **keys, location="cells", array=writer.add_array(own)))
    sides = zip("uvw", grid.shape, grid.spacing, strict=True)
    geometry = writer.add(
        "VolumeGridGeometry",
        origin=grid.to_world(np.full((1, 3), -0.5))[0].tolist(),
        **{f"tensor_{axis}": [float(size)] * n for axis, n, size in sides},
        **{f"axis_{axis}": direction for axis, direction in zip("uvw", grid.axes.tolist(), strict=True)},
    )
    keys = {"name": "blocks", "description": "", "subtype": "volume"}
    writer.finish(
        name="Simulated block model",
        author=f"hpcsim {__version__}",
        revision="",
        description=reference_system(grid.crs).to_wkt() if grid.crs else "",
        units=grid.units,
        origin=[0.0, 0.0, 0.0],
        elements=[writer.add("VolumeElement", **keys, color=[200, 120, 40], geometry=geometry, data=data)],
    )
