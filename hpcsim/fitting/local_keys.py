"""The job's keys as they hold in one domain."""

from collections.abc import Sequence
from typing import Any

from hpcsim.errors import InputError
from hpcsim.inputs.reading import Inputs
from hpcsim.io.tables import label_key
from hpcsim.job.origin import Key
from hpcsim.job.rules.variables import WITH_SECONDARY
from hpcsim.job.schema import GradeVariogram, Multivariate, SearchSection, Treatment, TrendKey, Variable
from hpcsim.kriging.means import Mean
from hpcsim.methods.problem import Search


def layers(key: Key, section: Variable | Multivariate, domain: str) -> list[tuple[Key, Any]]:
    """Return the job's table at `key`, and then any table that it has for this `domain`, with their keys."""
    names = [name for name in section.domains if label_key(name) == label_key(domain)]
    return [(key, section), *(((*key, "domains", name), section.domains[name]) for name in names)]


class LocalVariable:
    """A variable's keys in one domain.

    `rules` and `search` are the variable's own keys, overridden by any that it gives for the domain.
    """

    def __init__(self, inputs: Inputs, name: str, code: int):
        self.inputs, self.job, self.name, self.code = inputs, inputs.job, name, code
        self.domain, self.title = inputs.domains.names[code], inputs.domains.title(name, code)
        variable = self.job.variables[name]
        self._layers: list[tuple[Key, Treatment]] = layers(("variables", name), variable, self.domain)
        self.rules: Treatment = variable
        self.search: SearchSection = self.job.search
        for _, layer in self._layers:
            # One way of weighting replaces the other.
            if layer.model_fields_set & {"weights", "declustering"}:
                self.rules = self.rules.model_copy(
                    update={"weights": None, "declustering": "auto", "cell_size": None}
                )
            self.rules = self.rules.overridden_by(layer)
            self.search = self.search.overridden_by(layer.search) if layer.search else self.search
        if inputs.is_held_back:
            self.rules = self.rules.model_copy(update={"limits": None})
        self.is_gaussian = self.job.is_gaussian(self.rules)

    @property
    def column(self) -> str | int:
        """The variable's column in the table of samples."""
        return self.rules.column or self.name

    @property
    def sample_domain(self) -> str | None:
        """The domain whose samples to select, or None if the job names no domains."""
        return self.domain if self.inputs.domains.is_named else None

    @property
    def neighbours(self) -> Search:
        """The search for a node's neighbours, as the methods take it."""
        return Search(**self.search.model_dump(exclude_unset=True))

    @property
    def mean(self) -> Mean:
        """The kind of kriging, simple or ordinary, that holds if there is no secondary variable."""
        return Mean(ordinary=self.job.simulation.kriging in ("ordinary", "external-drift"))

    def trend(self, variograms: Sequence[GradeVariogram | None]) -> TrendKey | None:
        """Return the `trend` that holds beside these `variograms`, or None to look for one unasked.

        A given variogram is that of the scores themselves, unless it says otherwise or a trend is named.
        """
        given = [each.of_residuals for each in variograms if each]
        if any(given) and (self.rules.trend == "none" or not self.can_have_trend):
            cause = f"a variogram has of_residuals = true, but {self.title} has no trend"
            raise self.refuse("trend", cause, "Remove that variogram, to have the right one fitted.")
        if self.rules.trend is not None:
            return self.rules.trend
        if any(given):
            return "auto"
        return None if self.can_have_trend and not given and not self.mean.ordinary else "none"

    @property
    def can_have_trend(self) -> bool:
        """Whether a trend can be removed. That needs samples that give their own histogram."""
        has_secondary = self.job.variables[self.name].secondary
        return bool(self.inputs.table) and not (self.is_gaussian or self.rules.reference or has_secondary)

    def place(self, key: str) -> Key:
        """Return the path of keys in the job at which `key` is given for this domain, or would be."""
        places = [place for place, layer in self._layers if key in layer.model_fields_set]
        return *(places[-1] if places else self._layers[0][0]), key

    def refuse(self, key: str, cause: str, remedy: str) -> InputError:
        """Return an error that points to where `key` is given for this domain."""
        return self.job.refuse(self.place(key), cause, remedy)

    def check_rules(self) -> None:
        """Refuse keys that conflict with each other, and warn of those that have no effect."""
        if not (self.is_gaussian or self.inputs.table or self.rules.reference):
            remedy = 'Add [samples], or set transform = "none".'
            raise self.refuse("transform", "normal scores need samples or a reference", remedy)
        for key in ("limits", "cap", "weights", "declustering", "cell_size", "reference", "trend"):
            if self.is_gaussian and self._asks_for(key):
                raise self.refuse(
                    key, "this has no effect on values that are already Gaussian", "Remove this key."
                )
        for key in ("clip", "lower_tail", "upper_tail"):
            if getattr(self.rules, key) and not self.rules.limits:
                raise self.refuse(key, "this has no effect without limits", "Give them, or remove this key.")
        for key in ("weights", "declustering", "cap", "trend"):
            if self.rules.reference and self._asks_for(key):
                raise self.refuse(key, "the reference gives the histogram", "Remove one or the other.")
        if self.rules.trim and not (self.inputs.table or self.rules.reference):
            raise self.refuse("trim", "there are no values to trim", "Remove this key.")
        if self.rules.cell_size and self.rules.declustering != "cell":
            raise self.refuse(
                "cell_size", 'this needs declustering = "cell"', "Set that, or remove this key."
            )
        if self.inputs.table and self.inputs.table.section.length and not self._weighs_lengths:
            self.inputs.journal.warn(
                f'{self.title}: samples.length has no effect, since only declustering = "auto" uses it.',
                subject=self.title,
                affects=(),
                answer="samples.length",
                remedy='Remove samples.length, or set declustering = "auto".',
                topic="The samples' lengths are not used",
            )
        kriging = self.job.simulation.kriging
        if kriging in WITH_SECONDARY and not self.job.variables[self.name].secondary:
            kind = "ordinary" if self.mean.ordinary else "simple"
            self.inputs.journal.note(
                f'{self.name} has no secondary, so it takes {kind} kriging, not "{kriging}"'
            )
        if "max_nodes" in self.search.model_fields_set and not self.job.method.is_sequential:
            self._warn_of_idle_search_key("max_nodes", "No node of this job is drawn from earlier ones")
        if not self.inputs.table and self.search.max_samples and not self.job.method.makes_points:
            self._warn_of_idle_search_key("max_samples", "The job has no samples")
        if not self.inputs.table and not self.search.spread:
            self._warn_of_idle_search_key("spread", "The job has no samples")

    def _warn_of_idle_search_key(self, key: str, reason: str) -> None:
        self.inputs.journal.warn(
            f"{reason}, so {key} has no effect.", affects=(), remedy=f"Remove {key} from the search."
        )

    @property
    def _weighs_lengths(self) -> bool:
        rules = self.rules
        has_own = self.is_gaussian or rules.reference or rules.weights is not None
        return rules.declustering == "auto" and not has_own

    def _asks_for(self, key: str) -> bool:
        """Return whether `key` asks for anything. None, "none" and the default declustering do not."""
        value = getattr(self.rules, key)
        return value not in (None, "none") and (key, value) != ("declustering", "auto")

    def gives(self, key: str) -> bool:
        """Return whether the job sets `key`, for the variable or for this domain."""
        return any(key in layer.model_fields_set for _, layer in self._layers)
