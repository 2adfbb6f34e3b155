"""The format of a result, as `docs/result.md` describes it. Every stored name is spelt out here.

No name comes from a Python class or field, so those can be renamed freely. Results are written in the
newest format, and `hpcsim.results.migration` brings those of every earlier one up to it as they are read.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import Any, NamedTuple

import netCDF4
import numpy as np

from hpcsim import __version__
from hpcsim.analysis.probes import Probes
from hpcsim.covariance.cells import Cell
from hpcsim.covariance.model import Covariance
from hpcsim.covariance.table import LagTable
from hpcsim.geometry.coordinates import Coordinates, Seam, Surface
from hpcsim.geometry.crs import reference_system
from hpcsim.geometry.ellipsoid import Ellipsoid
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.guides import Guide
from hpcsim.geometry.lattices import Lattice
from hpcsim.geometry.meshes import Mesh
from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.geometry.nodes import Part
from hpcsim.geometry.orientation import Orientation
from hpcsim.geometry.windows import tile_window
from hpcsim.geometry.wireframes import Wireframes
from hpcsim.io.store import read_group, write_group
from hpcsim.journal import Note, Option
from hpcsim.kriging.means import Collocated, ExternalDrift, LocalMean, Mean
from hpcsim.methods import METHODS
from hpcsim.methods.categories import Categories
from hpcsim.methods.categories.anisotropy import Rocks
from hpcsim.methods.categories.drawn import own_bit
from hpcsim.methods.categories.signed_distances import SignedDistances
from hpcsim.methods.categories.trends import Lenses, LensSheet, Slope
from hpcsim.methods.categories.truncated import Fork, Logged, TruncatedGaussian
from hpcsim.methods.problem import Ensemble, Link, Search, Variation
from hpcsim.model.grade_control import MESH_ROLES, GradeControl, SampleMesh
from hpcsim.model.grades import Borrowed, GradeModel, Inexact, SampleSet
from hpcsim.model.model import Domains, Model, Output, Role
from hpcsim.model.record import RunRecord
from hpcsim.model.sources import Source
from hpcsim.results.checksums import array_sum, window_sums
from hpcsim.results.chunks import layers_per_chunk, stored_tiles
from hpcsim.results.migration import (
    log_tells_of_mask,
    migrated_job,
    migrated_masses,
    migrated_model,
    migrated_notes,
)
from hpcsim.transforms.chain import Chain, Scores, Step
from hpcsim.transforms.fractions import FractionRatios
from hpcsim.transforms.logratio import LogRatio
from hpcsim.transforms.mixing import Mixing, Pursuit
from hpcsim.transforms.normal_score import NormalScore
from hpcsim.transforms.trend import Detrending, Trend
from hpcsim.units import in_udunits

FORMAT_NUMBERS = (1, 2, 3)
BLOCK_AXES = ("z", "y", "x")
GRID_ATTRIBUTES = ("origin", "spacing", "discretization", "azimuth", "dimension")  # Each after "grid_".
DOMAIN, GEOLOGY_MODEL, CATEGORY, VOLUME = "domain", "geology_model", "category", "geology_volume"
CRS, NODES, WALL = "crs", "nodes", "wall"
MINORITY, MINORITY_SUMS = "mixed_blocks/minority_nodes", "mixed_blocks/checksums"
CUT_BLOCKS, CUT_LISTS = "cut_blocks", ("counts", "places", "codes", "grades")
REALIZATION, MODEL, FORMAT_NUMBER, CHECKSUMS = "realization", "model", "hpcsim_format", "checksums"
IMAGE = "hpcsim_result"  # In the `encoding` of a Dataset: the bytes of its file, without the blocks.
_SIDES = ("bottom", "top")
Content = dict[str, Any]  # A group, as `hpcsim.io.store` writes and reads it.


class StoredRole(NamedTuple):
    """The name, title, leading axis and type that one role of output is stored with.

    `{}` in the name and the title stands for a variable's name.
    """

    name: str
    title: str
    axis: str | None = None  # Before the blocks' own.
    dtype: str = "f4"


STORED: dict[Role, StoredRole] = {
    "grade": StoredRole("{}", "{}", "realization"),
    "kriged": StoredRole("{}_kriged", "kriged Gaussian values of {}"),
    "category": StoredRole("geology", "commonest rock type", "realization", "i1"),
    "contact": StoredRole("geology_u", "coefficient U, which is 1 at contacts"),
    "entropy": StoredRole("geology_entropy", "entropy of the rock type, in nats"),
    "probability": StoredRole("geology_probability", "probability of each rock type", CATEGORY),
    "graded": StoredRole(
        "geology_graded", "share of the block in rock types that have grades", "realization"
    ),
    "share": StoredRole("domain_share", "share of the block that lies in the simulated domains"),
    "sampled": StoredRole("{}_sampled", "mean grade-control sample of {}", "realization"),
    "sampled 2": StoredRole("{}_sampled_2", "mean sample of {} on a second mesh", "realization"),
    "sampled 3": StoredRole("{}_sampled_3", "mean sample of {} on a third mesh", "realization"),
}
# Per kind of transform: its class, and the stored name of each of its fields.
_STEPS: dict[str, tuple[type, dict[str, str]]] = {
    "LogRatio": (
        LogRatio,
        {
            "contrasts": "contrasts",
            "total": "total",
            "filler": "filler",
            "keeps_sum": "keeps_sum",
            "oxide_factors": "oxide_factors",
        },
    ),
    "Mixing": (Mixing, {"mean": "mean", "matrix": "matrix"}),
    "Pursuit": (Pursuit, {"directions": "directions", "quantiles": "quantiles"}),
}
_SECONDARIES: dict[str, type] = {
    "local-mean": LocalMean,
    "external-drift": ExternalDrift,
    "collocated": Collocated,
}


class Provenance(NamedTuple):
    """The job that a model was fitted to, as plain tables, and the checksums of its input files."""

    job: dict[str, Any]  # With its defaults written out.
    job_as_given: str  # In JSON.
    checksums: dict[str, str]


class Checksums(NamedTuple):
    """A result's stored checksums, as `hpcsim.results.checksums` computes them."""

    blocks: dict[str, np.ndarray]  # uint64 [layer], per variable over blocks
    arrays: dict[str, int]  # Of every other variable, by its path in the file.


def name_of(output: Output) -> str:
    """Return the name of the NetCDF variable that stores an output."""
    return STORED[output.role].name.format(output.variable)


def layers_of(output: Output, model: Model) -> tuple[int, ...]:
    """Return an output's shape before z, y and x: its realizations or categories, or () for a map."""
    lengths = {"realization": (model.ensemble.realizations,), CATEGORY: (len(model.domains.names),), None: ()}
    return lengths[STORED[output.role].axis]


def define_result(file: netCDF4.Dataset, model: Model, provenance: Provenance) -> None:
    """Write all that is known before the run, and define the outputs."""
    count, domains, grid = model.ensemble.realizations, model.domains, model.grid
    file.setncatts(
        {
            "Conventions": "CF-1.11",
            "title": "Simulated block model",
            "source": f"hpcsim {__version__}",
            "history": f"Simulated by hpcsim {__version__}",
            FORMAT_NUMBER: np.int32(FORMAT_NUMBERS[-1]),
            "hpcsim_version": __version__,
            "job": json.dumps(provenance.job, ensure_ascii=False),
            "input_checksums": json.dumps(provenance.checksums),
        }
    )
    file.createDimension("realization", count)
    numbers = file.createVariable("realization", "i4", ("realization",))
    numbers.setncatts({"standard_name": "realization", "long_name": "realization", "units": "1"})
    numbers[:] = np.arange(count)
    define_grid(file, grid)
    tiles = int(np.count_nonzero(domains.active.tile_counts))
    for output in model.outputs:
        stored = STORED[output.role]
        attributes: dict[str, Any] = {"long_name": stored.title.format(output.variable)}
        if output.role == "grade" and model.units[output.variable]:
            attributes["units"] = in_udunits(model.units[output.variable] or "")
        if output.role == "category":
            write_domains(file, GEOLOGY_MODEL, domains)
            file.createDimension(CATEGORY, len(domains.names))
            file.createVariable(CATEGORY, str, (CATEGORY,))[:] = np.array(domains.names, object)
            file[CATEGORY].long_name = "rock type"
            volume = file.createVariable(VOLUME, "f8", ("realization", CATEGORY))
            volume.long_name = "volume of each rock type, counted on the nodes"
            attributes |= flag_attributes(domains.names, np.int8)
        define_blocks(file, grid, name_of(output), attributes, stored.axis, stored.dtype, tiles=tiles)
    if GEOLOGY_MODEL not in file.variables and (
        "domains" in provenance.job or domains.active.count < grid.blocks
    ):
        write_domains(file, DOMAIN, domains)


def define_blocks(
    file: netCDF4.Dataset,
    grid: Grid,
    name: str,
    attributes: Mapping[str, Any],
    axis: str | None,
    dtype: str = "f4",
    tiles: int = 1,
) -> None:
    """Add a variable over the blocks, with any leading `axis`. Unwritten tiles take no space.

    If very many `tiles` will be written, a chunk holds several realizations.
    """
    depth = layers_per_chunk(grid, tiles, len(file.dimensions[axis])) if axis == "realization" else 1
    axes, chunks = (axis or "", *BLOCK_AXES)[not axis :], (depth, *grid.tile_shape[::-1])[not axis :]
    blank = np.float32("nan") if dtype == "f4" else np.int8(-1)
    variable = file.createVariable(name, dtype, axes, fill_value=blank, chunksizes=chunks)
    variable.setncatts({**attributes, **_location(grid)})
    variable.set_auto_maskandscale(False)
    variable.set_var_chunk_cache(size=0)  # Chunks are written whole and once.


def define_grid(file: netCDF4.Dataset, grid: Grid) -> None:
    """Add the block axes and the attributes that describe the grid."""
    for name in GRID_ATTRIBUTES:
        value = np.asarray(getattr(grid, name))
        file.setncattr(f"grid_{name}", value.astype(np.int32) if value.dtype.kind == "i" else value)
    for axis, name in reversed(list(enumerate("xyz"))):
        file.createDimension(name, grid.shape[axis])
        centres = file.createVariable(name, "f8", (name,))
        rotated = " before the grid is rotated" if grid.azimuth and name != "z" else ""
        centres.setncatts({"long_name": f"{name} of block centres{rotated}", "axis": name.upper()})
        centres[:] = grid.centres(axis)
    file["z"].positive = "up"
    if grid.azimuth:
        points = grid.to_world(grid.block_indices(np.arange(grid.shape[0] * grid.shape[1])))
        for name, values in zip(("easting", "northing"), points.T, strict=False):
            file.createVariable(name, "f8", ("y", "x"))[:] = values.reshape(grid.shape[1::-1])
            file[name].long_name = f"{name} of block centres"
    _define_reference(file, grid)


def _define_reference(file: netCDF4.Dataset, grid: Grid) -> None:
    """Write the units of length and the map projection, where the job states them."""
    for name in "xy":  # Without these, CF takes an axis X for a longitude.
        file[name].standard_name = f"projection_{name}_coordinate"
    for name in {"x", "y", "z", "easting", "northing"} & {*file.variables} if grid.units else ():
        file[name].units = grid.units
    file.setncatts({f"grid_{name}": text for name in ("crs", "units") if (text := getattr(grid, name))})
    if grid.crs:
        file.createVariable(CRS, "i4").setncatts(reference_system(grid.crs).to_cf())
        file[CRS].assignValue(0)
        for name in ("easting", "northing") if grid.azimuth else ():
            file[name].grid_mapping = CRS


def read_grid(file: netCDF4.Dataset) -> Grid:
    """Return the grid that the axes and attributes of a result or summary describe."""
    shape = [len(file.dimensions[axis]) for axis in "xyz"]
    lists = (
        file.grid_origin.tolist(),
        file.grid_spacing.tolist(),
        shape,
        file.grid_discretization.tolist(),
    )
    origin, spacing, shape, nodes = (values[: file.grid_dimension] for values in lists)
    grid = Grid.of(origin, spacing, shape, nodes, float(file.grid_azimuth))
    return replace(grid, crs=getattr(file, "grid_crs", ""), units=getattr(file, "grid_units", ""))


def finish_result(
    file: netCDF4.Dataset, model: Model, provenance: Provenance, record: RunRecord, notes: Sequence[Note]
) -> None:
    """Write all that is known only after the last batch."""
    if VOLUME in file.variables:
        file[VOLUME][:] = record.nodes * prod(model.grid.node_spacing)
    for name, each in record.cross_validation.items():
        content = {
            "points": each.points,
            "domain": each.codes,
            "observed": each.observed,
            "simulated": each.simulated,
        }
        write_group(file.createGroup(f"cross_validation/{name}"), content)
    domains, pairs = model.domains, zip(record.grades(model), record.probes, strict=True)
    own: Content = {
        "job_as_given": provenance.job_as_given,
        "domains": domains.names,
        "domains_are_named": domains.is_named,
        "geology": _store_categories(model.categories),
        "stratigraphy": _store_coordinates(model.coordinates),
        "domains_skipped": domains.skipped,
        NODES: store_nodes(domains.nodes),
        "wall_is_known": domains.knows_wall,
        "wireframes": _store_wireframes(domains.wireframes),
        **({"grade_control": _store_control(model.control)} if model.control else {}),
        **{f"population_{number}": _store_grades(*pair) for number, pair in enumerate(pairs)},
    }
    write_group(file.createGroup("model"), own)
    if domains.wall:
        _write_wall(file[MODEL].createGroup(WALL), domains.wall)
    file.log = "\n".join(note.line for note in notes)  # For people. Programs read `notes`.
    file.notes = json.dumps([_store_note(note) for note in notes], ensure_ascii=False)


def write_checksums(file: netCDF4.Dataset, model: Model, sums: Mapping[Output, np.ndarray]) -> None:
    """Write the checksums of all variables, which is the last step in writing a result.

    `sums` are those of each output's blocks, added up over all ranks.
    """
    blocks, grid, codes = (
        {name_of(each): sums[each] for each in model.outputs},
        model.grid,
        model.domains.codes,
    )
    if name := _domain_variable(file, model):
        tiles = codes.map(np.add, 1).tiles()
        blocks[name] = np.sum(
            [window_sums(grid, window, own - np.int16(1)) for _, window, own in tiles], axis=0
        )
    file.set_auto_maskandscale(False)
    arrays = [name for name in _paths(file) if name not in (*blocks, MINORITY) and not _is_cut_list(name)]
    content = {
        "layers": {name: len(each) for name, each in blocks.items()},
        "arrays": {name: array_sum(file[name][...]) for name in arrays},
    }
    write_group(
        file[MODEL].createGroup(CHECKSUMS),
        {
            "blocks": np.concatenate([*blocks.values()]),
            **{key: [*own.items()] for key, own in content.items()},
        },
    )


def _is_cut_list(path: str) -> bool:
    """Return whether a variable lists the parts of cut blocks, which have checksums of their own."""
    return path.startswith(f"{CUT_BLOCKS}/") and path.rpartition("/")[2] in CUT_LISTS


def read_checksums(file: netCDF4.Dataset) -> Checksums | None:
    """Return a result's checksums, or None if it has none."""
    if CHECKSUMS not in file[MODEL].groups:
        return None
    content = read_group(file[MODEL][CHECKSUMS])
    layers = dict(content["layers"])
    sums = np.split(content["blocks"], np.cumsum([*layers.values()])[:-1])
    return Checksums(dict(zip(layers, sums, strict=True)), dict(content["arrays"]))


def read_layout(file: netCDF4.Dataset) -> tuple[Grid, int]:
    """Return the grid and the number of realizations that the stored job asked for."""
    job = json.loads(file.job)
    own = job["grid"]
    grid = Grid.of(own["origin"], own["spacing"], own["shape"], azimuth=own.get("azimuth", 0.0))
    return grid, job["simulation"]["realizations"]


def expected_variables(file: netCDF4.Dataset, model: Model) -> dict[str, tuple[tuple[str, ...], str]]:
    """Return the axes and the type of each variable that the run wrote and a reader needs."""
    expected = {}
    for output in model.outputs:
        stored = STORED[output.role]
        expected[name_of(output)] = (*filter(None, [stored.axis]), *BLOCK_AXES), stored.dtype
    if model.categories.is_drawn:
        expected |= {GEOLOGY_MODEL: (BLOCK_AXES, "i2"), VOLUME: ((REALIZATION, CATEGORY), "f8")}
    elif "domains" in json.loads(file.job) or _was_masked(file):
        expected[DOMAIN] = BLOCK_AXES, "i2"
    return expected


def _was_masked(file: netCDF4.Dataset) -> bool:
    """Tell whether the run wrote a map of domains, though that map may since have been removed."""
    if checksums := read_checksums(file):
        return DOMAIN in checksums.blocks
    return log_tells_of_mask(getattr(file, "log", ""))


def _domain_variable(file: netCDF4.Dataset, model: Model) -> str | None:
    """Return the name of the variable that has each block's domain, or None if there is none."""
    name = GEOLOGY_MODEL if model.categories.is_drawn else DOMAIN
    return name if name in file.variables else None


def _paths(group: netCDF4.Dataset) -> Iterator[str]:
    """Yield the path of each variable in a group and in the groups below it."""
    yield from (f"{group.path}/{name}".lstrip("/") for name in group.variables)
    for child in group.groups.values():
        yield from _paths(child)


def read_provenance(file: netCDF4.Dataset) -> Provenance:
    """Return a result's job, brought up to today's format, and the checksums of its inputs."""
    job, given = (
        migrated_job(json.loads(text), file.getncattr(FORMAT_NUMBER))
        for text in (file.job, file[MODEL].job_as_given)
    )
    return Provenance(job, json.dumps(given, ensure_ascii=False), json.loads(file.input_checksums))


def _store_note(note: Note) -> dict[str, Any]:
    answer = {"option": note.answer.name} if isinstance(note.answer, Option) else {"key": note.answer}
    content = {
        "text": note.text,
        "severity": note.severity,
        "subject": note.subject,
        "affects": note.affects,
        "effect": note.effect,
        "remedy": note.remedy or None,
        "topic": note.topic,
    }
    return {name: value for name, value in (content | answer).items() if value is not None}


def read_notes(file: netCDF4.Dataset) -> list[Note]:
    """Return the notes and warnings that a result has kept of its run."""
    if (stored := getattr(file, "notes", None)) is None:
        return migrated_notes(getattr(file, "log", ""))
    return [
        Note(
            each["text"],
            each["severity"],
            subject=each.get("subject"),
            affects=each["affects"],
            effect=each.get("effect"),
            answer=Option(each["option"]) if "option" in each else each.get("key"),
            remedy=each.get("remedy", ""),
            topic=each.get("topic"),
        )
        for each in json.loads(stored)
    ]


def category_names(variable: netCDF4.Variable) -> tuple[str, ...]:
    """Return the names that a variable's codes stand for, if it has any."""
    if "model" in (file := variable.group()).groups and "flag_meanings" in variable.ncattrs():
        return tuple(json.loads(file["model"].domains_json))  # CF's meanings have lost their spaces.
    if "names_json" in variable.ncattrs():  # In a summary.
        return tuple(json.loads(variable.names_json))
    return tuple(getattr(variable, "flag_meanings", "").split())


def read_model(file: netCDF4.Dataset) -> tuple[Model, RunRecord]:
    """Return the model as a report needs it, and the record of its run. To draw from it, see `drawable`."""
    content, grid, job = read_group(file["model"]), read_grid(file), read_provenance(file).job
    simulation, names = job["simulation"], tuple(content["domains"])
    stored = file.variables.get(GEOLOGY_MODEL, file.variables.get(DOMAIN))
    codes = BlockField.full(grid, np.int16(0)) if stored is None else read_codes(stored, grid)
    coordinates = _restore_coordinates(content.get("stratigraphy"), grid)
    groups = _numbered(content, "population")
    sets: dict[tuple[str, ...], list[GradeModel]] = {}
    for group in groups:
        sets.setdefault(tuple(group["variables"]), []).append(_restore_grades(group, job))
    nodes: Any = (*job["grid"].get("discretization", [4] * grid.dimension), 1)[:3]
    method = METHODS[simulation.get("method", "sgs")]
    shapes = restore_nodes(content.get(NODES), codes), _restore_wireframes(content.get("wireframes"))
    domains = Domains(codes, names, content["domains_are_named"], tuple(content["domains_skipped"]), *shapes)
    if content.get("wall_is_known"):
        domains = domains.with_wall(_restore_wall(content.get(WALL), grid))
    model = Model(
        coordinates,
        domains,
        _restore_categories(content.get("geology"), domains.categories(coordinates), job),
        list(sets.values()),
        {name: variable.get("units") for name, variable in job["variables"].items()},
        method.of(job.get(method.table, {})),
        Ensemble(simulation["realizations"], simulation["seed"], simulation["sampling"] == "lhs"),
        replace(grid, discretization=nodes) if simulation["support"] == "direct-block" else None,
        job.get("samples", {}).get("move_to_nodes", False),
        job["output"]["kriged_map"],
        job["output"].get("kriged_search") == "shared",
        _restore_control(content.get("grade_control")),
    )
    probes = [
        Probes(*(group["probes"][name] for name in ("nodes", "spread", "steps", "rulers", "values")))
        for group in groups
    ]
    volumes = file[VOLUME][:] if VOLUME in file.variables else np.zeros((model.ensemble.realizations, 0))
    return migrated_model(model, job, file.getncattr(FORMAT_NUMBER)), RunRecord(
        probes, volumes / prod(grid.node_spacing)
    )


def drawable(file: netCDF4.Dataset, model: Model) -> tuple[Model, list[str]]:
    """Return the `model` with the stored secondaries and guiding wireframes that drawing from it needs.

    Also return a description of each that the file lacks: formats 1 and 2 kept neither. Rock types must still
    be conditioned on their logs anew, since no result keeps their values at the samples, or which types
    besides its likeliest a block may take.
    """
    variables, grid, lacking = json.loads(file.job)["variables"], model.coordinates.grid, []
    groups = {each: file[MODEL][f"population_{number}"].groups for number, each in enumerate(model.grades)}

    def with_secondary(grades: GradeModel) -> GradeModel:
        if "secondary" in groups[grades]:
            return _restore_secondary(read_group(groups[grades]["secondary"]), grades, grid)
        if variables[grades.variables[0]].get("secondary"):
            lacking.append(f"the secondary variable of {grades.variables[0]}")
        return grades

    model = replace(model, sets=[[*map(with_secondary, some)] for some in model.sets])
    if isinstance(geology := model.categories, TruncatedGaussian):
        forks = [*geology.forks]
        for number, own in enumerate(_numbered(read_group(file[MODEL]["geology"]), "fork")):
            if guide := own.get("guide"):
                wireframes = Guide(_restore_solids(guide), geology.samples.points)
                forks[number] = replace(forks[number], guide=wireframes, level=guide["level"])
            elif own["weight"]:
                lacking.append(f"the wireframes that guide {geology.names[forks[number].code]}")
        model = replace(model, categories=replace(geology, forks=tuple(forks)))
    return model, [*dict.fromkeys(lacking)]


def _store_secondary(grades: GradeModel) -> Content | None:
    if not isinstance(mean := grades.mean, LocalMean | ExternalDrift | Collocated):
        return None
    content: Content = {
        "kind": next(name for name, kind in _SECONDARIES.items() if isinstance(mean, kind)),
        "tile_shape": mean.blocks.grid.tile_shape,
        "lengths": mean.blocks.lengths,
        "values": mean.blocks.values,
        "samples": mean.samples,
        "scale": grades.secondary_scale,
    }
    if isinstance(mean, Collocated):
        content |= {"correlation": mean.correlation, "variance_reduction": mean.variance_reduction}
    return content


def _restore_secondary(content: Content, grades: GradeModel, grid: Grid) -> GradeModel:
    blocks = BlockField.of_lengths(grid, content["lengths"], content["values"], tuple(content["tile_shape"]))
    keys = {
        name: content[name] for name in ("samples", "correlation", "variance_reduction") if name in content
    }
    mean = _SECONDARIES[content["kind"]](grades.mean.ordinary, blocks=blocks, **keys)
    inexact = grades.inexact and tuple(
        each._replace(mean=mean.of_points(grid, each.samples.points)) for each in grades.inexact
    )
    return replace(grades, mean=mean, inexact=inexact, secondary_scale=content["scale"])


def _store_control(control: GradeControl) -> Content:
    return {"error": control.error, "meshes": [[each.spacing, each.names] for each in control.meshes]}


def _restore_control(content: Content | None) -> GradeControl | None:
    if content is None:
        return None
    meshes = zip(MESH_ROLES, content["meshes"], strict=False)
    return GradeControl(tuple(SampleMesh(role, *map(tuple, each)) for role, each in meshes), content["error"])


def store_nodes(nodes: NodeCodes | None) -> Content | None:
    """Return the domains of the nodes as a group to store. Only blocks that a contact cuts are listed."""
    if nodes is None:
        return None
    mixed = Part(nodes.mixed, nodes.grid.box)
    rows = mixed.values_of(nodes.patterns) - np.int32(nodes.count + 1)
    return {
        "blocks": mixed.blocks,
        "patterns": rows,
        "codes": nodes.table[nodes.count + 1 :],
        "domains": nodes.count,
    }


def restore_nodes(content: Content | None, codes: BlockField) -> NodeCodes | None:
    """Return the nodes' domains from a stored group. Unlisted blocks lie wholly in the domain of `codes`."""
    if content is None:
        return None
    count = content["domains"]
    mixed = BlockField.of_blocks(
        codes.grid, content["blocks"], (content["patterns"] + count + 1).astype(np.int32), 0
    )
    patterns = mixed.map(lambda own, others: np.where(own > 0, own, others + np.int32(1)), codes)
    whole = np.arange(-1, count, dtype=np.int16)[:, None].repeat(codes.grid.nodes_per_block, axis=1)
    return NodeCodes(patterns, np.vstack([whole, content["codes"]]), count)


def _write_wall(group: netCDF4.Group, wall: NodeCodes) -> None:
    """Store wall rock as its runs of blocks, so that it takes room only where it ends."""
    write_group(group, {"tile_shape": wall.grid.tile_shape})
    runs = wall.patterns
    for axis, length in {
        "run": len(runs.values),
        "pattern": len(wall.table),
        "node": wall.table.shape[1],
    }.items():
        group.createDimension(axis, length)
    for name, dtype, axes, values in (
        ("lengths", "i4", ("run",), runs.lengths),
        ("patterns", "i4", ("run",), runs.values),
        ("codes", "i1", ("pattern", "node"), wall.table),
    ):
        group.createVariable(name, dtype, axes, compression="zlib", complevel=1)[:] = values


def _restore_wall(content: Content | None, grid: Grid) -> NodeCodes | None:
    if content is None:
        return None
    runs = BlockField.of_lengths(grid, content["lengths"], content["patterns"], tuple(content["tile_shape"]))
    return NodeCodes(runs, content["codes"].astype(np.int16), 1)


def _store_wireframes(wireframes: Wireframes | None) -> Content | None:
    if wireframes is None:
        return None
    return {"names": wireframes.names, **_store_solids(wireframes.solids)}


def _store_solids(solids: Sequence[Mesh]) -> Content:
    return {
        f"solid_{number}": {"vertices": each.vertices, "triangles": each.triangles}
        for number, each in enumerate(solids)
    }


def _restore_solids(content: Content) -> tuple[Mesh, ...]:
    return tuple(Mesh(each["vertices"], each["triangles"]) for each in _numbered(content, "solid"))


def _restore_wireframes(content: Content | None) -> Wireframes | None:
    """Return the stored wireframes, which serve to give later samples their domains."""
    if content is None:
        return None
    return Wireframes(_restore_solids(content), tuple(content["names"]), ())


def _store_grades(grades: GradeModel, probes: Probes) -> Content:
    variation = grades.variation
    return {
        "variables": grades.variables,
        "domain": grades.domain,
        "code": grades.code,
        "search": json.dumps(grades.search.changed, separators=(",", ":")),
        "fitted": grades.fitted,
        "masses": grades.masses or None,
        "probes": {
            "nodes": probes.nodes,
            "spread": probes.spread,
            "steps": probes.steps,
            "rulers": probes.rulers,
            "values": probes.values,
        },
        **_store_covariances(grades.covariances),
        "samples": _store_samples(grades.samples, grades.scores),
        **({"borrowed": _store_samples(*grades.borrowed)} if grades.borrowed else {}),
        **({} if grades.inexact is None else {"inexact": _store_inexact(grades.inexact)}),
        "transform": {f"step_{n}": _store_step(step) for n, step in enumerate(grades.transform.steps)},
        "variation": variation
        and {"tables": variation.tables, "imputed": variation.imputed, "slots": variation.slots},
        "orientation": (own := grades.orientation)
        and {**_store_lattice(own.lattice), "codes": own.codes, "frames": own.frames},
        **{f"cell_{number}": _store_cell(each) for number, each in enumerate(grades.cells)},
        "link": _store_link(grades.link),
        "secondary": _store_secondary(grades),
        **{f"plan_{number}": each for number, each in enumerate(grades.history) if each},
    }


def _store_samples(samples: SampleSet, scores: np.ndarray) -> Content:
    """Return samples as a group to store. Their line numbers are left out, so row order changes nothing."""
    return {
        "points": samples.points,
        "holes": samples.holes,
        "values": samples.values,
        "weights": samples.weights,
        "scores": scores,
    }


def _restore_samples(content: Content) -> tuple[SampleSet, np.ndarray]:
    points, holes, values, weights = (content[name] for name in ("points", "holes", "values", "weights"))
    return SampleSet(points, holes, values, weights, np.zeros(len(points), np.int64)), content["scores"]


def _store_inexact(parts: tuple[Inexact, ...]) -> Content:
    sources = (
        {
            **each.source._asdict(),
            **_store_samples(each.samples, each.scores),
            "noise": each.noise,
            "sways": each.sways,
        }
        for each in parts
    )
    return {"sources": len(parts), **{f"source_{number}": each for number, each in enumerate(sources)}}


def _restore_inexact(content: Content) -> tuple[Inexact, ...]:
    return tuple(
        Inexact(
            Source(own["name"], *(tuple(own[key]) for key in Source._fields[1:])),
            *_restore_samples(own),
            own["noise"],
            own["sways"],
        )
        for own in _numbered(content, "source")
    )


def _restore_grades(content: Content, job: dict[str, Any]) -> GradeModel:
    masses = content.get("masses") or migrated_masses(content["variables"], job)
    return GradeModel(
        tuple(content["variables"]),
        content["domain"],
        content["code"],
        *_restore_samples(content["samples"]),
        _restore_covariances(content),
        Chain(tuple(map(_restore_step, _numbered(content["transform"], "step")))),
        Search(**json.loads(content["search"])),
        Mean(ordinary=job["simulation"]["kriging"] in ("ordinary", "external-drift")),
        content["fitted"],
        tuple((grade, mass) for grade, mass in masses),
        tuple(_numbered(content, "plan")),
        Variation(own["tables"], own["imputed"], own["slots"]) if (own := content.get("variation")) else None,
        Orientation(_restore_lattice(own), own["codes"], own["frames"])
        if (own := content.get("orientation"))
        else None,
        borrowed=Borrowed(*_restore_samples(content["borrowed"])) if "borrowed" in content else None,
        cells=tuple(map(_restore_cell, _numbered(content, "cell"))),
        link=_restore_link(content.get("link")),
        inexact=_restore_inexact(content["inexact"]) if "inexact" in content else None,
    )


def _store_cell(cell: Cell) -> Content:
    grid = cell.grid
    return {
        "grid": [grid.origin, grid.spacing, grid.shape, grid.discretization, grid.azimuth, grid.dimension],
        "nugget": cell.nugget,
        "scale": cell.scale,
        "deviates": cell.deviates,
        "doubt": cell.doubt,
    }


def _restore_cell(content: Content) -> Cell:
    origin, spacing, shape, points, azimuth, dimension = content["grid"]
    grid = Grid(tuple(origin), tuple(spacing), tuple(shape), tuple(points), azimuth, dimension)
    return Cell(grid, content["nugget"], content["scale"], tuple(content["deviates"]), content["doubt"])


def _store_link(link: Link | None) -> Content | None:
    if link is None:
        return None
    return {
        "names": link.names,
        "loadings": link.loadings,
        "box": link.box,
        **_store_covariances(link.covariances),
    }


def _restore_link(content: Content | None) -> Link | None:
    if content is None:
        return None
    return Link(
        tuple(content["names"]), tuple(content["loadings"]), _restore_covariances(content), content["box"]
    )


def _store_lattice(lattice: Lattice) -> Content:
    grid, bricks = lattice.grid, {"bricks": lattice.bricks} if lattice.bricks.size > 1 else {}
    return {"lattice": [grid.origin, grid.spacing, grid.shape, grid.azimuth, grid.dimension], **bricks}


def _restore_lattice(content: Content) -> Lattice:
    origin, spacing, shape, azimuth, dimension = content["lattice"]
    grid = Grid(tuple(origin), tuple(spacing), tuple(shape), (1, 1, 1), azimuth, dimension)
    return Lattice(grid, content["bricks"]) if "bricks" in content else Lattice(grid)


def _store_step(step: Step | Detrending) -> Content:
    if isinstance(step, Detrending):
        trends = {
            f"trend_{n}": each
            and {
                **_store_lattice(each.lattice),
                "values": each.values,
                "ends": each.ends,
                "table": each.table,
            }
            for n, each in enumerate(step.trends)
        }
        return {"kind": "Detrending", "coordinates": len(trends), "origin": step.origin, **trends}
    if isinstance(step, Scores):
        tables = {
            f"table_{n}": {"scores": each.scores, "values": each.values} for n, each in enumerate(step.tables)
        }
        return {"kind": "Scores", **tables}
    if isinstance(step, FractionRatios):
        closures = {f"closure_{n}": _store_step(each) for n, each in enumerate(step.closures)}
        heads, limits = step.head_columns.tolist(), step.empty_below
        return {"kind": "FractionRatios", "head_columns": heads, "empty_below": limits, **closures}
    kind, names = next((kind, names) for kind, (own, names) in _STEPS.items() if isinstance(step, own))
    return {"kind": kind, **{stored: getattr(step, name) for name, stored in names.items()}}


def _restore_step(content: Content) -> Step | Detrending:
    if content["kind"] == "Detrending":
        trends = (content.get(f"trend_{n}") for n in range(content["coordinates"]))
        return Detrending(
            tuple(
                Trend(_restore_lattice(each), each["values"], each["ends"], each["table"]) if each else None
                for each in trends
            ),
            content.get("origin"),
        )
    if content["kind"] == "Scores":
        return Scores(
            tuple(NormalScore(each["scores"], each["values"]) for each in _numbered(content, "table"))
        )
    if content["kind"] == "FractionRatios":
        closures: Any = tuple(map(_restore_step, _numbered(content, "closure")))
        limits = content["empty_below"]
        return FractionRatios(
            closures, np.array(content["head_columns"], int).reshape(-1, len(limits)), limits
        )
    kind, names = _STEPS[content["kind"]]
    return kind(**{name: content[stored] for name, stored in names.items() if stored in content})


def _store_covariances(covariances: Sequence[Covariance]) -> Content:
    content: Content = {}
    for number, covariance in enumerate(covariances):
        own: Content = {
            "nugget": covariance.nugget,
            "structures": [each.as_table() for each in covariance.structures],
        }
        for place, each in enumerate(covariance.structures):
            if each.table:
                own[f"table_{place}"] = {
                    "values": each.table.values,
                    "matrix": each.table.matrix,
                    "keys": each.keys,
                }
        content[f"variogram_{number}"] = own
    return content


def _restore_covariances(content: Content) -> tuple[Covariance, ...]:
    covariances = []
    for own in _numbered(content, "variogram"):
        structures = list(Covariance.from_table(own).structures)
        for place, each in enumerate(structures):
            if table := own.get(f"table_{place}"):
                structures[place] = replace(
                    each, table=LagTable(table["values"], table["matrix"]), keys=table["keys"]
                )
        covariances.append(Covariance(own["nugget"], tuple(structures)))
    return tuple(covariances)


def _store_categories(categories: Categories) -> Content | None:
    """Return a model of rock types as a group to store, or None for fixed domains."""
    if not categories.is_drawn:
        return None
    if isinstance(categories, TruncatedGaussian):
        samples, forks = categories.samples, categories.forks
        return {
            "names": samples.names,
            "points": samples.points,
            "holes": samples.holes,
            "hole_names": samples.hole_names,
            "codes": samples.codes,
            "order": categories.order,
            "barren": categories.barren,
            **_store_covariances([each.covariance for each in forks]),
            **{f"fork_{n}": _store_fork(fork) for n, fork in enumerate(forks)},
        }
    assert isinstance(categories, SignedDistances), "another model needs its own names, and a new format"
    rocks = categories.rocks
    return {
        **{"names": rocks.names, "points": rocks.points, "holes": rocks.holes, "codes": rocks.codes},
        **{"distances": rocks.distances, "ranges": rocks.anisotropy.radii, "angles": rocks.anisotropy.angles},
        **_store_covariances(rocks.covariances),
        **{"offsets": categories.offsets, "zone_cutoff": categories.cutoff, "gamma": categories.gamma},
        "band": categories.band,
        "hole_names": rocks.hole_names,
        "barren": categories.barren,
    }


def _restore_categories(content: Content | None, fixed: Categories, job: dict[str, Any]) -> Categories:
    if content is None:
        return fixed
    section, names, covariances = job["geology"], tuple(content["names"]), _restore_covariances(content)
    samples = content["points"], content["holes"], content["codes"]
    zone = fixed.codes, tuple(content["barren"]), fixed.codes.map(own_bit)
    settings = METHODS[section["method"]](), section["max_samples"], section["filter"]
    if order := content.get("order"):
        logged, forks = Logged(names, *samples, content.get("hole_names")), []
        for n, (own, covariance) in enumerate(zip(_numbered(content, "fork"), covariances, strict=True)):
            rows = own["rows"] if "rows" in own else logged.rows_from(order[n:])
            fork = Fork(order[n], covariance, own["mean"], own["weight"], rows, own["means"])
            forks.append(replace(fork, trend=_restore_trend(own), unseen=own.get("unseen")))
        return TruncatedGaussian(*zone, *settings, logged, tuple(forks), order[-1])
    anisotropy = Ellipsoid.of(content["ranges"], content["angles"])
    rocks = Rocks(names, *samples, anisotropy, content["distances"], covariances, content.get("hole_names"))
    return SignedDistances(
        *zone,
        *settings,
        rocks,
        content["offsets"],
        content["zone_cutoff"],
        content["gamma"],
        content.get("band", 0.0),
    )


def _store_fork(fork: Fork) -> Content:
    content: Content = {"mean": fork.mean, "weight": fork.weight, "means": fork.means, "unseen": fork.unseen}
    if fork.guide:
        content["guide"] = {"level": fork.level, **_store_solids(fork.guide.solids)}
    if isinstance(trend := fork.trend, Slope):
        content |= {"rows": fork.rows, "slope": {"origin": trend.origin, "gradient": trend.gradient}}
    elif trend:
        content["lenses"] = {
            "across": trend.across,
            "along": trend.along,
            "thinning": trend.thinning,
            "peak": trend.peak,
        }
        for n, sheet in enumerate(trend.sheets):
            maps = {
                "heights": sheet.heights,
                "radii": sheet.radii,
                "thinness": sheet.thinness,
                "beyond": sheet.beyond,
            }
            content["lenses"][f"sheet_{n}"] = {"origin": sheet.origin, "axes": sheet.axes, **maps}
    return content


def _restore_trend(fork: Content) -> Slope | Lenses | None:
    if slope := fork.get("slope"):
        return Slope(slope["origin"], slope["gradient"])
    if lenses := fork.get("lenses"):
        sheets = tuple(
            LensSheet(*(each[name] for name in ("origin", "axes", "heights", "radii", "thinness", "beyond")))
            for each in _numbered(lenses, "sheet")
        )
        return Lenses(sheets, lenses["across"], lenses["along"], lenses["thinning"], lenses["peak"])
    return None


def _store_coordinates(seam: Coordinates) -> Content | None:
    if not isinstance(seam, Seam):
        return None
    return {
        "floor": seam.floor,
        "roof": seam.roof,
        "layers": seam.layers,
        "slices": seam.slices,
        "bottom": seam.bottom.points,
        "top": seam.top.points,
        "bottom_triangles": seam.bottom.triangles,
        "top_triangles": seam.top.triangles,
    }


def _restore_coordinates(content: Content | None, grid: Grid) -> Coordinates:
    if content is None:
        return Coordinates(grid)
    bottom, top = (Surface(content[side], content.get(f"{side}_triangles")) for side in _SIDES)
    return Seam(
        grid, content["floor"], content["roof"], content["layers"], bottom, top, content.get("slices", 1)
    )


def _numbered(content: Content, stem: str) -> list[Content]:
    """Return the groups named `stem`_0, `stem`_1 and so on, in order."""
    return [content[f"{stem}_{n}"] for n in range(sum(name.startswith(f"{stem}_") for name in content))]


def write_domains(file: netCDF4.Dataset, name: str, domains: Domains) -> None:
    """Write each block's domain as a compressed variable of codes, with -1 for none."""
    grid, tile_shape = domains.codes.grid, domains.codes.grid.tile_shape[::-1]
    variable = file.createVariable(
        name, "i2", BLOCK_AXES, compression="zlib", complevel=1, chunksizes=tile_shape, fill_value=-1
    )
    own = {"long_name": name, "valid_min": np.int16(0)}
    variable.setncatts({**own, **flag_attributes(domains.names, np.int16), **_location(grid)})
    variable.set_auto_maskandscale(False)
    variable.set_var_chunk_cache(size=0)
    for _, window, codes in domains.codes.map(np.add, 1).tiles():
        variable[window] = codes - np.int16(1)
    # Empty tiles still read as -1. With the attribute, xarray would turn the codes into floats.
    variable.delncattr("_FillValue")


def read_codes(variable: netCDF4.Variable, grid: Grid) -> BlockField:
    """Return a variable of codes as a field. A sparse one is read only in the tiles that were written."""
    if (is_stored := stored_tiles(variable, grid)).mean() > 0.2:
        return BlockField.of(grid, variable)
    tiles = ((tile, variable[tile_window(grid, tile)]) for tile in np.flatnonzero(is_stored).tolist())
    return BlockField.of_tiles(grid, tiles, np.int16(-1))


def write_summary_domains(file: netCDF4.Dataset, domains: Domains) -> None:
    """Write the domains of the blocks and of their nodes to a summary."""
    write_domains(file, DOMAIN, domains)
    file[DOMAIN].names_json = json.dumps(domains.names)
    write_group(file, {NODES: store_nodes(domains.nodes)})


def read_nodes(file: netCDF4.Dataset) -> NodeCodes | None:
    """Return the nodes' domains in a result or a summary, or None if no contact cuts its blocks."""
    if NODES not in (holder := file.groups.get(MODEL, file)).groups:
        return None
    return restore_nodes(read_group(holder[NODES]), read_codes(file[DOMAIN], read_grid(file)))


def flag_attributes(names: Sequence[str], kind: type) -> dict[str, Any]:
    """Return the CF attributes of a variable whose codes, of this `kind`, stand for these `names`."""
    meanings = " ".join(re.sub(r"\s", "_", meaning) for meaning in names)
    return {"flag_values": np.arange(len(names), dtype=kind), "flag_meanings": meanings}


def _location(grid: Grid) -> dict[str, str]:
    """Return the CF attributes that place a variable on the map.

    On a rotated grid they name easting and northing alone, since a GIS would apply a projection to x and y.
    """
    if grid.azimuth:
        return {"coordinates": "northing easting"}
    return {"grid_mapping": CRS} if grid.crs else {}
