"""A job with its inputs read and its model fitted: all that the ranks need to simulate."""

import hashlib
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from hpcsim.errors import suggest
from hpcsim.geometry.grid import Grid, describe_extent
from hpcsim.io.tables import label_key
from hpcsim.job.origin import Key
from hpcsim.job.schema import Job
from hpcsim.workflow.domains import DomainModel, load_domains
from hpcsim.workflow.journal import Journal
from hpcsim.workflow.modelling import Modeller
from hpcsim.workflow.multivariate import JointModeller
from hpcsim.workflow.population import Population
from hpcsim.workflow.reverting import kept_variance
from hpcsim.workflow.samples import SampleTable
from hpcsim.workflow.setting import Setting


@dataclass(frozen=True, eq=False)
class Study:
    job: Job
    grid: Grid
    domains: DomainModel
    sets: list[list[Population]]  # Per set of variables that are simulated together, one per domain.
    checksums: dict[str, str]

    @property
    def populations(self) -> list[Population]:
        return [population for populations in self.sets for population in populations]

    @property
    def block_counts(self) -> list[int]:
        return [int(np.count_nonzero(self.domains.mask(code))) for code in range(len(self.domains.names))]

    @property
    def nodes(self) -> int:
        return sum(self.block_counts) * self.grid.nodes_per_block


def input_files(job: Job) -> dict[str, Path]:
    sections = {"samples": job.samples, "domains": job.domains}
    files = {name: section.file for name, section in sections.items() if section}
    variograms = [
        each.variogram
        for variable in job.variables.values()
        for each in (variable, *variable.domains.values())
    ]
    for factors in (job.multivariate, *job.multivariate.domains.values()) if job.multivariate else ():
        variograms += [factors.variogram, *(factors.variograms or ())]
    structures = [structure for each in variograms if each for structure in each.structures]
    bases = dict.fromkeys(structure.file for structure in structures if structure.file)
    return files | {f"base_{number}": file for number, file in enumerate(bases, 1)}


def prepare(job: Job, journal: Journal) -> Study:
    grid = job.node_grid
    shape = " x ".join(map(str, job.grid.shape))
    journal.note(f"Grid: {shape} blocks, {describe_extent(grid.extent(), grid.dimension)}")
    table = SampleTable(job.samples, grid, journal) if job.samples else None
    domains = load_domains(job, grid, set(table.domain_keys.tolist()) if table else set(), journal)
    setting = Setting(job, grid, domains, table, journal)
    check_domain_names(setting)
    warn_of_strays(setting)
    codes = range(len(domains.names))
    followers = job.multivariate.members[1:] if job.multivariate else ()
    firsts = [name for name in job.variables if name not in followers]
    sets = [[modeller_of(setting, name, code).population() for code in codes] for name in firsts]
    study = Study(job, grid, domains, sets, {name: checksum(path) for name, path in input_files(job).items()})
    for name, count in zip(domains.names, study.block_counts, strict=True):
        where = f"Domain {name}" if domains.is_named else "To simulate"
        journal.note(f"{where}: {count:,} blocks, {count * grid.nodes_per_block:,} nodes")
    for population in study.populations if job.simulation.support == "direct-block" else ():
        _describe_support(setting, population)
    return study


def modeller_of(setting: Setting, name: str, code: int) -> Modeller | JointModeller:
    section = setting.job.multivariate
    return (
        JointModeller(setting, code) if section and name in section.members else Modeller(setting, name, code)
    )


def _describe_support(setting: Setting, population: Population) -> None:
    job, title = setting.job, partial(setting.domains.title, code=population.code)
    nodes = " x ".join(map(str, job.block_grid.discretization[: job.dimension]))
    for field, r in zip(population.fields, population.support_coefficients(job), strict=True):
        setting.journal.note(f"{title(field)}: r = {r:.3f}, over {nodes} nodes")
    for name, share in zip(population.variables, kept_variance(population, job), strict=True):
        setting.journal.note(f"{title(name)}: blocks have {1 - share:.0%} less variance than points")


def check_domain_names(setting: Setting) -> None:
    job, domains = setting.job, setting.domains
    keys = [label_key(name) for name in domains.names]
    tables: dict[Key, list[str]] = {
        ("variables", name): list(each.domains) for name, each in job.variables.items()
    }
    tables["multivariate",] = list(job.multivariate.domains) if job.multivariate else []
    for table, names in tables.items():
        given, name = [label_key(domain) for domain in names], table[-1]
        for domain, key in zip(names, given, strict=True):
            place = (*table, "domains", domain)
            if key in domains.skipped:
                setting.journal.warn(
                    f"Domain {domain} is not simulated, so its keys for {name} have no effect."
                )
            elif key not in keys:
                raise job.refuse(
                    place, f"no simulated block is in domain {domain!r}", suggest(domain, domains.names)
                )
            if given.count(key) > 1:
                raise job.refuse(place, "this domain is given twice, in two spellings", "Keep one of them.")


def warn_of_strays(setting: Setting) -> None:
    domains, table = setting.domains, setting.table
    if table and domains.is_named:
        keys = [label_key(name) for name in domains.names]
        strays = table.labels[~np.isin(table.domain_keys, [*keys, *domains.skipped])].astype(str)
        if len(strays):
            counts = zip(*np.unique(strays, return_counts=True), strict=True)
            listed = ", ".join(f"{label or 'no domain'} ({count:,})" for label, count in list(counts)[:30])
            setting.journal.warn(f"Samples of domains that have no block are not used: {listed}.")


def checksum(path: Path) -> str:
    with path.open("rb") as stream:
        return "sha256:" + hashlib.file_digest(stream, "sha256").hexdigest()
