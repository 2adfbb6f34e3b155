"""Reading a result from an xarray Dataset, and opening one wherever it is."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import netCDF4
import numpy as np

from hpcsim.errors import InputError, counted
from hpcsim.io.destination import expand_home
from hpcsim.results.format import IMAGE, REALIZATION, expected_variables
from hpcsim.results.recorded import RecordedResult
from hpcsim.results.stored import StoredResult

if TYPE_CHECKING:
    import xarray

_REMEDY = "Give the Dataset as `hpcsim.simulate` returned it or xarray opened it, or the path of a result."


def open_realizations(source: "str | os.PathLike[str] | xarray.Dataset") -> RecordedResult:
    """Open a result's file, the Dataset that `simulate` returned, or one that xarray opened from a result."""
    if isinstance(source, str | os.PathLike):
        return StoredResult(expand_home(source))
    import xarray

    if not isinstance(source, xarray.Dataset):
        raise InputError(f"a value of type {type(source).__name__} is not a result", _REMEDY)
    return DatasetResult(source)


class DatasetResult(RecordedResult):
    """A result whose blocks are those of a Dataset.

    The rest comes from the bytes that `simulate` left in its `encoding`, or from the file that it was opened
    from. One whose layout has changed is refused at once, and `verify` refuses one whose values have.
    """

    def __init__(self, dataset: "xarray.Dataset"):
        self._dataset, self.path = dataset, None
        if image := dataset.encoding.get(IMAGE):
            self.file = netCDF4.Dataset("result", memory=image)
            self.file.set_auto_maskandscale(False)
        elif source := dataset.encoding.get("source"):
            stored = StoredResult(Path(source))
            self.file, self.path = stored.file, stored.path
        else:
            raise InputError("this Dataset has no model of hpcsim, which most operations drop", _REMEDY)
        try:
            self._examine()
        except BaseException:
            self.close()
            raise

    @property
    def blocks(self) -> "xarray.Dataset":
        return self._dataset

    def _read(self, name: str, index: tuple[Any, ...]) -> np.ndarray:
        values, dtype = self._dataset.variables[name][index].values, self.file[name].dtype
        if dtype.kind == "i" and values.dtype.kind == "f":  # xarray has made NaN of the code for none.
            values = np.nan_to_num(values, nan=-1)
        return values.astype(dtype)

    def _examine(self) -> None:
        """Refuse a Dataset whose axes or variables are not those that its run made."""
        variables = self._dataset.variables
        names = [
            *expected_variables(self.file, self.model),
            *(self._checksums.blocks if self._checksums else ()),
        ]
        for axis in sorted({axis for name in names for axis in self.file[name].dimensions}):
            if axis not in variables or variables[axis].dims != (axis,):
                raise self._edited(f"the axis {axis} is gone")
            found, made = variables[axis].values, self.file[axis][:]
            if len(found) != len(made):
                size = (
                    counted(len(found), REALIZATION)
                    if axis == REALIZATION
                    else f"{len(found):,} along {axis}"
                )
                raise self._edited(f"it has {size}, and its run made {len(made):,}")
            if (found != made).any():
                raise self._edited(f"the axis {axis} has other values, or another order")
        for name in names:
            if name not in variables:
                raise self._edited(f"the variable {name} is gone")
            if variables[name].dims != self.file[name].dimensions:
                raise self._edited(f"{name} has other axes, or has them in another order")

    def _edited(self, change: str) -> InputError:
        return InputError(f"this Dataset was changed after its run: {change}", _REMEDY, self.path)
