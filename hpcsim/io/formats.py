"""The files of mining packages that have no public specification, and what to export in their place."""

from pathlib import Path

from hpcsim.errors import InputError

_AS_MESH, _AS_TABLE = "Export it as DXF, OBJ or OMF.", "Export it as CSV, with the blocks' centres and sizes."
_AS_EITHER = "Export a table or a block model as CSV, and a wireframe as DXF."
_UNREAD = {
    ".00t": ("a Vulcan triangulation", _AS_MESH),
    ".bmf": ("a Vulcan block model", _AS_TABLE),
    ".dm": ("a Datamine file", _AS_EITHER),
    ".dmx": ("a Datamine file", _AS_EITHER),
    ".duf": ("a Deswik file", _AS_MESH),
    ".msh": ("a Leapfrog mesh", _AS_MESH),
    ".mdl": ("a Surpac block model", _AS_TABLE),
    ".tridb": ("a Micromine wireframe", _AS_MESH),
    ".dwg": ("an AutoCAD drawing", _AS_MESH),
}


def check_format_is_supported(path: Path) -> None:
    """Refuse a file whose suffix is that of a closed mining format, and say what to export instead."""
    if found := _UNREAD.get(path.suffix.lower()):
        raise InputError(f"this is {found[0]}, which is not read", found[1], path)
