"""What a block weighs, and how much of it is recovered."""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod

import numpy as np

from hpcsim.errors import InputError, suggest
from hpcsim.geometry.fields import BlockField, Window
from hpcsim.io.tables import label_key
from hpcsim.job.schema import Job
from hpcsim.model.model import Model, Output, Role
from hpcsim.results.stored import StoredResult


@dataclass(frozen=True, eq=False)
class Weighing:
    volume: float
    density: float | str | np.ndarray  # An array is per domain, with NaN for barren ones and, last, for none.
    codes: BlockField  # The domains.
    has_geology: bool
    is_partly_graded: bool
    recovery: str | None
    full_recovery: float

    def masses(self, result: StoredResult, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """Tonnes and product tonnes [realization, block], with one row where the realizations agree."""

        def read(role: Role, variable: str = "") -> np.ndarray:
            return read_window(result, Output(role, variable), window)

        codes = self.codes.read(window).reshape(1, -1)
        if isinstance(self.density, str):
            if ((density := read("grade", self.density).astype(float)) < 0).any():
                remedy = "Set report.density to a variable that is a density, or to a number."
                raise InputError(f"{self.density} is negative in some blocks", remedy, result.path)
        elif not isinstance(self.density, np.ndarray):
            density = np.full(codes.shape, self.density)
        else:
            density = self._of_rock(self.density, read) if self.has_geology else self.density[codes]
        tonnes = self.volume * density
        if self.is_partly_graded:
            tonnes = tonnes * read("graded")
        return tonnes, tonnes * read("grade", self.recovery) / self.full_recovery if self.recovery else tonnes

    def _of_rock(self, densities: np.ndarray, read: Callable[[Role], np.ndarray]) -> np.ndarray:
        """That of the commonest type or, where that is barren, of the likeliest type with grades."""
        density = densities[read("category")]
        if not self.is_partly_graded:
            return density
        graded = np.flatnonzero(np.isfinite(densities))
        likeliest = np.nan_to_num(read("probability")[graded]).argmax(axis=0)
        return np.where(np.isnan(density), densities[graded[likeliest]], density)


def read_window(
    result: StoredResult, output: Output, window: Window, rows: slice = slice(None)
) -> np.ndarray:
    """[realization, block]"""
    values = result.read(output, window, rows)
    return np.ascontiguousarray(values).reshape(len(values), -1)


def choose_weighing(model: Model, job: Job, notes: list[str]) -> Weighing:
    given, is_partly_graded = job.report.density, Output("graded") in model.outputs
    density: float | str | np.ndarray
    if isinstance(given, dict):
        density = _by_domain(model, job, given, notes)
    elif isinstance(given, str):
        density = given
        notes.append(f"The density is the simulated variable {given}.")
    elif given is not None:
        density = float(given)
        notes.append(f"The density is {given:g} everywhere.")
    else:
        density = 1.0
        size = "volumes" if job.dimension == 3 else "areas"
        notes.append(f"No density is given, so it is taken as 1 and tonnes are {size}. Set report.density.")
    if job.dimension == 2 and given is not None:
        notes.append("Blocks of a 2-D grid are one unit thick, unless the density is per unit of area.")
    if is_partly_graded:
        notes.append("A block that is partly barren counts with the share of it that has grades.")
    recovery = job.multivariate.recovery if job.multivariate else None
    full = _full_recovery(model, job, recovery, notes) if recovery else 1.0
    volume, codes = prod(model.grid.spacing), model.domains.codes
    return Weighing(volume, density, codes, model.categories.mixes_blocks, is_partly_graded, recovery, full)


def _by_domain(model: Model, job: Job, given: dict[str, float], notes: list[str]) -> np.ndarray:
    names = model.domains.names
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
    if model.categories.mixes_blocks:
        notes.append("A block that a contact cuts has the density of its commonest rock type with grades.")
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
