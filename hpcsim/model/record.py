"""What a run finds out besides its blocks. Grade models are known here by their index in `Model.grades`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hpcsim.analysis.probes import Probes
from hpcsim.geometry.nodes import Piece
from hpcsim.journal import Journal, Note
from hpcsim.methods.problem import PlanRecord
from hpcsim.model.grades import GradeModel
from hpcsim.model.model import Model

_NOTABLE_BLANKS = 0.5  # A search that leaves out this share of a domain's blocks is warned of.


class Probed(NamedTuple):
    """Gaussian values at some of a grade model's probes."""

    number: int
    realizations: np.ndarray
    places: np.ndarray
    values: np.ndarray  # [field, realization, place]


class Planned(NamedTuple):
    """The findings of one grade model's plans: records for an update, notes, and blocks left blank."""

    number: int
    records: Sequence[PlanRecord]
    notes: Sequence[Note]
    blanks: Sequence[int] = (0, 0)  # The blocks that have too few samples, and all that were planned.


class BatchRecord(NamedTuple):
    """The findings of one batch on one rank, besides its blocks."""

    probed: Sequence[Probed]
    planned: Sequence[Planned]
    nodes: np.ndarray  # [realization, category], in multiples of 2^-12, which add up alike in any order


class Drawn(NamedTuple):
    """One rank's blocks for one batch, with that batch's record."""

    pieces: list[Piece]
    record: BatchRecord


class CrossValidation(NamedTuple):
    """One variable's samples, each with the values that were simulated for it from the other holes."""

    points: np.ndarray
    codes: np.ndarray
    observed: np.ndarray
    simulated: np.ndarray  # [realization, sample]


@dataclass(eq=False)
class RunRecord:
    """The findings of a run, besides its blocks. Rank 0 gathers them from all batches, for the result."""

    probes: list[Probes]
    nodes: np.ndarray  # [realization, category]
    plans: dict[int, Sequence[PlanRecord]] = field(default_factory=dict)
    cross_validation: dict[str, CrossValidation] = field(default_factory=dict)
    blanks: dict[int, np.ndarray] = field(default_factory=dict)  # `Planned.blanks`, summed over the spans.

    @classmethod
    def begin(cls, model: Model, probes: list[Probes] | None = None) -> "RunRecord":
        """Return an empty record for a run. An update passes the `probes` of its result, to go on with."""
        count = model.ensemble.realizations
        probes = probes or [
            Probes.lay(
                model.categories.likely(each.code),
                each.covariances[0].ellipsoid(),
                len(each.covariances),
                count,
            )
            for each in model.grades
        ]
        return cls(probes, np.zeros((count, len(model.domains.names) * model.categories.is_drawn)))

    def add(self, model: Model, realizations: range, batch: BatchRecord, journal: Journal) -> None:
        """Add the record of a `batch` of these `realizations`, and log the notes of its plans."""
        self.nodes[realizations] += batch.nodes
        for number, rows, places, values in batch.probed:
            self.probes[number].values[:, rows[:, None], places] = values
        for number, records, notes, blanks in batch.planned:
            self.plans[number] = records
            if 0 in realizations:
                self.blanks[number] = np.add(self.blanks.get(number, 0), blanks)
            for note in notes:
                journal.add(note.about(model.title(model.grades[number])))

    def log_blank_blocks(self, model: Model, journal: Journal) -> None:
        """Log how many blocks were left blank for having too few samples, and warn if they are many."""
        for number, (blank, blocks) in sorted(self.blanks.items()):
            if least := (grades := model.grades[number]).search.min_samples:
                text = f"{blank:,} of {blocks:,} blocks have a node with under {least} samples in its search"
                note = Note(f"{text}, and are left out")
                if blank and blank >= _NOTABLE_BLANKS * blocks:
                    note = Note(
                        note.text,
                        "warning",
                        affects=("tonnage", "metal"),
                        effect=blank / blocks,
                        answer="search.min_samples",
                        remedy="If that ground should count, lower search.min_samples or widen search.radii.",
                        topic="Many blocks are left out for having too few samples near them",
                    )
                journal.add(note.about(model.title(grades)))

    def grades(self, model: Model) -> list[GradeModel]:
        """Return the model's grade models, each with what its plans have recorded as its `history`."""
        return [
            replace(each, history=tuple(self.plans.get(n, each.history)))
            for n, each in enumerate(model.grades)
        ]
