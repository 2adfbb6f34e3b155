"""The covariance of one Gaussian field: as given, fitted, or with tables made for it."""

from dataclasses import dataclass, replace
from functools import cached_property
from importlib.util import find_spec

import numpy as np

from hpcsim.analysis.base_models import make_base
from hpcsim.analysis.oddities import contradictions, needed_nugget
from hpcsim.covariance.model import Covariance, Structure
from hpcsim.covariance.table import LagTable
from hpcsim.errors import InputError, counted, line_word, rounded
from hpcsim.geometry.grid import describe_extent
from hpcsim.geometry.orientation import Orientation
from hpcsim.inputs.base_model import read_base_model
from hpcsim.inputs.reading import Inputs
from hpcsim.job.origin import Key
from hpcsim.job.schema import StructureSection, Variogram
from hpcsim.model.grades import SampleSet
from hpcsim.transforms.normal_score import tied_scores

_LEAST_FOR_TABLE = 10


@dataclass(frozen=True)
class Variographer:
    """Makes the covariance of one Gaussian field in one domain, from the job's variogram or from a fit."""

    inputs: Inputs
    title: str
    key: Key  # Where the job gives the variogram, or would give it.
    samples: SampleSet
    scores: np.ndarray
    unit: bool  # Whether the scores are normal scores, whose variance is 1.
    orientation: Orientation | None = None
    could_remove_trend: bool = False  # Whether the job could ask for a trend, and has not.

    def covariance(self, given: Variogram | None) -> Covariance:
        """Return the covariance of the `given` variogram, or of a fitted one if none is given."""
        if given is None:
            covariance = self._fitted()
        else:
            if self.orientation:
                self._check_local(given)
            structures = tuple(self._structure(each) for each in given.structures)
            covariance = Covariance(given.nugget or 0.0, structures)
            if any(each.type == "table" for each in given.structures):
                covariance = self._completed(covariance, given)
                if given.nugget is None and len(self.scores):
                    covariance = self._with_needed_nugget(covariance)
            covariance = self._with_unit_sill(covariance)
        words = covariance.describe(self.inputs.grid.dimension)
        self.inputs.journal.note(f"{self.title}: {'fitted ' if given is None else ''}variogram {words}")
        if given is not None:
            self.warn_of_contradictions(covariance)
        return covariance

    def _with_needed_nugget(self, covariance: Covariance) -> Covariance:
        """Raise an estimated nugget to what the closest samples need, and keep the total sill."""
        nugget, sill = needed_nugget(self.samples.points, self.scores, covariance), covariance.sill
        if nugget == covariance.nugget:
            return covariance
        self.inputs.journal.note(f"{self.title}: close samples need a nugget of {rounded(nugget, 3)}")
        return replace(covariance.scaled((sill - nugget) / (sill - covariance.nugget)), nugget=nugget)

    def _check_local(self, given: Variogram) -> None:
        """Refuse a table or angles in a variogram that is to follow a local orientation."""
        remedy = "Give a formula with ranges alone. They lie along the local axes."
        if any(each.type == "table" for each in given.structures):
            cause = "local orientation cannot be combined with a covariance table"
            raise self.refuse(f"{cause}: a table has its own directions", remedy)
        if any(any(each.angles or ()) for each in given.structures):
            raise self.refuse(f"{self.title} has a local orientation, which leaves no use for angles", remedy)

    def warn_of_contradictions(self, covariance: Covariance) -> None:
        """Warn of close samples that differ more than a `covariance` with no nugget allows."""
        table, points = self.inputs.table, self.samples.points
        if table is None or not len(pairs := contradictions(points, self.scores, covariance)):
            return
        lines = np.sort(self.samples.lines[pairs[:3]])
        rows = "; ".join(f"{line_word(table.file)}s {one} and {other}" for one, other in lines)
        more = "; ..." if len(pairs) > 3 else ""
        gap, scores = np.linalg.norm(np.subtract(*points[pairs[0]])), self.scores[pairs[0]]
        self.inputs.journal.warn(
            f"{self.title}: the variogram has no nugget, and cannot explain {counted(len(pairs), 'pair')} of "
            f"close samples ({table.file.name}, {rows}{more}). The first two are "
            f"{rounded(gap, 3)} apart, with Gaussian values of {rounded(scores[0], 3)} "
            f"and {rounded(scores[1], 3)}. Kriging drops one of such a pair, or overshoots around it.",
            subject=self.title,
            affects=("grade", "metal"),
            effect=len(np.unique(pairs)) / len(points),
            remedy=f"Give a nugget in the variogram, such as {rounded(0.01 * covariance.sill, 2)} or more.",
            topic="Close samples differ by more than the variogram allows",
        )

    def refuse(self, cause: str, remedy: str) -> InputError:
        """Return an error that points to the variogram's key in the job."""
        return self.inputs.job.refuse(self.key, cause, remedy)

    @cached_property
    def _data(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None, int]:
        return self.samples.points, self.scores, self.samples.named_holes, self.inputs.grid.dimension

    def _fitted(self) -> Covariance:
        """Fit a variogram to the scores, log any doubts about it, and return its covariance."""
        from hpcsim.analysis.variograms.classes import CannotFit, FitSamples
        from hpcsim.analysis.variograms.fit import fit_variogram
        from hpcsim.analysis.variograms.local import fit_locally
        from hpcsim.fitting.variogram_warnings import notes_on_fit

        grouping = ", or group the rock type with another in geology.groups"
        remedy = f"Give a variogram of the Gaussian values here{grouping if self.inputs.job.geology else ''}."
        if not self.inputs.table:
            raise self.refuse(f"{self.title} has no variogram, and no samples to fit one to", remedy)
        try:
            if (self.samples.values == self.samples.values[0]).all():
                raise CannotFit("all samples are equal")
            sill, frames = 1.0 if self.unit else None, self.orientation
            fit = (
                fit_locally(FitSamples.of(*self._data), frames, sill)
                if frames
                else fit_variogram(*self._data, sill=sill)
            )
        except CannotFit as error:
            raise self.refuse(f"no variogram can be fitted to {self.title}: {error}", remedy) from None
        for note in notes_on_fit(fit, self.samples, self.scores, self.inputs.grid, self.could_remove_trend):
            self.inputs.journal.add(note.about(self.title))
        return fit.covariance

    def _with_unit_sill(self, covariance: Covariance) -> Covariance:
        """Rescale a covariance of normal scores to a sill of 1, or refuse one that is far from 1."""
        sill = covariance.sill
        if not self.unit or abs(sill - 1) < 1e-9:
            return covariance
        if abs(sill - 1) > 0.05 + 1e-9:
            cause = f"the nugget and sills sum to {rounded(sill, 4)}, but normal scores have a variance of 1"
            raise self.refuse(cause, "Give the variogram of the normal scores, with a total sill of 1.")
        self.inputs.journal.note(f"{self.title}: the sills sum to {rounded(sill, 4)} and are rescaled to 1")
        return covariance.scaled(1 / sill)

    def _completed(self, covariance: Covariance, given: Variogram) -> Covariance:
        """Fill in the nugget and the table's sill, where a variogram with a table leaves them out.

        The nugget is estimated from the samples, and the table takes the variance that is left.
        """
        from hpcsim.analysis.variograms.classes import CannotFit
        from hpcsim.analysis.variograms.fit import estimate_nugget

        total = 1.0 if self.unit or not len(self.scores) else float(self.scores.var())
        nugget, taken = covariance.nugget, covariance.sill - covariance.nugget
        if given.nugget is None and len(self.scores):
            try:
                nugget = min(estimate_nugget(*self._data) / self.scores.var(), 0.9) * total
            except CannotFit as error:
                raise self.refuse(
                    f"no nugget can be estimated for {self.title}: {error}", "Give it."
                ) from None
            self.inputs.journal.note(f"{self.title}: the table's nugget is estimated as {rounded(nugget, 3)}")
        if all(each.sill for each in covariance.structures):
            factor = (1 - nugget) / taken if self.unit and given.nugget is None else 1.0
            if factor != 1:
                self.inputs.journal.note(
                    f"{self.title}: the sills are scaled by {factor:.3g} to make room for it"
                )
            return replace(covariance.scaled(factor), nugget=nugget)
        if (rest := total - nugget - taken) <= 0:
            raise self.refuse("the nugget and the other sills leave nothing for the table", "Lower them.")
        return Covariance(
            nugget, tuple(replace(each, sill=each.sill or rest) for each in covariance.structures)
        )

    def _structure(self, section: StructureSection) -> Structure:
        """Return the structure that the job describes, and make its covariance table if it is one."""
        if section.type != "table":
            return Structure.from_table(section.model_dump())
        base, steps = self._given_base(section) if section.file else self._fill_base(section)
        if not np.isfinite(base).any() or not np.nanstd(base) > 1e-9 * np.nanmax(np.abs(base)):
            raise self.refuse(
                f"the base of {self.title}'s table has one value at most", "Check its window or file."
            )
        table, keys = LagTable.of(base, steps), section.model_dump_json(exclude_unset=True, exclude={"sill"})
        return Structure("table", section.sill or 0.0, table.ranges(self.inputs.grid.dimension), table, keys)

    def _fill_base(self, section: StructureSection) -> tuple[np.ndarray, np.ndarray]:
        """Return the base model of a covariance table, as filled from the samples, and its steps."""
        if len(self.scores) < _LEAST_FOR_TABLE:
            cause = f"a table needs {_LEAST_FOR_TABLE} samples, and {self.title} has {len(self.scores)}"
            raise self.refuse(cause, "Give the table a gridded model as its file, or use another structure.")
        kind, window, samples = section.base or "nearest", section.window or "dense", self.samples
        if kind == "ensemble" and not find_spec("sklearn"):
            remedy = 'Install it with `pip install "hpcsim[ensemble]"`, or choose another base.'
            raise self.refuse('base = "ensemble" needs scikit-learn', remedy)
        frame, base = make_base(
            kind, samples.points, self.scores, samples.hole_numbers, self.inputs.grid, window, section.cells
        )
        cells = np.flatnonzero(np.isfinite(base))
        held = np.isin(frame.block_of(samples.points), cells).sum()
        if held < _LEAST_FOR_TABLE and not isinstance(window, str):
            raise self.refuse(f"the table's window holds {held} samples of {self.title}", "Move or widen it.")
        extent = describe_extent(frame.to_world(frame.block_indices(cells)).round(2), frame.dimension)
        self.inputs.journal.note(
            f"{self.title}: the {kind} base has {held:,} samples and {len(cells):,} cells, {extent}"
        )
        return base, frame.node_steps

    def _given_base(self, section: StructureSection) -> tuple[np.ndarray, np.ndarray]:
        """Return the base model of a covariance table, as read from a file, and its steps."""
        base, steps = read_base_model(self.inputs, section, self.refuse)
        if self.unit and (known := np.isfinite(base)).any():
            base[known] = tied_scores(base[known])
        return base, steps
