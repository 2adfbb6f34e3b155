"""Refusing a rock type that has too few assays, before the long fit of the geology."""

from copy import copy
from dataclasses import replace

import numpy as np

from hpcsim.analysis.variograms.classes import LEAST_SAMPLES
from hpcsim.fitting.sets import GradeSet
from hpcsim.inputs.reading import Inputs
from hpcsim.inputs.rock_types import code_of, logged_types
from hpcsim.journal import Journal
from hpcsim.model.model import Domains


def check_assay_counts(inputs: Inputs) -> None:
    """Refuse a type that is logged in the simulated ground, and lacks the assays that its grades' fits need.

    Whether any other type needs grades is known only once the geology is fitted.
    """
    job, section, table = inputs.job, inputs.job.geology, copy(inputs.table)
    if not (section and table and job.variables):
        return
    table.journal = Journal(is_quiet=True)  # The fits say it all again.
    names, logs = logged_types(job, section, table, inputs.grid)
    barren = {code_of(job, names, ("geology", "barren"), name) for name in section.barren}
    is_inside = inputs.categories.active.at_blocks(inputs.grid.block_of(logs.points), False)
    domains = Domains(inputs.domains.codes, names, True)
    typed = replace(inputs, journal=table.journal, table=table, domains=domains)
    followers = job.multivariate.members[1:] if job.multivariate else ()
    for code in sorted({*np.unique(logs.values[is_inside]).astype(int).tolist()} - barren):
        for name in (each for each in job.variables if each not in followers):
            grades = GradeSet.holding(typed, name, code)
            grades.check_count(samples := grades.read_unclipped())
            if not (grades.section or grades.first.rules.variogram) and len(samples) < LEAST_SAMPLES:
                raise grades.first.too_few(f"{grades.title} to fit a variogram", len(samples), LEAST_SAMPLES)
