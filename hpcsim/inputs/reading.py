"""The reading of a job's `Inputs`: all that is known before anything is fitted."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcsim.errors import suggest
from hpcsim.geometry.coordinates import Coordinates, Seam
from hpcsim.geometry.grid import Grid, describe_extent
from hpcsim.geometry.nodes import snap_to_nodes
from hpcsim.inputs.domains import apply_masks, load_domains, read_seam
from hpcsim.inputs.grade_columns import check_grade_columns
from hpcsim.inputs.rock_types import regroup
from hpcsim.inputs.samples import SampleTable, reference_files
from hpcsim.inputs.wireframes import FlaggedWireframes
from hpcsim.io.destination import expand_home, file_checksum
from hpcsim.io.meshes import companion_of
from hpcsim.io.tables import label_key
from hpcsim.io.tables.reader import TableSource
from hpcsim.job.origin import Key, dotted
from hpcsim.job.rules.measures import check_measures
from hpcsim.job.schema import Job, TrendSection, Variogram
from hpcsim.journal import Journal, Note, some_lines
from hpcsim.methods.categories import Categories
from hpcsim.model.model import Domains, Model


@dataclass(frozen=True)
class Inputs:
    """A job with its samples, domains and coordinates read, from files or from DataFrames.

    This is what a model is fitted to. The `journal` collects the notes and warnings for the user.
    """

    job: Job
    journal: Journal
    coordinates: Coordinates
    domains: Domains  # The domains on the real grid.
    categories: Categories  # The domains on the simulated grid.
    table: SampleTable | None  # The samples, unless the job has none.
    is_held_back: bool = False  # Whether the samples only test the model, and so may exceed its limits.

    def some_lines(self, lines: np.ndarray) -> str:
        """Name the first few of these lines of the samples' table, for a message."""
        return some_lines(lines, self.table.file if self.table else None)

    @classmethod
    def read(
        cls,
        job: Job,
        journal: Journal,
        flagged: FlaggedWireframes | None,
        samples: "TableSource | None" = None,
    ) -> "Inputs":
        """Read a job's samples, domains, masks and any seam.

        `flagged` are the job's wireframes, as `flag_wireframes` returns them. `samples` stand in for the
        job's file of samples. The job in the result has the discretization that was chosen for it.
        """
        check_measures(job)
        for line, text, remedy in job.origin.remarks:
            remark = f"{job.origin.path and job.origin.path.name}, line {line}: {text}."
            journal.add(Note(remark, "warning" if remedy else "note", affects=(), remedy=remedy))
        grid, shape = job.node_grid, " x ".join(map(str, job.grid.shape))
        journal.note(f"Grid: {shape} blocks, {describe_extent(grid.extent(), grid.dimension)}")
        table = SampleTable(job.samples, grid, journal, samples) if job.samples else None
        if table:
            table.sources.check_names(job, table.table)
            check_grade_columns(job, table)
        domains = load_domains(job, flagged, table, journal)
        if domains.codes.grid != grid:
            job, grid = job.with_nodes(domains.codes.grid.discretization), domains.codes.grid
            if table:
                table.points = snap_to_nodes(grid, table.points)[0] + 0.0
        if table and job.flags_samples:
            table.flag(domains)
        seam = read_seam(job, job.stratigraphy, grid, journal) if job.stratigraphy else None
        domains, coordinates = (
            apply_masks(job, grid, domains, table, seam, journal),
            seam or Coordinates(grid),
        )
        if seam and table:
            table.lay_flat(seam)
        return cls(job, journal, coordinates, domains, domains.categories(coordinates), table)

    @classmethod
    def for_new_samples(
        cls, model: Model, job: Job, file: Path, journal: Journal, is_held_back: bool = False
    ) -> "Inputs":
        """Return inputs with the samples of another `file`, and the domains of a fitted `model`.

        `job` is the one that the model was fitted to, and says how the file is read.
        """
        assert job.samples is not None
        table = SampleTable(job.samples, model.grid, journal, file, is_held_back)
        check_grade_columns(job, table, is_own_table=False)
        if job.flags_samples:
            table.flag(model.domains)
        if isinstance(model.coordinates, Seam):
            table.lay_flat(model.coordinates)
        if job.geology:
            regroup(job.geology, table)
        return cls(job, journal, model.coordinates, model.domains, model.categories, table, is_held_back)

    @property
    def grid(self) -> Grid:
        """The grid that is simulated, in whose coordinates the samples are."""
        return self.coordinates.grid


def input_files(job: Job) -> dict[str, Path]:
    """Return every file that a run of the job reads, keyed by a name for its role."""
    sections: dict[str, Any] = {
        "samples": job.samples,
        "domains": job.domains,
        "topography": job.mask.topography,
    }
    sections |= {
        f"wireframe_{n}": each for n, each in enumerate(job.domains.wireframes if job.domains else (), 1)
    }
    guides = job.geology.interpretation if job.geology else ()
    sections |= {f"interpretation_{n}": each for n, each in enumerate(guides, 1)}
    sections |= dict(job.stratigraphy or {})
    sections |= {f"secondary of {name}": variable.secondary for name, variable in job.variables.items()}
    sections |= reference_files(job)
    for name, variable in job.variables.items():
        for title, own in (
            (name, variable),
            *((f"{name} in {d}", each) for d, each in variable.domains.items()),
        ):
            sections[f"trend of {title}"] = own.trend if isinstance(own.trend, TrendSection) else None
            surfaces = own.orientation.surfaces if own.orientation else []
            sections |= {
                f"orientation {n} of {title}": each for n, each in enumerate(surfaces or [own.orientation], 1)
            }
    files = {name: section.file for name, section in sections.items() if section and section.file}
    variograms: list[Variogram | None] = [
        each.variogram
        for variable in job.variables.values()
        for each in (variable, *variable.domains.values())
    ]
    for factors in (job.multivariate, *job.multivariate.domains.values()) if job.multivariate else ():
        variograms += [factors.variogram, *(factors.variograms or ())]
    variograms += (
        [each.variogram for each in (job.geology, *job.geology.types.values())] if job.geology else []
    )
    structures = [structure for each in variograms if each for structure in each.structures]
    bases = dict.fromkeys(structure.file for structure in structures if structure.file)
    files |= {f"base_{number}": file for number, file in enumerate(bases, 1)}
    return files | {
        f"strings of {name}": strings for name, file in files.items() if (strings := companion_of(file))
    }


def study_files(job: Job) -> list[Path]:
    """Return the job's own file and all that it names, for a run or for a report. None may be replaced."""
    reported = [each for file in job.report.files for each in (file, companion_of(file))]
    return [*filter(None, [job.origin.path, *input_files(job).values(), *reported])]


def checksum(source: TableSource) -> str:
    """Return the SHA-256 checksum of a table's file, or of a DataFrame written as CSV."""
    if not isinstance(source, str | os.PathLike):
        return "sha256:" + hashlib.sha256(source.to_csv().encode(errors="replace")).hexdigest()
    return file_checksum(expand_home(source))


def check_domain_names(inputs: Inputs) -> None:
    """Refuse a job's keys for a domain that is unknown or given twice, and warn if it is not simulated."""
    job, domains = inputs.job, inputs.domains
    keys = [label_key(name) for name in domains.names]
    tables: dict[Key, list[str]] = {
        ("variables", name): list(each.domains) for name, each in job.variables.items()
    }
    tables["multivariate",] = list(job.multivariate.domains) if job.multivariate else []
    for table, names in tables.items():
        given, name = [label_key(domain) for domain in names], table[-1]
        for domain, key in zip(names, given, strict=True):
            place = (*table, "domains", domain)
            if key in domains.skipped or key in [keys[code] for code in inputs.categories.barren]:
                lends = any(key in map(label_key, each.between) for each in job.soft)
                effect = "only read the samples that it lends" if lends else "have no effect"
                inputs.journal.warn(
                    f"Domain {domain} is not simulated, so its keys for {name} {effect}.",
                    affects=(),
                    subject=domain,
                    remedy=f"Remove {dotted(place)}, unless it lends samples."
                    if lends
                    else f"Remove {dotted(place)}.",
                    topic="Keys are given for a domain that is not simulated",
                )
            elif key not in keys:
                raise job.refuse(
                    place, f"no simulated block is in domain {domain!r}", suggest(domain, domains.names)
                )
            if given.count(key) > 1:
                raise job.refuse(place, "this domain is given twice, in two spellings", "Keep one of them.")


def warn_of_unused_samples(inputs: Inputs) -> None:
    """Warn of samples that are not used because no block is in their domain."""
    domains, table = inputs.domains, inputs.table
    if table and domains.is_named:
        keys = [label_key(name) for name in domains.names] + ([""] if domains.wireframes else [])
        strays = table.labels[
            table.is_chosen & ~np.isin(table.domain_keys, [*keys, *domains.skipped])
        ].astype(str)
        if len(strays):
            counts = zip(*np.unique(strays, return_counts=True), strict=True)
            listed = ", ".join(f"{label or 'no domain'} ({count:,})" for label, count in list(counts)[:30])
            inputs.journal.warn(
                f"Samples of domains that have no block are not used: {listed}.",
                affects=("grade", "metal"),
                effect=len(strays) / table.is_chosen.sum(),
                answer="samples.domain",
                remedy="Spell their domains as the blocks do, or list those that are waste in domains.skip.",
                topic="Samples are of domains that have no block",
            )
