"""Rules for `[domains]`, and for surfaces that are meshes."""

from hpcsim.errors import suggest
from hpcsim.io.meshes import holds_no_blocks, is_mesh
from hpcsim.io.tables import label_key
from hpcsim.job.origin import Key
from hpcsim.job.rules.method import check_combinations
from hpcsim.job.schema import BlockColumns, DomainsSection, Job, SurfaceFile


def check_domains(job: Job, section: DomainsSection) -> None:
    """Refuse `[domains]` unless it has either a block model or wireframes, and only keys for that."""
    if job.geology and section.soft:  # Before a file is asked for, which would not help.
        check_combinations(job)
    example = 'wireframes = [{ name = "ore", file = "ore.stl" }]'
    if bool(section.file) == bool(section.wireframes):
        cause = "there is both a file and wireframes" if section.file else "this is required but not given"
        raise job.refuse(("domains", "file"), cause, f"Give either 'file' or {example}.")
    if section.file and holds_no_blocks(section.file):
        raise job.refuse(
            ("domains", "file"), "this is a mesh, not a block model", f"Give it as in {example}."
        )
    if section.file and section.rest:
        raise job.refuse(("domains", "rest"), "this is for the ground outside wireframes", "Remove it.")
    if section.flag_samples and not job.flags_samples:
        cause = "the samples have domains of their own" if job.samples else "the job has no samples"
        raise job.refuse(("domains", "flag_samples"), cause, "Remove this key.")
    if section.wireframes:
        if job.dimension == 2:
            raise job.refuse(("domains", "wireframes"), "a 2-D job has no elevations", "Make the grid 3-D.")
        for key in BlockColumns.model_fields:
            if getattr(section, key):
                raise job.refuse(
                    ("domains", key), "this is for a table, and wireframes have none", "Remove it."
                )
    _check_soft(job)


def _check_soft(job: Job) -> None:
    """Refuse soft boundaries that are repeated, lack samples, or name the wrong variables."""
    if job.soft and not (job.samples and job.has_named_domains):
        cause = "the samples have no domains" if job.samples else "the job has no samples"
        remedy = "Give samples.domain or domains.flag_samples" if job.samples else "Add [samples]"
        raise job.refuse(("domains", "soft"), cause, f"{remedy}, or remove this key.")
    pairs = [{*map(label_key, each.between)} for each in job.soft]
    together = job.multivariate.members if job.multivariate else ()
    for number, (boundary, pair) in enumerate(zip(job.soft, pairs, strict=True)):
        key = ("domains", "soft", number)
        if len(pair) == 1:
            raise job.refuse((*key, "between"), "these are one domain", "Name both sides of the contact.")
        for name in boundary.variables or ():
            if name not in job.variables:
                cause = f"there is no variable {name!r}"
                raise job.refuse((*key, "variables"), cause, suggest(name, job.variables))
        if len({*map(boundary.holds_for, together)}) > 1:
            cause = f"{', '.join(together)} are simulated together, and so share their samples"
            raise job.refuse((*key, "variables"), cause, "List all of them, or none.")
        earlier = [each for each, own in zip(job.soft[:number], pairs, strict=False) if own == pair]
        if any(each.holds_for(name) for each in earlier for name in boundary.variables or job.variables):
            remedy = "Keep one: it is soft in both directions."
            raise job.refuse((*key, "between"), "this boundary is given twice", remedy)


def check_surfaces(job: Job) -> None:
    """Refuse keys of the topography or of a seam's surfaces that do not suit their files."""
    surfaces: dict[Key, SurfaceFile | None] = {("mask", "topography"): job.mask.topography}
    surfaces |= {("stratigraphy", name): each for name, each in job.stratigraphy or ()}
    for key, section in surfaces.items():
        if section:
            check_surface(job, key, section)


def check_surface(job: Job, key: Key, section: SurfaceFile) -> None:
    """Refuse a surface's columns if its file is a mesh, and its `element` if it is a table."""
    for name in section.model_dump(exclude_defaults=True, exclude={"file"}):
        if is_mesh(section.file) != (name == "element"):
            kind = "a mesh" if name == "element" else "a table"
            raise job.refuse((*key, name), f"this is for {kind}, which the file is not", "Remove it.")
