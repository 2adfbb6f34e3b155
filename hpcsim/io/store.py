"""Nested dictionaries as NetCDF groups.

A dictionary is a group, an array a variable, a text an attribute, and any other value an attribute in JSON.
"""

import json
from typing import Any

import netCDF4
import numpy as np

_JSON = "_json"


def write_group(group: netCDF4.Dataset, content: dict[str, Any]) -> None:
    """Write a nested dictionary into a NetCDF group. Items that are None are left out."""
    for name, item in content.items():
        if isinstance(item, dict):
            write_group(group.createGroup(name), item)
        elif isinstance(item, np.ndarray):
            axes = [group.createDimension(f"{name}_{axis}", n).name for axis, n in enumerate(item.shape)]
            is_text = item.dtype.kind in "OU"
            variable = group.createVariable(name, str if is_text else item.dtype, axes)
            if item.size:
                variable[:] = item.astype(object) if is_text else item
        elif isinstance(item, str):
            group.setncattr(name, item)
        elif item is not None:
            group.setncattr(name + _JSON, json.dumps(item))


def read_group(group: netCDF4.Group) -> dict[str, Any]:
    """Return the nested dictionary that `write_group` stored in a NetCDF group."""
    content: dict[str, Any] = {name: read_group(child) for name, child in group.groups.items()}
    for name, variable in group.variables.items():
        variable.set_auto_mask(False)
        content[name] = np.asarray(variable[:])
    for name in group.ncattrs():
        text = group.getncattr(name)
        content[name.removesuffix(_JSON)] = json.loads(text) if name.endswith(_JSON) else text
    return content
