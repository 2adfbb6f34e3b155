"""A report's variables, densities and products."""

from collections.abc import Callable, Mapping

import numpy as np

from hpcsim.errors import InputError, counted, rounded, suggest
from hpcsim.io.domains import read_numbers
from hpcsim.io.tables import label_key
from hpcsim.io.tables.remarks import log_reading
from hpcsim.job.reported import reported_names, sources, units_of
from hpcsim.job.schema import BlockFile, Job
from hpcsim.journal import Journal
from hpcsim.model.model import Model
from hpcsim.resource.boxes import Size
from hpcsim.resource.effects import effect_of_ratio
from hpcsim.resource.ground import MinableGround
from hpcsim.resource.parts import graded_codes
from hpcsim.resource.variables import ReportVariable, Variables
from hpcsim.resource.weights import BlockDensity, Density, DomainDensity, VariableDensity, Weights
from hpcsim.transforms.fractions import WHOLE
from hpcsim.units import doubt_in_units, grade_share

_ROCK_DENSITY = 2.7  # That of granite, in t/m³.


def variables_of(job: Job, journal: Journal) -> dict[str, ReportVariable]:
    """Return the report's variables by name: the simulated ones, and then the derived ones."""
    report, section, variables = job.report, job.multivariate, {}
    masses, shares = (section.masses, section.mass_names) if section else ({}, ())
    for name in reported_names(job):
        if doubt := doubt_in_units(units := units_of(job, name)):
            raise job.refuse(("report", "units", name), *doubt)
        own = {masses.get(each) for each in sources(job, name)}
        is_density = name not in job.variables and name == report.density  # That is of the rock.
        mass = own.pop() if len(own) == 1 and not is_density else None
        origin = job.origin.path, job.origin.place(("report", "derived", name))
        variables[name] = ReportVariable(
            name, units, mass, report.derived.get(name), origin, is_mass=name in shares
        )
    for name, units in report.units.items():
        former = name in job.variables and job.variables[name].units
        if former and grade_share(former) not in (None, grade_share(units)):
            text = f"{name} was in {former} and is now called {units}. report.units converts no values."
            old, new = grade_share(former), grade_share(units)
            journal.warn(
                text,
                subject=name,
                topic="A grade is given other units than it was simulated in",
                affects=("grade", "metal"),
                effect=effect_of_ratio(new / old) if old and new else None,
                answer=f"report.units.{name}",
                remedy=f"Unless the samples are in {units}, leave out report.units.{name}. "
                "To convert, use report.derived.",
            )
    return variables


def weights_of(
    job: Job,
    model: Model,
    variables: Variables,
    ground: MinableGround,
    unit: Size,
    pilot: Callable[[str], np.ndarray],
    journal: Journal,
) -> Weights:
    """Return the weights of the `ground` by the job's densities, and note what they assume.

    `pilot` returns a sample of a variable's values, for a density that is a variable.
    """
    given, waste, wall = job.report.density, job.report.waste_density, len(model.domains.names)
    walls = dict.fromkeys([*model.categories.barren, wall], waste) if waste else {}
    density: Density | None
    if isinstance(given, BlockFile):
        density = _from_file(given, model, ground, journal)
    elif isinstance(given, dict):
        density = _by_domain(job, given, model, journal)
        walls = {code: own for code, own in walls.items() if np.isnan(density.by_code[code])}
    elif isinstance(given, str):
        density = VariableDensity(given, float(np.median(values)) if len(values := pilot(given)) else np.nan)
        journal.note(
            f"The density is the {'simulated' if given in job.variables else 'derived'} variable {given}."
        )
    elif given is not None:
        density = DomainDensity(np.full(wall + 1, float(given)), float(given))
        journal.note(
            f"The density is {rounded(given)} {'in all rock with grades' if waste else 'everywhere'}."
        )
    else:
        density, size = None, "volumes" if job.dimension == 3 else "areas"
        journal.note(f"No density is given, so it is taken as 1 and tonnes are {size}. Set report.density.")
    if density and job.dimension == 2:
        journal.note("Blocks of a 2-D grid are one unit thick, unless the density is per unit of area.")
    if model.categories.barren:
        journal.note("In situ, a block that is partly barren counts with the share of it that has grades.")
    name = job.multivariate.recovery if job.multivariate else None
    full_mass = _full_recovery(job, name, model, journal) if name else WHOLE
    if job.multivariate and job.multivariate.fractions:
        journal.note("Each fraction is a product, whose own tonnes weight its grades and give their metal.")
    if model.domains.nodes:
        journal.note(
            "In situ, a block at the edge of the domains counts with the share of it that is in them."
        )
    if density and model.grid.units:
        journal.note(f"Lengths are in {model.grid.units}, densities in t/m³, and tonnes are metric.")
        for key, usual in (("report.density", density.usual), ("report.waste_density", waste)):
            if usual is not None and (usual <= 0.5 or usual >= 8):
                text = f"A density of {rounded(usual)} is not that of rock in t/m³, about {_ROCK_DENSITY}."
                effect = effect_of_ratio(usual / _ROCK_DENSITY) if usual > 0 else None
                remedy = f"Give {key} in that unit."
                journal.warn(text, affects=("tonnage", "metal"), effect=effect, answer=key, remedy=remedy)
    return Weights(ground, variables, density, walls, full_mass, unit)


def _from_file(section: BlockFile, model: Model, ground: MinableGround, journal: Journal) -> BlockDensity:
    """Read the densities of a block model, and refuse it if any simulated block has none."""
    grid, name = model.grid, section.file.name
    found = read_numbers(
        section.file, section.column, grid, "density", "[report.density]", positive=True, **section.reading
    )
    by_kind, values = {}, []
    for kind in ground.kinds:
        by_kind[kind] = found.mean_over(nodes := ground.of_kinds([kind]))
        if kind == ground.wall:
            continue
        if (lacking := by_kind[kind].map(np.isnan).only(nodes.patterns.map(np.greater, 0), False)).count:
            place = grid.to_world(grid.block_indices(lacking.nth(np.arange(1))))[0, : grid.dimension]
            first = ", ".join(f"{each:.9g}" for each in place)
            cause = (
                f"there is no density above 0 for {counted(lacking.count, 'block')}, the first at ({first})"
            )
            raise InputError(
                cause, "Fill in the densities, or give report.density one per domain.", section.file
            )
        values.append(by_kind[kind].values)
    log_reading(journal, name, found)
    low, usual, high = np.nanpercentile(np.concatenate(values), [0, 50, 100])
    journal.note(f"The density is from {name}: {rounded(low, 4)} to {rounded(high, 4)}.")
    return BlockDensity(by_kind, float(usual))


def _by_domain(job: Job, given: Mapping[str, float], model: Model, journal: Journal) -> DomainDensity:
    """Return the `given` densities by domain, and refuse a domain that is unknown, repeated or missing."""
    names, graded = model.domains.names, graded_codes(model)
    codes, density = (
        {label_key(name): code for code, name in enumerate(names)},
        np.full(len(names) + 1, np.nan),
    )
    for name, value in given.items():
        key, code = ("report", "density", name), codes.get(label_key(name))
        if code is None and label_key(name) not in model.domains.skipped:
            raise job.refuse(key, f"there is no domain {name!r}", suggest(name, names, "domains"))
        if code is None:
            journal.note(
                f"{name} is skipped, so its density is not used. Wall rock has report.waste_density."
            )
        elif np.isfinite(density[code]):
            raise job.refuse(key, "this domain is given twice, in two spellings", "Keep one of them.")
        else:
            density[code] = value
    if lacking := [names[code] for code in graded if np.isnan(density[code])]:
        cause = f"there is no density for {', '.join(lacking[:30])}"
        raise job.refuse(("report", "density"), cause, "Give one for every domain that has grades.")
    listed = [f"{rounded(density[code])} in {names[code]}" for code in np.flatnonzero(np.isfinite(density))]
    journal.note(f"The density is {', '.join(listed)}.")
    return DomainDensity(density, float(density[graded].mean()))


def _full_recovery(job: Job, name: str, model: Model, journal: Journal) -> float:
    """Return 100 if the recovery `name` is a percentage, and 1 if it is a fraction."""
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
    journal.note(
        f"The recovery {name} is taken as {'a percentage' if unit == 'percent' else 'a fraction'} "
        "(report.recovery_unit). Product tonnes weight the grades of its set, and give their metal."
    )
    return 100.0 if unit == "percent" else 1.0
