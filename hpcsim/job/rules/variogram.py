"""Rules for a variogram, wherever it is given."""

from hpcsim.job.origin import Key
from hpcsim.job.rules.combinations import check_supported
from hpcsim.job.rules.grid import check_angles, check_length, check_shape
from hpcsim.job.schema import Job, StructureSection, Variogram
from hpcsim.methods import METHODS
from hpcsim.methods.method import Feature


def check_variogram(job: Job, key: Key, variogram: Variogram) -> None:
    if not (variogram.nugget or variogram.structures):
        raise job.refuse(
            key, "the variogram has no sill", "Give it a structure, or leave it out to have it fitted."
        )
    for number, structure in enumerate(variogram.structures):
        place = (*key, "structures", number)
        allowed = {"ranges", "angles"}
        if structure.type == "table":
            _check_table(job, place, structure)
            allowed = {"base", "window"}
            if structure.file:
                allowed = {"base", "file", "column", "missing", "shape", "spacing", *structure.dialect}
        elif lacking := [name for name in ("sill", "ranges") if getattr(structure, name) is None]:
            raise job.refuse(
                (*place, lacking[0]), "this is required but not given", f"Add {lacking[0]!r} to the job."
            )
        if idle := structure.model_fields_set - allowed - {"type", "sill"}:
            kind = "a table with a file" if structure.file else "this structure"
            raise job.refuse((*place, min(idle)), f"this has no effect on {kind}", "Remove this key.")
        for name in ("ranges", "shape", "spacing"):
            check_length(job, (*place, name), getattr(structure, name))
        check_shape(job, (*place, "ranges"), structure.ranges)
        check_angles(job, (*place, "angles"), structure.angles)
    if sum(structure.sill is None for structure in variogram.structures) > 1:
        raise job.refuse(key, "several tables have no sill", "Give each but one its sill.")


def _check_table(job: Job, key: Key, table: StructureSection) -> None:
    method = METHODS[job.geology_method]() if key[0] == "geology" else job.method
    check_supported(job, method, Feature.TABLE, (*key, "type"))
    if table.base and (table.base == "grid") != bool(table.file):
        raise job.refuse((*key, "base"), 'base = "grid" and a file go together', "Give both or neither.")
    if bool(table.shape) != bool(table.spacing):
        raise job.refuse((*key, "shape"), "a table's shape and spacing go together", "Give both or neither.")
    if isinstance(table.window, list):
        for corner in table.window:
            check_length(job, (*key, "window"), corner)
        if any(low >= high for low, high in zip(*table.window, strict=True)):
            raise job.refuse((*key, "window"), "the window is empty", "Give its lowest corner first.")
