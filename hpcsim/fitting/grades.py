"""One variable's own keys, as they act on its samples and its histogram in one domain."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcsim.analysis.declustering import despiked_scores, samples_for_variogram
from hpcsim.analysis.oddities import spikes, unlike_gaussian
from hpcsim.covariance.model import Covariance
from hpcsim.errors import InputError, counted, rounded
from hpcsim.fitting.effects import gaussian_quantiles, mean_change
from hpcsim.fitting.local_keys import LocalVariable
from hpcsim.fitting.orientation import local_orientation
from hpcsim.fitting.variography import Variographer
from hpcsim.fitting.weights import in_histogram
from hpcsim.geometry.nodes import moved_to_nodes
from hpcsim.geometry.orientation import Orientation
from hpcsim.inputs.samples import read_reference
from hpcsim.job.origin import dotted
from hpcsim.model.grades import SampleSet
from hpcsim.transforms.normal_score import NormalScore, Tail

LEAST_SAMPLES = 4  # The fewest samples that make a histogram.
_NOTABLE_CHANGE = 0.1  # A cap or a spike of high values is warned of if it moves the mean by this share.


class Modeller(LocalVariable):
    """One variable of a `GradeSet`, which applies its caps, limits and reference to its samples.

    It also warns of what is odd in those samples.
    """

    capped_metal = 0.0  # The share of the metal that the cap took from the samples that were last `bounded`.

    @property
    def can_be_imputed(self) -> bool:
        """Whether values may be imputed for it where only correlated grades were assayed.

        That needs a histogram from the samples alone, with no column of weights or secondary variable.
        """
        has_secondary = self.job.variables[self.name].secondary
        return not (
            self.is_gaussian or self.rules.reference or self.rules.weights is not None or has_secondary
        )

    def warn_unless_gaussian(self, samples: SampleSet, covariance: Covariance) -> None:
        """Warn if values that are simulated with no transform do not look Gaussian."""
        if not self.is_gaussian:
            return
        has_free_mean = self.mean.ordinary or bool(self.job.variables[self.name].secondary)
        if finding := unlike_gaussian(samples.points, samples.values[:, 0], covariance, has_free_mean):
            values = np.sort(samples.values[:, 0])
            centre = values.mean() if has_free_mean else 0.0
            expected = centre + np.sqrt(covariance.sill) * gaussian_quantiles(len(values))
            self.inputs.journal.warn(
                f'{self.title}: transform = "none" takes the values to be Gaussian with mean 0 and variance '
                f"{rounded(covariance.sill, 4)}, but {finding}.",
                subject=self.title,
                effect=np.abs(values - expected).mean() / np.abs(values).mean(),
                remedy='Unless they are normal scores, remove transform = "none".',
                topic="Values that are not Gaussian are simulated with no transform",
            )

    def warn_of_certain_histogram(self) -> None:
        """Warn if the job asks for an uncertain histogram, which a grade needs its own samples for."""
        if self.job.has_uncertain_histogram and "histogram" in self.job.simulation.model_fields_set:
            source = (
                "its values are Gaussian already" if self.is_gaussian else "it has a reference distribution"
            )
            self.inputs.journal.warn(
                f"{self.title}: {source}, so its histogram is taken as certain.",
                subject=self.title,
                affects=(),
                answer="simulation.histogram",
                remedy="Remove simulation.histogram, or let the samples give the histogram.",
                topic="The histogram is taken as certain, though the job asks for an uncertain one",
            )

    @cached_property
    def orientation(self) -> Orientation | None:
        """The variable's local orientation in this domain, or None if the job gives none."""
        section = self.rules.orientation
        self.check_local_search(self)
        return local_orientation(self.inputs, section, self.code, self.title) if section else None

    def check_local_search(self, searcher: "Modeller") -> None:
        """Refuse angles in the search of the `searcher`, if this variable has a local orientation."""
        if self.rules.orientation and any(searcher.search.angles or ()):
            raise self.refuse(
                "orientation", "the search has angles too", "Remove them. Its radii follow the orientation."
            )

    def by_reference(self, samples: SampleSet, values: np.ndarray) -> tuple[NormalScore, np.ndarray] | None:
        """Return the reference distribution and the scores of the `values` in it, if there is one."""
        if not self.rules.reference:
            return None
        table = read_reference(self.rules.reference, self.rules.trim, self.inputs.journal)
        if len(beyond := samples.lines[(values < table.values[0]) | (values > table.values[-1])]):
            self.inputs.journal.warn(
                f"{self.title}: the reference distribution does not reach {counted(len(beyond), 'sample')}, "
                f"which count as its lowest or highest value ({self.inputs.some_lines(beyond)}).",
                subject=self.title,
                affects=("grade", "metal"),
                effect=mean_change(values.clip(*table.values[[0, -1]]), values),
                remedy="Check that the reference has the samples' units, and extend it to cover them.",
                topic="Samples lie beyond the reference distribution",
            )
        return table, table.apply(values)

    def with_tails(self, table: NormalScore) -> NormalScore:
        """Return the histogram with its tails out to the variable's limits, if it has any."""
        if not (limits := self.rules.limits):
            return table
        least, most = table.values[[0, -1]]
        lower, upper = (
            Tail(each.type, each.exponent or 1.0) if each else Tail()
            for each in (self.rules.lower_tail, self.rules.upper_tail)
        )
        if upper.type == "hyperbolic" and most <= 0:
            cause = f"a hyperbolic tail needs a positive highest value, and it is {rounded(most)}"
            raise self.refuse("upper_tail", cause, "Use a linear or a power tail.")
        # Otherwise the samples were held to the limits as they were read.
        if (self.rules.clip or self.rules.reference) and (least < limits[0] or most > limits[1]):
            span = f"histogram of {self.title} runs from {rounded(least)} to {rounded(most)}"
            if not self.rules.clip or least >= limits[1] or most <= limits[0]:
                raise self.refuse("limits", f"the {span}, outside the limits", "Widen the limits.")
            values = np.interp(gaussian_quantiles(2000), table.scores, table.values)
            self.inputs.journal.warn(
                f"The {span}, and simulated values are cut to {rounded(limits[0])} to "
                f"{rounded(limits[1])} ({dotted(self.place('limits'))}).",
                subject=self.title,
                affects=("grade", "metal"),
                effect=mean_change(values.clip(*limits), values),
                remedy="If that is not meant, widen the limits.",
                topic="Simulated values are cut to the limits",
            )
        return table.with_tails(limits, lower, upper)

    def clipped(self, samples: SampleSet) -> SampleSet:
        """Return the samples with their values cut to the limits, if `clip` asks for that."""
        if not (self.rules.clip and self.rules.limits):
            return samples
        low, high = self.rules.limits
        return replace(samples, values=samples.values.clip(low, high))

    def bounded(self, values: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """Return the values cut to the cap, and refuse any beyond the limits."""
        assert self.inputs.table is not None
        if (cap := self.rules.cap) is not None:
            self.inputs.journal.note(
                f"{self.title}: {counted(int((values > cap).sum()), 'sample')} cut to {rounded(cap)}"
            )
            values, uncut = np.minimum(values, cap), values
            self.capped_metal = mean_change(uncut, values)
        low, high = self.rules.limits or (-np.inf, np.inf)
        if not self.rules.clip and len(beyond := np.flatnonzero((values < low) | (values > high))):
            raise self.refuse(
                "limits",
                f"{counted(len(beyond), 'sample')} of {self.title} {'lies' if len(beyond) == 1 else 'lie'} "
                "outside the limits, the first with "
                f"{rounded(values.flat[beyond[0]])} ({self.inputs.table.file.name}, "
                f"{self.inputs.some_lines(lines[beyond])})",
                "Widen the limits, set a cap or clip = true, or list the value in samples.missing.",
            )
        return values

    def check_count(self, samples: SampleSet) -> None:
        """Refuse too few samples, and say how many are lost if they are moved to nodes."""
        if (table := self.inputs.table) is None:
            return
        if table.section.move_to_nodes:
            lost = len(samples) - len(moved_to_nodes(self.inputs.grid, samples.points)[0])
            self.inputs.journal.note(
                f"{self.title}: samples are moved to nodes. {counted(lost, 'sample')} will not be used, "
                "because another sample is closer to the same node."
            )
        if len(samples) < (least := 1 if self.is_gaussian or self.rules.reference else LEAST_SAMPLES):
            raise self.too_few(self.title, len(samples), least)

    def too_few(self, title: str, count: int, least: int) -> InputError:
        """Return the error for having only `count` samples, where the fewest that will do is `least`."""
        assert self.inputs.table is not None
        trimming = ", and the trimming limits" if self.rules.trim else ""
        remedy = f"Check the column and its missing values{trimming}."
        if self.job.geology:
            remedy = (
                f'Group it with another type in geology.groups, or list "{self.domain}" in geology.barren.'
            )
        elif self.inputs.domains.is_named:
            remedy = f'Merge the domain with another, or leave it out with domains.skip = ["{self.domain}"].'
        noun = "samples" if self.inputs.table.section.source is None else "trusted samples"
        cause = f"too few {noun} of {title}: {count}, and at least {least} are needed"
        return InputError(cause, remedy, self.inputs.table.file)

    def guide(self, samples: SampleSet) -> Covariance:
        """Return the variogram of the unweighted normal scores, for declustering by kriging."""
        scores = despiked_scores(samples.points, samples.values[:, 0])[1]
        key, own = self.place("variogram"), samples_for_variogram(in_histogram(self.rules, samples))
        return Variographer(
            self.inputs, self.title, key, samples.take(own), scores[own], True, self.orientation
        ).covariance(self.rules.variogram)

    def describe(self, samples: SampleSet) -> None:
        """Log the samples' range and mean, and any spike of equal values."""
        journal, values = self.inputs.journal, samples.values[:, 0]
        if len(samples):
            text = (
                f"{counted(len(samples), 'sample')} from {rounded(values.min())} to {rounded(values.max())}"
            )
            text += f", mean {rounded(values.mean(), 5)}"
            if np.ptp(samples.weights) > 0:
                text += f", weighted mean {rounded(np.average(values, weights=samples.weights), 5)}"
            journal.note(f"{self.title}: {text}")
            self._describe_ties(values)
        else:
            units = "Gaussian units" if self.is_gaussian else "the reference's units"
            journal.note(f"{self.title}: unconditional, in {units}")

    def _describe_ties(self, values: np.ndarray) -> None:
        """Log the samples that have equal `values`, by a cap or otherwise, and warn if that matters."""
        if not self.is_gaussian and np.ptp(values) == 0:
            self.inputs.journal.warn(
                f"{self.title}: all samples are {rounded(values[0])}, and so all blocks will be.",
                subject=self.title,
                effect=1.0,  # All of the ground is ore, or none of it.
                remedy="Check the variable's column and any cap.",
                topic="All samples have the same value",
            )
            return
        found = dict(spikes(values))
        if (cap := self.rules.cap) is not None and (cap in found or self.capped_metal >= _NOTABLE_CHANGE):
            self.inputs.journal.warn(
                f"{self.title}: {np.mean(values == cap):.1%} of the samples have the value {rounded(cap)}, "
                f"which is the cap, and it takes away {self.capped_metal:.0%} of the samples' metal.",
                subject=self.title,
                affects=("grade", "metal"),
                effect=self.capped_metal,
                remedy="Check that the cap is not too low, on the table of caps of hpcsim explore.",
                topic="The cap cuts many samples or much metal",
            )
        for value, count in found.items():
            if value != cap:
                self._describe_spike(value, count, values)

    def _describe_spike(self, value: float, count: int, values: np.ndarray) -> None:
        """Log that `count` samples have one `value`. Warn if the values are Gaussian, or if it is high."""
        is_low, change = value <= np.median(values), mean_change(values, values[values != value])
        guess = "a detection limit" if is_low else "an upper limit or a default"
        text = (
            f"{self.title}: a spike of {counted(count, 'sample')} ({count / len(values):.0%}) has the one "
            f"value {rounded(value)}, as at {guess}."
        )
        remedy = "If it marks no assay, list it in samples.missing."
        if self.is_gaussian or (not is_low and change >= _NOTABLE_CHANGE):
            self.inputs.journal.warn(
                f"{text} Gaussian values have none." if self.is_gaussian else text,
                subject=self.title,
                affects=("grade", "metal"),
                effect=change,
                remedy=remedy,
                topic="Many samples have one value, which may not be an assay",
            )
        else:
            self.inputs.journal.note(text, remedy=remedy)
