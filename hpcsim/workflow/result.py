"""A result as an object, whose statistics come as tables and datasets with no file."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import netCDF4
import pandas
import xarray
from threadpoolctl import threadpool_limits

from hpcsim.digest import digesting
from hpcsim.errors import InputError
from hpcsim.io.destination import expand_home
from hpcsim.io.tables.reader import TableSource
from hpcsim.job.schema import Job
from hpcsim.journal import Journal
from hpcsim.parallel.memory import default_budget
from hpcsim.parallel.team import Team
from hpcsim.report.summary import SummaryWriter
from hpcsim.resource.assessment import assess
from hpcsim.resource.curves import in_situ_curves
from hpcsim.resource.groupings import Grouping
from hpcsim.resource.inventory import USUAL_MEMORY, inventories, inventory
from hpcsim.resource.selections import InSitu, Selection
from hpcsim.resource.statement import Statement, statement_count
from hpcsim.resource.tables import reconciliation_rows, statement_rows
from hpcsim.resource.terms import Terms
from hpcsim.results.in_memory import open_realizations
from hpcsim.results.recorded import RecordedResult
from hpcsim.terms.choice import choose_terms
from hpcsim.terms.production import before_mining, read_production
from hpcsim.terms.report_keys import choose_report_keys
from hpcsim.terms.request import requested_job
from hpcsim.workflow.report import reconciled


def open_result(
    source: str | Path | xarray.Dataset, *, job: str | Path | None = None, stored_keys: bool = False
) -> "Result":
    """Open a result, to get its blocks, its statement, its summary and its checks.

    Parameters
    ----------
    source
        The path of a file that `run` wrote, or the Dataset that `simulate` returned.
    job, stored_keys
        Which `[report]` the figures go by, as for `make_report`. A job file is read anew for each figure.
        The Dataset of `simulate` goes by its stored keys, unless a `job` is named.

    Examples
    --------
    >>> result = hpcsim.open_result(hpcsim.simulate(job, samples))
    >>> result.statement(density=2.7, cutoffs={"Cu": [0.3, 0.5]}, block=[20, 20, 10])
    """
    return Result(open_realizations(source), job, stored_keys)


class Result:
    """The realizations of a run, and the statistics that `hpcsim report` would make of them.

    The `keys` of its methods are those of `[report]`. Each replaces the job's own, and None removes that.
    Bad input raises `InputError`, and warnings go to the logger "hpcsim". The process that calls a method
    does all its work, also under MPI. A file stays open until `close`, or the end of a `with` block.
    """

    def __init__(
        self, realizations: RecordedResult, job: str | Path | None = None, stored_keys: bool = False
    ):
        self._realizations, self._stored_keys = realizations, stored_keys
        self._job_file = None if job is None else expand_home(job).absolute()
        self._journal = Journal()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        model = self._realizations.model
        shape = " x ".join(map(str, model.grid.shape[: model.grid.dimension]))
        subject = ", ".join(model.units) or "rock types"
        return f"<hpcsim.Result: {model.ensemble.realizations:,} realizations of {subject} in {shape} blocks>"

    def close(self) -> None:
        """Close the result's file. No figure or block can be read afterwards."""
        self._realizations.close()

    @property
    def blocks(self) -> xarray.Dataset:
        """The realizations over (realization, z, y, x). Those of a file are read only as they are used."""
        return self._realizations.blocks

    @digesting()
    def statement(
        self,
        *,
        in_situ: bool = False,
        by: Sequence[Grouping] = (),
        select: Selection | None = None,
        **keys: Any,
    ) -> pandas.DataFrame:
        """Return the resource statement, with the rows and columns of statement.csv.

        Parameters
        ----------
        in_situ
            Leave out the dilution of mining units and stopes, as statement_in_situ.csv does.
        by
            Groupings of your own, each of which adds a column of labels.
        select
            A selection of your own, in place of the job's cutoffs.
        """
        if in_situ and select:
            raise InputError("both choose the ore", "Give only one of them.", place="`in_situ` and `select`")
        terms = self._terms(keys, select)
        count = statement_count(terms, by, InSitu(terms.primary, terms.ore.cutoffs) if in_situ else select)
        found = inventories(self._verified, terms.weights, {0: count})[0]
        header, *rows = statement_rows(Statement.of(found, terms.resource), terms)
        return pandas.DataFrame(rows, columns=header)

    @digesting()
    def inventory(
        self, *, by: Sequence[Grouping] = (), select: Selection | None = None, **keys: Any
    ) -> xarray.Dataset:
        """Return what the statement is made from: the `tonnes`, `mass` and `metal` of each realization.

        `mass` is that of the rock or, for a recovered grade, of its product.
        The first cutoff is minus infinity, and has both ore and waste.
        """
        count = statement_count(terms := self._terms(keys, select), by, select)
        return inventory(self._verified, terms.weights, count.by, count.select)

    @digesting()
    def summary(self, **keys: Any) -> xarray.Dataset:
        """Return each block's statistics, tonnes, class and profit, as in summary.nc."""
        job = self._job(keys)
        terms = choose_terms(self._verified, job)
        with threadpool_limits(1), netCDF4.Dataset("summary", "w", memory=1) as file:
            settings = {"report": job.report.model_dump_json(exclude_none=True)}
            writer = SummaryWriter(file, self._verified, terms, settings)
            assessment = assess(self._verified, terms, writer.write, None, USUAL_MEMORY)
            assert assessment is not None
            writer.finish(assessment)
            summary = xarray.open_dataset(xarray.backends.NetCDF4DataStore(file)).load()
        summary.set_close(None)
        return summary

    @digesting()
    def checks(self, validation: str | Path | None = None, **keys: Any) -> pandas.DataFrame:
        """Return a row for each check of checks.json. `validation` has samples that the run did not use."""
        from hpcsim.checks.findings import COLUMNS
        from hpcsim.checks.validation import validate
        from hpcsim.terms.held_back import read_held_back

        result, job = self._verified, self._job(keys)
        held = None if validation is None else read_held_back(result.model, job, expand_home(validation))
        terms = choose_terms(result, job)
        with threadpool_limits(1):
            checks = validate(result, terms, in_situ_curves(result, terms), held).checks
        return pandas.DataFrame([check.row for check in checks], columns=COLUMNS)

    @digesting()
    def reconciliation(self, actual: TableSource, **keys: Any) -> pandas.DataFrame:
        """Return production beside the prediction, with the rows and columns of reconciliation.csv.

        `actual` is a table or a DataFrame of the mill's feed, with `period`, `tonnes` and any grades.
        """
        result, job = self._verified, self._job(keys)
        terms = choose_terms(result, job := before_mining(job))
        found = reconciled(
            result, job, terms, read_production(actual, terms), Team.alone(), default_budget(1)
        )
        header, *rows = reconciliation_rows(found)
        return pandas.DataFrame(rows, columns=header)

    @cached_property
    def _verified(self) -> RecordedResult:
        """The realizations, whose checksums are verified on first use."""
        self._realizations.verify()
        return self._realizations

    def _job(self, keys: Mapping[str, Any]) -> Job:
        """Return the result's job with the chosen `[report]`, in which these `keys` are replaced."""
        chosen = choose_report_keys(self._verified, self._job_file, self._stored_keys)
        for note in chosen.notes:
            self._journal.add(note)
        return requested_job(self._verified, keys=keys, chosen=chosen)

    def _terms(self, keys: Mapping[str, Any], select: Selection | None) -> Terms:
        """Return the terms of a statement with these `keys`, in the mining units of any selection."""
        job = self._job(keys)
        if not job.variables:
            raise InputError(
                "the result has no grades", "Its `summary` has the rock types.", self._verified.path
            )
        unit = select.unit if select and select.takes_wall else None
        return choose_terms(self._verified, job, needs_statement=True, unit=unit, only_counts=True)
