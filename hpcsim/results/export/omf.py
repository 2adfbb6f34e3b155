"""The Open Mining Format, version 1, which its library writes."""

import shutil
import tempfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hpcsim import __version__
from hpcsim.errors import InputError
from hpcsim.geometry.crs import reference_system
from hpcsim.results.export.blocks import BlockModel

MOST_VALUES = 250_000_000  # The library holds them all, in double precision.


def write_omf(model: BlockModel, file: BinaryIO) -> None:
    """One block model, with an attribute per column. Values go x fastest, with NaN for none."""
    import omf

    grid, columns = model.grid, model.columns()
    if grid.blocks * len(columns) > MOST_VALUES:
        cause = f"{grid.blocks:,} blocks x {len(columns):,} are over the limit of {MOST_VALUES:,} values"
        raise InputError(cause, "Give --summary, or fewer --realizations or --variables.", place="--format")
    values, first = np.empty((len(columns), grid.blocks), np.float32), 0
    for window in model.windows(len(columns)):
        own = np.array([variable.read(window, realization) for _, variable, realization in columns])
        values[:, first : (first := first + own.shape[1])] = own
    data: list[Any] = []
    for (name, variable, _), own in zip(columns, values, strict=True):
        if variable.labels:
            codes, legend = (
                np.nan_to_num(own, nan=-1).astype(int),
                omf.Legend(name=name, values=[*variable.labels]),
            )
            data.append(omf.MappedData(name=name, location="cells", array=codes, legends=[legend]))
        else:
            data.append(omf.ScalarData(name=name, location="cells", array=own.astype(float)))
    geometry = omf.VolumeGridGeometry(
        origin=grid.to_world(np.full((1, 3), -0.5))[0],
        **{
            f"tensor_{axis}": np.full(n, float(size))
            for axis, n, size in zip("uvw", grid.shape, grid.spacing, strict=True)
        },
        **{f"axis_{axis}": direction for axis, direction in zip("uvw", grid.axes, strict=True)},
    )
    project = omf.Project(
        name="Simulated block model",
        author=f"hpcsim {__version__}",
        description=reference_system(grid.crs).to_wkt() if grid.crs else "",
        units=grid.units,
        elements=[omf.VolumeElement(name="blocks", geometry=geometry, data=data)],
    )
    with tempfile.TemporaryDirectory() as folder:  # The library writes only to a name that ends in .omf.
        omf.OMFWriter(project, str(path := Path(folder) / "model.omf"))
        with path.open("rb") as written:
            shutil.copyfileobj(written, file)
