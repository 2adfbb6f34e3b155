"""What a block weighs, and how much of it is recovered."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import prod

import numpy as np

from hpcsim.errors import InputError, counted, suggest
from hpcsim.geometry.crs import METRES
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.windows import Window, shape_of
from hpcsim.io.domains import read_densities
from hpcsim.io.tables import label_key
from hpcsim.job.schema import BlockFile, Job
from hpcsim.journal import Note, tell
from hpcsim.model.model import Domains, Model, Output, Role
from hpcsim.report.risk.ground import Ground
from hpcsim.report.risk.rock_shares import mean_density
from hpcsim.report.risk.variables import EVERY, Variables, read_window
from hpcsim.results.stored import StoredResult


@dataclass(frozen=True, eq=False)
class Weighing:
    volume: float  # Of a whole block, in the grid's units.
    cubic_metres: float  # In one such unit of volume, where a density is given and the grid has units.
    # An array is per domain, with NaN for barren ones and, last, for none. A text names a variable.
    density: float | str | np.ndarray | BlockField | None
    domains: Domains
    has_geology: bool
    is_partly_graded: bool
    recovery: str | None
    full_recovery: float
    variables: Variables
    unmined: Ground | None  # If some ground is mined out.

    @property
    def unit(self) -> str:
        grid = self.domains.codes.grid
        return "t" if self.density is not None else f"{grid.units or 'units'}{'²³'[grid.dimension - 2]}"

    def volumes(self, result: StoredResult, window: Window, rows: slice = EVERY) -> np.ndarray:
        """[realization, block]: what has grades, with one row where the realizations agree."""
        if self.unmined:
            shares = self.unmined.total(window)
        else:
            shares = nodes.shares.read(window) if (nodes := self.domains.nodes) else np.ones(shape_of(window))
        if self.is_partly_graded:
            return self.volume * shares.ravel() * read_window(result, Output("graded"), window, rows)
        return self.volume * shares.reshape(1, -1)

    def masses(
        self, result: StoredResult, window: Window, rows: slice = EVERY
    ) -> tuple[np.ndarray, np.ndarray]:
        """Tonnes and product tonnes [realization, block], with one row where the realizations agree."""

        def read(role: Role, variable: str = "") -> np.ndarray:
            return read_window(
                result, Output(role, variable), window, EVERY if role == "probability" else rows
            )

        density: float | np.ndarray
        if isinstance(self.density, str):
            if ((density := self.variables.read(result, self.density, window, rows).astype(float)) < 0).any():
                remedy = "Set report.density to a variable that is a density, or to a number."
                raise InputError(f"{self.density} is negative in some blocks", remedy, result.path)
        elif isinstance(self.density, np.ndarray) and self.has_geology:
            is_exact = result.counts_nodes
            density = (
                mean_density(result, window, self.density, rows)
                if is_exact
                else self._of_rock(self.density, read)
            )
        elif isinstance(self.density, np.ndarray) and self.unmined:
            density = self.unmined.total(window, self.density) / np.maximum(
                self.unmined.total(window), 1e-300
            )
        elif isinstance(self.density, np.ndarray | BlockField):
            density = self._densities.read(window).reshape(1, -1)
        else:
            density = self.density or 1.0
        tonnes = self.volumes(result, window, rows) * self.cubic_metres * density
        return tonnes, tonnes * read("grade", self.recovery) / self.full_recovery if self.recovery else tonnes

    @property
    def titles(self) -> dict[str, tuple[str, str]]:
        """The names of `maps`, each with its title and units."""
        units, titles = self.domains.codes.grid.units, {}
        titles["volume"] = (
            "mean volume that has grades",
            units and f"{units}{self.domains.codes.grid.dimension}",
        )
        if self.density is not None:
            titles["density"] = "mean density of that volume", units and "t m-3"
            titles["tonnes"] = "mean tonnes that have grades", units and "t"
        return titles

    def maps(self, result: StoredResult, window: Window) -> np.ndarray:
        """float32 [map, block]: means over the realizations, NaN where nothing is simulated."""
        volumes, tonnes = (
            np.nan_to_num(each).mean(axis=0)
            for each in (self.volumes(result, window), self.masses(result, window)[0])
        )
        with np.errstate(invalid="ignore"):
            maps = np.array([volumes, tonnes / volumes / self.cubic_metres, tonnes][: len(self.titles)])
        return np.where(self.domains.active.read(window).ravel(), maps, np.nan).astype(np.float32)

    @cached_property
    def _densities(self) -> BlockField:
        if isinstance(self.density, BlockField):
            return self.density
        nodes, by_domain = self.domains.nodes, np.asarray(self.density)
        return nodes.mean(by_domain) if nodes else self.domains.codes.map(partial(np.take, by_domain))

    def _of_rock(self, densities: np.ndarray, read: Callable[[Role], np.ndarray]) -> np.ndarray:
        """That of the commonest type or, where that is barren, of the likeliest type with grades."""
        density = densities[read("category")]
        if not self.is_partly_graded:
            return density
        graded = np.flatnonzero(np.isfinite(densities))
        likeliest = np.nan_to_num(read("probability")[graded]).argmax(axis=0)
        return np.where(np.isnan(density), densities[graded[likeliest]], density)


def choose_weighing(result: StoredResult, job: Job, notes: list[str], ground: Ground | None) -> Weighing:
    """`notes` gets what is assumed. What is in doubt is also a warning."""
    model, variables = result.model, Variables.of(job)
    given, is_partly_graded = job.report.density, Output("graded") in model.outputs
    density: float | str | np.ndarray | BlockField | None
    if isinstance(given, BlockFile):
        density = _from_file(model, given, notes)
    elif isinstance(given, dict):
        density = _by_domain(result, job, given, notes)
    elif isinstance(given, str):
        density = given
        notes.append(
            f"The density is the {'simulated' if given in job.variables else 'derived'} variable {given}."
        )
    elif given is not None:
        density = float(given)
        notes.append(f"The density is {given:g} everywhere.")
    else:
        density = None
        size = "volumes" if job.dimension == 3 else "areas"
        notes.append(f"No density is given, so it is taken as 1 and tonnes are {size}. Set report.density.")
    if job.dimension == 2 and given is not None:
        notes.append("Blocks of a 2-D grid are one unit thick, unless the density is per unit of area.")
    if is_partly_graded:
        notes.append("A block that is partly barren counts with the share of it that has grades.")
    recovery = job.multivariate.recovery if job.multivariate else None
    full = _full_recovery(model, job, recovery, notes) if recovery else 1.0
    if model.domains.nodes:
        notes.append("A block at the edge of the domains counts with the share of its nodes that is in them.")
    units = model.grid.units if given is not None else ""
    if units:
        _check_units(result, density, variables, notes)
    domains = replace(model.domains, wireframes=None)  # Every rank gets a copy.
    sizes = prod(model.grid.spacing), METRES[units or "m"] ** 3
    kinds, unmined = (model.categories.is_drawn, is_partly_graded), ground if job.report.depleted else None
    return Weighing(*sizes, density, domains, *kinds, recovery, full, variables, unmined)


def _check_units(
    result: StoredResult,
    density: float | str | np.ndarray | BlockField | None,
    variables: Variables,
    notes: list[str],
) -> None:
    notes.append(f"Lengths are in {result.grid.units}, densities in t/m³, and tonnes are metric.")
    if isinstance(density, str):
        values = variables.pilot(result, density)
    else:
        values = density.values if isinstance(density, BlockField) else np.array([density], float)
    if len(values := values[np.isfinite(values)]) and not 0.5 < (usual := np.median(values)) < 8:
        warn(f"A density of {usual:g} is not that of rock in t/m³. Give report.density in that unit.", notes)


def warn(text: str, notes: list[str]) -> None:
    tell(note := Note(text, is_warning=True))
    notes.append(note.line)


def _from_file(model: Model, section: BlockFile, notes: list[str]) -> BlockField:
    grid, name = model.grid, section.file.name
    densities, table = read_densities(
        section.file, section.column, grid, model.domains.nodes, **section.reading
    )
    if (lacking := densities.map(np.isnan).only(model.domains.active, False)).count:
        place = grid.to_world(grid.block_indices(lacking.nth(np.arange(1))))[0, : grid.dimension]
        first = ", ".join(f"{each:.9g}" for each in place)
        cause = f"there is no density above 0 for {counted(lacking.count, 'block')}, the first at ({first})"
        raise InputError(cause, "Fill in the densities, or give report.density one per domain.", section.file)
    notes += [f"{name}: {note}" for note in table.notes]
    for warning in table.warnings:
        warn(f"{name}: {warning}", notes)
    values = (densities := densities.only(model.domains.active, np.nan)).values
    notes.append(f"The density is from {name}: {np.nanmin(values):.4g} to {np.nanmax(values):.4g}.")
    return densities


def _by_domain(result: StoredResult, job: Job, given: dict[str, float], notes: list[str]) -> np.ndarray:
    model, names = result.model, result.model.domains.names
    codes = {label_key(name): code for code, name in enumerate(names)}
    graded = sorted({each.code for each in model.grades})
    density = np.full(len(names) + 1, np.nan)
    for name, value in given.items():
        key, code = ("report", "density", name), codes.get(label_key(name))
        if code is None and label_key(name) not in model.domains.skipped:
            raise job.refuse(key, f"there is no domain {name!r}", suggest(name, names, "domains"))
        if code not in graded:
            notes.append(f"{name} has no grades, so its density is not used.")
        elif np.isfinite(density[code]):
            raise job.refuse(key, "this domain is given twice, in two spellings", "Keep one of them.")
        else:
            density[code] = value
    if lacking := [names[code] for code in graded if np.isnan(density[code])]:
        cause = f"there is no density for {', '.join(lacking[:30])}"
        raise job.refuse(("report", "density"), cause, "Give one for every domain that has grades.")
    notes.append(f"The density is {', '.join(f'{density[code]:g} in {names[code]}' for code in graded)}.")
    if not result.counts_nodes:
        notes.append("A block that a contact cuts has the density of its commonest rock type with grades.")
    elif model.has_minority:
        notes.append("A block that a contact cuts has the mean density of its nodes that have grades.")
    elif model.domains.nodes and len(graded) > 1:
        notes.append("A block that a contact cuts has the mean density of its nodes.")
    return density


def _full_recovery(model: Model, job: Job, name: str, notes: list[str]) -> float:
    own = [
        each.samples.values[:, each.variables.index(name)] for each in model.grades if name in each.variables
    ]
    values = np.concatenate(own)
    values = values[np.isfinite(values)]
    looks = "percent" if len(values) and np.median(values) > 1 else "fraction"
    unit = job.report.recovery_unit or ("percent" if job.variables[name].units == "%" else looks)
    if unit == "fraction" != looks:
        cause = f"most samples of {name} are above 1, so it is not a fraction"
        raise job.refuse(("report", "recovery_unit"), cause, 'Use "percent".')
    notes.append(
        f"The recovery {name} is taken as {'a percentage' if unit == 'percent' else 'a fraction'} "
        "(report.recovery_unit). Product tonnes weight the grades of its set, and give their metal."
    )
    return 100.0 if unit == "percent" else 1.0
