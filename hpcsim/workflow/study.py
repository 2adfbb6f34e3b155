"""A job with its inputs read and its model fitted: all that the ranks need to simulate."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcsim.errors import suggest
from hpcsim.geometry.grid import Grid, describe_extent
from hpcsim.io.tables import label_key
from hpcsim.job.schema import Job
from hpcsim.workflow.domains import DomainModel, load_domains
from hpcsim.workflow.journal import Journal
from hpcsim.workflow.modelling import Modeller
from hpcsim.workflow.population import Population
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
    treatments = [
        each for variable in job.variables.values() for each in (variable, *variable.domains.values())
    ]
    structures = [s for each in treatments if each.variogram for s in each.variogram.structures]
    bases = dict.fromkeys(structure.file for structure in structures if structure.file)
    return files | {f"base_{number}": file for number, file in enumerate(bases, 1)}


def prepare(job: Job, journal: Journal) -> Study:
    grid = Grid.of(**job.grid.model_dump())
    shape = " x ".join(map(str, job.grid.shape))
    journal.note(f"Grid: {shape} blocks, {describe_extent(grid.extent(), grid.dimension)}")
    table = SampleTable(job.samples, grid, journal) if job.samples else None
    domains = load_domains(job, grid, set(table.domain_keys.tolist()) if table else set(), journal)
    setting = Setting(job, grid, domains, table, journal)
    check_domain_names(setting)
    warn_of_strays(setting)
    codes = range(len(domains.names))
    sets = [[Modeller(setting, name, code).population() for code in codes] for name in job.variables]
    study = Study(job, grid, domains, sets, {name: checksum(path) for name, path in input_files(job).items()})
    for name, count in zip(domains.names, study.block_counts, strict=True):
        where = f"Domain {name}" if domains.is_named else "To simulate"
        journal.note(f"{where}: {count:,} blocks, {count * grid.nodes_per_block:,} nodes")
    return study


def check_domain_names(setting: Setting) -> None:
    job, domains = setting.job, setting.domains
    keys = [label_key(name) for name in domains.names]
    for name, variable in job.variables.items():
        given = [label_key(domain) for domain in variable.domains]
        for domain, key in zip(variable.domains, given, strict=True):
            place = ("variables", name, "domains", domain)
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
