"""The samples of a job, from rows of a table to one value per position, and its reference distributions."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import numpy as np

from hpcsim.errors import InputError, counted, rounded
from hpcsim.geometry.coordinates import Seam
from hpcsim.geometry.grid import Grid, describe_extent
from hpcsim.geometry.nodes import snap_to_nodes
from hpcsim.inputs.sources import RowSources
from hpcsim.inputs.where import chosen_rows
from hpcsim.io.tables import Table, label_key, read_table
from hpcsim.io.tables.reader import TableSource, open_table
from hpcsim.io.tables.remarks import log_reading, share_of_sum
from hpcsim.io.usual_names import coordinate_column
from hpcsim.job.schema import Job, Reference, Samples
from hpcsim.journal import Journal, some_lines
from hpcsim.kriging.search import place_keys
from hpcsim.model.grades import SampleSet
from hpcsim.model.model import Domains
from hpcsim.transforms.normal_score import NormalScore

LENGTH = "length"  # The column in which `composite` writes the length of each composite.
_MOST = 0.5  # Above this share of the rows or of their metal, what is left out earns a warning.


def merged(rows: SampleSet, title: str, journal: Journal) -> SampleSet:
    """Return the samples with those at one position averaged, and note their number under `title`."""
    samples = rows.merged()
    if count := len(rows) - len(samples):
        verbs = (
            "shares another's place and is averaged"
            if count == 1
            else "share another's place and are averaged"
        )
        journal.note(f"{title}: {counted(count, 'sample')} {verbs}")
    return samples


class SampleTable:
    """The rows of a samples file, with their positions, holes and domains.

    `points`, `holes`, `labels` and `domain_keys` have an entry for every row. `is_chosen` marks the rows that
    meet `samples.where`, and `is_placed` those of them that have usable coordinates. `roles` has the columns
    of the coordinates, holes and domains, by their keys in `[samples]`.
    """

    def __init__(
        self,
        section: Samples,
        grid: Grid,
        journal: Journal,
        source: "TableSource | None" = None,
        is_held_back: bool = False,
    ):
        """Read the file that `section` names, or the file or DataFrame `source` in its place."""
        self.section, self.journal = section, journal
        self.table = table = open_table(
            section.file if source is None else source, "samples", **section.dialect
        )
        self.file = table.path
        columns = (section.x, section.y, section.z or "z")[: grid.dimension]
        axes = {
            axis: coordinate_column(table, "xyz"[axis], column)
            for axis, column in enumerate(columns)
            if "xyz"[axis] not in section.fixed
        }
        if len({table.find(column) for column in axes.values()}) < len(axes):
            raise InputError("two coordinates come from one column", "Check samples.x, y and z.", self.file)
        roles = {"xyz"[axis]: column for axis, column in axes.items()}
        labelled = {"hole": section.hole, "domain": section.domain}
        self.roles = roles | {key: column for key, column in labelled.items() if column is not None}
        points = np.zeros((len(table), 3))
        for name, value in section.fixed.items():
            points[:, "xyz".index(name)] = value
        for axis, column in axes.items():
            points[:, axis] = table.numbers(column, kind="coordinate", missing=section.missing)
        self.is_chosen = chosen_rows(section, table, [*map(table.find, axes.values())], journal, is_held_back)
        self.is_placed = self.is_chosen & (np.abs(points).max(axis=1) < 1e20)  # The rows that can be used.
        if not self.is_placed.any():
            raise InputError("no row has all its coordinates", "Check samples.x, y and z.", self.file)
        self.points = snap_to_nodes(grid, np.where(self.is_placed[:, None], points, 0.0))[0] + 0.0
        self.holes = self._labels(section.hole)
        self.sources = RowSources.read(section, table, self.is_placed)
        self.relabel(self._labels(section.domain))
        extent = describe_extent(self.points[self.is_placed], grid.dimension)
        journal.note(f"{self.file.name}: {counted(int(self.is_chosen.sum()), 'row')}, {extent}")
        self._is_outside = self.is_placed & (grid.block_of(self.points) < 0)
        if outside := int(self._is_outside.sum()):
            journal.note(
                f"{self.file.name}: outside the grid, but used where near it: {counted(outside, 'row')}"
            )
        if len(unplaced := table.lines[self.is_chosen & ~self.is_placed]):
            verbs = "lacks a coordinate and is" if len(unplaced) == 1 else "lack a coordinate and are"
            journal.warn(
                f"{self.file.name}: {counted(len(unplaced), 'row')} {verbs} left out "
                f"({some_lines(unplaced, self.file)}).",
                subject=self.file.name,
                effect=len(unplaced) / self.is_chosen.sum(),
                remedy="Fill in their coordinates.",
                topic="Rows lack a coordinate, and are left out",
            )

    def lay_flat(self, seam: Seam) -> None:
        """Give the samples their flattened coordinates, and leave out those outside the seam."""
        flat, is_inside = seam.flatten(self.points)
        if len(lines := self.table.lines[self.is_placed & ~is_inside]):
            rows = f"{self.file.name}: {counted(len(lines), 'row')}"
            verbs = "lies outside the seam and is" if len(lines) == 1 else "lie outside the seam and are"
            self.journal.warn(
                f"{rows} {verbs} left out ({some_lines(lines, self.file)}).",
                subject=self.file.name,
                affects=("grade", "metal"),
                effect=len(lines) / self.is_placed.sum(),
                remedy="If they are of the seam, correct stratigraphy.top and stratigraphy.bottom. "
                "If not, leave them out with samples.where.",
                topic="Samples lie outside the seam",
            )
        self.is_placed, self.points = self.is_placed & is_inside, snap_to_nodes(seam.grid, flat)[0] + 0.0

    def flag(self, domains: Domains) -> None:
        """Give each sample the domain that it lies in."""
        self.relabel(domains.names_at(self.points))
        counts = sorted(Counter(self.labels[self.is_placed]).items(), key=lambda pair: (not pair[0], pair[0]))
        listed = ", ".join(f"{count:,} in {name or 'none'}" for name, count in counts[:30])
        self.journal.note(f"{self.file.name}: rows take the domain that they lie in: {listed}")

    def relabel(self, labels: np.ndarray) -> None:
        """Give each row the domain that `labels` names."""
        spellings, which = np.unique(labels.astype(str), return_inverse=True)
        self.labels = labels
        self.domain_keys = np.array([label_key(spelling) for spelling in spellings.tolist()])[which]

    def select(
        self,
        columns: Sequence[str | int],
        kind: Literal["grade", "signed"],
        weights: str | int | None = None,
        domain: str | None = None,
        trim: Sequence[float] | None = None,
        source: str | None = None,
    ) -> SampleSet:
        """Return the rows of a domain that have a position and a value in any of the columns.

        They are the trusted rows, unless an inexact `source` is named.
        """
        table, missing = self.table, self.section.missing
        values = np.column_stack([trimmed(table, column, kind, missing, trim) for column in columns])
        shares = np.ones(len(table))
        if weights is not None:  # A row that is left out may have any mark for a weight.
            shares = table.numbers(weights, kind="signed", missing=missing)
        log_reading(self.journal, self.file.name, table)
        own = self.is_placed & self.sources.rows_of(source)
        if domain is not None:
            own &= self.domain_keys == label_key(domain)
        chosen = own & np.isfinite(values).any(axis=1)
        names, where = " or ".join(map(table.find, columns)), "" if domain is None else f" in {domain}"
        if kind == "grade" and source is None and chosen.any():
            self._warn_of_large_losses(names + where, values[own], self._is_outside[own])
        if len(empty := table.lines[own & ~chosen]):
            self.journal.note(
                f"{self.file.name}: {counted(len(empty), 'row')}{where} with no {names} "
                f"{'is' if len(empty) == 1 else 'are'} left out"
            )
        if len(bad := table.lines[chosen & ~(shares >= 0)]):
            cause = f"the weight in column {weights!r} is missing or negative"
            raise InputError(
                cause, "Give each sample a weight of 0 or more.", self.file, some_lines(bad, self.file)
            )
        if chosen.any() and not shares[chosen].any():
            raise InputError(f"all weights in column {weights!r} are 0", "Check the column.", self.file)
        return SampleSet(self.points, self.holes, values + 0.0, shares, table.lines).take(chosen)

    def _warn_of_large_losses(self, subject: str, values: np.ndarray, is_outside: np.ndarray) -> None:
        """Warn if most rows of `values` [row, grade] have no assay, or most metal is outside the grid."""
        if (unassayed := np.isnan(values).all(axis=1).mean()) > _MOST:
            self.journal.warn(
                f"{subject}: {unassayed:.0%} of the samples have no assay, "
                "and their ground takes its grade from the others.",
                subject=subject,
                affects=("grade", "metal"),
                effect=unassayed,
                remedy="If they were passed over as waste, give them a grade of 0.",
                topic="Most samples have no assay",
            )
        # Where all the samples lie outside, the fit says so itself.
        if (outside := share_of_sum(values[:, 0], is_outside)) > _MOST and not is_outside.all():
            self.journal.warn(
                f"{subject}: {outside:.0%} of the metal in the samples lies outside the grid, "
                "where nothing is counted.",
                subject=subject,
                affects=("tonnage", "metal"),
                effect=outside,
                answer="grid",
                remedy="Unless only this part is wanted, correct grid.origin, grid.spacing and grid.shape.",
                topic="The grid misses most of the sampled metal",
            )

    def lengths_of(self, samples: SampleSet) -> np.ndarray | None:
        """Return the length of each of these samples, or None if all rows count alike."""
        return None if self._lengths is None else self._lengths[self.table.lines.searchsorted(samples.lines)]

    @cached_property
    def _lengths(self) -> np.ndarray | None:
        """The length of each row's sample, or None if all rows count alike.

        Rows at one place have the longest of their lengths, and a place without one has the median.
        """
        table, column = self.table, self.section.length
        if column is False or (column is None and not table.has(LENGTH)):
            return None
        lengths = np.zeros(len(table))
        try:
            lengths = table.numbers(column or LENGTH, kind="signed", missing=self.section.missing)
            is_known = self.is_placed & np.isfinite(lengths)
            if len(bad := table.lines[is_known & (lengths <= 0)]) or not is_known.any():
                cause = f"column {table.find(column or LENGTH)!r} has "
                cause += "a length that is not above 0" if len(bad) else "no length"
                remedy = "Correct it, or set samples.length = false."
                raise InputError(cause, remedy, self.file, some_lines(bad, self.file) if len(bad) else None)
        except InputError:
            if column is not None:
                raise
            known = lengths[self.is_placed & (lengths > 0)]  # The effect is the weight that is misplaced.
            self.journal.warn(
                f"{self.file.name}: column {LENGTH!r} does not hold positive lengths throughout, so short "
                "samples weigh as much as long ones.",
                subject=self.file.name,
                affects=("grade", "metal") if len(known) else (),
                effect=np.abs(known / known.mean() - 1).mean() / 2 if len(known) else None,
                answer="samples.length",
                remedy="Correct it, or set samples.length = false.",
            )
            return None
        if not np.ptp(lengths[is_known]):
            return None
        places = np.unique(place_keys(self.points), return_inverse=True)[1]
        longest = np.zeros(len(table))
        np.maximum.at(longest, places[is_known], lengths[is_known])
        return np.where(longest[places] > 0, longest[places], np.median(lengths[is_known]))

    def _labels(self, column: str | int | None) -> np.ndarray:
        if column is None:
            return np.full(len(self.table), "", object)
        return self.table.labels(column, missing=self.section.missing)


def trimmed(
    table: Table,
    column: str | int,
    kind: Literal["grade", "signed"],
    missing: Sequence[float | str],
    trim: Sequence[float] | None,
) -> np.ndarray:
    """Return a column's numbers, with NaN for those outside the trimming limits `trim`.

    As in GSLIB, a value is kept from the first limit up to, but not including, the second.
    """
    if trim is None:
        return table.numbers(column, kind=kind, missing=missing)
    try:
        values = table.numbers(column, kind=kind, missing=missing)
    except InputError:  # A negative mark need not be declared if it is trimmed.
        values = table.numbers(column, kind="signed", missing=missing)
        if ((values < 0) & (values >= trim[0])).any():
            raise
    outside = (values < trim[0]) | (values >= trim[1])
    if outside.any():
        limits = f"below {rounded(trim[0])} or from {rounded(trim[1])} up"
        table.notes.append(
            f"Column {table.find(column)!r}: trimmed {counted(int(outside.sum()), 'value')} {limits}."
        )
    return np.where(outside, np.nan, values)


def reference_files(job: Job) -> dict[str, Reference]:
    """Return the job's sections that name reference distributions, keyed reference_1 and so on."""
    layers = [each for variable in job.variables.values() for each in (variable, *variable.domains.values())]
    references = [each.reference for each in layers if each.reference]
    return {f"reference_{number}": each for number, each in enumerate(references, 1)}


def read_reference(section: Reference, trim: Sequence[float] | None, journal: Journal) -> NormalScore:
    """Read a reference distribution, and return its normal score transform, without tails.

    Rows with no positive weight are left out.
    """
    table = read_table(section.file, **section.dialect)
    values, weights = trimmed(table, section.column, "grade", section.missing, trim), np.ones(len(table))
    if section.weights is not None:
        weights = table.numbers(section.weights, kind="signed", missing=section.missing)
    log_reading(journal, section.file.name, table)
    kept = np.isfinite(values) & (weights > 0)
    values, weights = values[kept], weights[kept]
    if len(values) < 2:
        cause = f"the reference distribution has {counted(len(values), 'value')} with a weight"
        cause += ", and needs 2 or more"
        raise InputError(cause, "Check its columns, and the trimming limits.", section.file)
    journal.note(
        f"{section.file.name}: a reference distribution of {len(values):,} of {len(table):,} rows, "
        f"from {rounded(values.min())} to {rounded(values.max())}, "
        f"mean {rounded(np.average(values, weights=weights), 5)}"
    )
    return NormalScore.fit(values, weights, None, weights)[0]
