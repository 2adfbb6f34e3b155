"""The gridded model that a user gives as the base of a covariance table."""

from collections.abc import Callable

import numpy as np

from hpcsim.errors import InputError
from hpcsim.geometry.coordinates import Seam
from hpcsim.inputs.reading import Inputs
from hpcsim.io import lattice
from hpcsim.io.tables import read_table
from hpcsim.io.tables.remarks import log_reading
from hpcsim.job.schema import StructureSection


def read_base_model(
    inputs: Inputs, section: StructureSection, refuse: Callable[[str, str], InputError]
) -> tuple[np.ndarray, np.ndarray]:
    """Read the gridded model from which a covariance table is computed.

    Return its values (z, y, x), with NaN for none, and the step [3, 3] along each of its axes. The model has
    a lattice of its own, which need not be the job's grid. `refuse` makes an error that names the job's key.
    """
    assert section.file is not None
    grid, table = inputs.grid, read_table(section.file, **section.dialect)
    others = lattice.value_columns(table, grid.dimension)
    if section.column is None and len(others) != 1:
        raise refuse(f"{section.file.name} has {len(others)} columns of values", "Give the table's column.")
    values = table.numbers(section.column or others[0], kind="signed", missing=section.missing or ())
    log_reading(inputs.journal, section.file.name, table)
    if axes := lattice.coordinate_columns(table, grid.dimension):
        if section.shape or section.spacing:
            raise refuse(f"{section.file.name} has coordinates", "Remove the table's shape and spacing.")
        base, spacing = lattice.from_coordinates(table, values, axes)
        return base, np.diag((*spacing, 1.0)[:3])
    # A file has the layers of a seam, and not the slices that cells cut those into.
    slices = np.array([1, 1, seam.slices if isinstance(seam := inputs.coordinates, Seam) else 1])
    shape = section.shape or (grid.shape // slices)[: grid.dimension].tolist()
    spacing = section.spacing or (slices * grid.spacing).tolist()
    return lattice.in_grid_order(table, values, shape), grid.axes * np.array((*spacing, 1.0)[:3])[:, None]
