"""The choices that only the user can make, and the one refusal that lists them all.

A choice is an `InputError` that is collected and not raised. Whether one is needed never depends on how
another is made, so a command that answers the refusal is not refused for a further choice.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from textwrap import indent
from typing import Any

import numpy as np

from hpcsim.analysis.compositing import MOST_UNLOGGED
from hpcsim.errors import InputError, option, rounded
from hpcsim.tools.drillholes.balance import percent
from hpcsim.tools.drillholes.core import Core
from hpcsim.tools.drillholes.intervals import IntervalTable
from hpcsim.tools.drillholes.request import Compositing

_MOST_SHIFT = 0.02  # A choice that moves a mean by more than this is the user's.
_MAIN_ROCK = 0.1  # A rock type's own mean counts if it holds over this share of the metal.
_MOST_SHOWN = 6


class _Sums:
    """Sums of length, and of length times value, over some core, by whether values are negative or absent.

    Each array has an entry for each column of numbers.
    """

    def __init__(self, count: int):
        self.length = 0.0
        self.positive_length, self.negative_length, self.unsampled_length = np.zeros((3, count))
        self.positive_metal, self.negative_metal = np.zeros((2, count))

    def add(self, lengths: np.ndarray, values: np.ndarray, is_unsampled: np.ndarray) -> None:
        self.length += lengths.sum()
        self.positive_length += lengths @ (values >= 0)
        self.negative_length += lengths @ (values < 0)
        self.unsampled_length += lengths @ is_unsampled
        self.positive_metal += lengths @ np.fmax(values, 0)
        self.negative_metal += lengths @ np.fmin(values, 0)

    @property
    def metals(self) -> np.ndarray:
        """Length times grade as [2, column], with negative values as detection limits, and as missing."""
        return np.array([self.positive_metal - self.negative_metal / 2, self.positive_metal])

    def means_by_negative(self) -> np.ndarray:
        """Return the means [3, column] with negative values as detection limits, as missing, and kept."""
        assayed = self.positive_length + self.negative_length
        metals = np.array([*self.metals, self.positive_metal + self.negative_metal])
        return _ratio(metals, np.array([assayed, self.positive_length, assayed]))

    def means_by_unsampled(self) -> np.ndarray:
        """Return the means [2, column] with unsampled core counted as 0, and left out.

        Negative values count only where no value is positive, and then as detection limits.
        """
        as_limits, without_negatives, _ = self.means_by_negative()
        mean = np.where(self.positive_metal > 0, without_negatives, as_limits)
        return np.array([mean * (1 - self.unsampled_length / self.length), mean])


class CoreTotals:
    """Sums over the drilled core, as a whole and by rock type, which show what choices the user must make."""

    def __init__(self, cores: Iterable[Core], tables: Sequence[IntervalTable], names: Sequence[str]):
        self.names = names
        self.is_fillable = np.concatenate([table.is_fillable for table in tables])
        self.marks = [error for table in tables for error in table.marks.values()]
        self.is_marked = np.array([name in table.marks for table in tables for name in table.names], bool)
        self.whole = _Sums(len(names))
        self.rocks: dict[str, _Sums] = defaultdict(lambda: _Sums(len(names)))
        for core in cores:
            lengths = np.diff(core.edges) * core.is_drilled
            # What looks like a mark for no assay may well be declared as one, and is then unsampled core.
            is_unsampled = (np.isnan(core.values) & ~core.is_voided) | ((core.values < 0) & self.is_marked)
            self.whole.add(lengths, core.values, is_unsampled)
            for rock in set(core.rocks[core.is_drilled]):
                self.rocks[rock].add(lengths * (core.rocks == rock), core.values, is_unsampled)

    def choices(self, request: Compositing) -> list[InputError]:
        """Return an error, not raised, for each choice that matters and that the request has not made."""
        if not self.whole.length:
            return self.marks
        found = [
            self._negative() if request.negative is None else None,
            self._unsampled() if request.unsampled is None else None,
            self._unlogged() if request.unlogged is None else None,
        ]
        return [*self.marks, *filter(None, found)]

    def _negative(self) -> InputError | None:
        """Return the choice of what negative values mean, or None if it hardly moves any mean."""
        if not (moved := self._moved(_Sums.means_by_negative, ~self.is_marked)):
            return None
        shares = [f"{title} {percent(sums.negative_length[at], sums.length)}" for title, sums, at in moved]
        means = [(title, sums.means_by_negative()[:, at]) for title, sums, at in moved]
        effects = {
            "detection-limit": "reads -0.05 as <0.05, and so as 0.025.",
            "missing": "takes them for no assay.",
            "keep": "averages them in as they stand.",
        }
        return _choice(
            f"some of the core has negative values ({_listed(shares)})", "negative", effects, means
        )

    def _unsampled(self) -> InputError | None:
        """Return the choice of what core with no assay counts as, or None if it hardly moves any mean."""
        if not (moved := self._moved(_Sums.means_by_unsampled, self.is_fillable)):
            return None
        shares = [f"{title} {percent(sums.unsampled_length[at], sums.length)}" for title, sums, at in moved]
        means = [(title, sums.means_by_unsampled()[:, at]) for title, sums, at in moved]
        effects = {
            0: "counts it as barren, which suits core that was passed over as waste.",
            "missing": "leaves it out, which suits lost core, or a grade that was not asked for.",
        }
        return _choice(f"some of the core has no assay ({_listed(shares)})", "unsampled", effects, means)

    def _unlogged(self) -> InputError | None:
        """Return the choice of a rock type for core that has none, or None if there is little such core."""
        own = self.rocks.get("")
        if own is None or len(self.rocks) == 1 or own.length <= (MOST_UNLOGGED + 1e-9) * self.whole.length:
            return None
        cause = f"{percent(own.length, self.whole.length)} of the core has no rock type"
        metals, lengths = self.whole.positive_metal, self.whole.positive_length
        inside = _ratio(own.positive_metal, own.positive_length)
        outside = _ratio(metals - own.positive_metal, (lengths - own.positive_length).round(9))
        if grades := [
            f"{self.names[at]} {rounded(inside[at], 4)} against {rounded(outside[at], 4)}"
            for at in np.flatnonzero(self.is_fillable & np.isfinite(inside + outside)).tolist()
        ]:
            cause += f" (its assays against the logged core's: {_listed(grades)})"
        effects = {
            "NAME": "gives it a type, such as waste, which suits logs that cover only the ore.",
            "missing": "leaves it with none. Simulated geology would fill it with logged types.",
        }
        return _choice(cause, "unlogged", effects, [])

    def _moved(
        self, means_of: Callable[[_Sums], np.ndarray], is_judged: np.ndarray
    ) -> list[tuple[str, _Sums, int]]:
        """Return a title, the sums and the column of each mean that a choice moves by more than 2%.

        `means_of` gives the means under each option. Each column that `is_judged` gives at most one: its
        overall mean, or else its mean in a main rock type.
        """
        found = []
        for at in np.flatnonzero(is_judged).tolist():
            name, least = self.names[at], _MAIN_ROCK * self.whole.metals[:, at]
            parts = [(name, self.whole)] + [
                (f"{name} in {rock or 'unlogged core'}", sums)
                for rock, sums in sorted(self.rocks.items())
                if (sums.metals[:, at] > least).any()
            ]
            found += [(title, sums, at) for title, sums in parts if _differ(means_of(sums)[:, at])][:1]
        return found


def refuse_choices(choices: Sequence[InputError]) -> None:
    """Raise one error that holds all the choices, if there are any."""
    if len(choices) == 1:
        raise choices[0]
    if choices:
        items = [f"{number}.{indent(str(each), '   ')[2:]}" for number, each in enumerate(choices, 1)]
        cause = f"the tables leave {len(choices)} choices that only you can make"
        raise InputError(cause, "\n\n".join(["Give an option for each.", *items]))


def _choice(
    cause: str, name: str, effects: Mapping[Any, str], means: Sequence[tuple[str, np.ndarray]]
) -> InputError:
    """Return an error that asks for the option `name`, with each value's effect and resulting means."""
    lines = ["Give one of these:"]
    for at, (value, effect) in enumerate(effects.items()):
        lines.append(f"  {option(name, value)} {effect}")
        if figures := [f"{title} {_mean_text(values[at])}" for title, values in means]:
            lines.append(f"      Mean: {_listed(figures)}.")
    return InputError(cause, "\n".join(lines))


def _mean_text(mean: float) -> str:
    return "none" if np.isnan(mean) else rounded(mean, 4)


def _differ(means: np.ndarray) -> bool:
    """Say whether the means under a choice's options differ by enough for the user to have to choose."""
    known = means[np.isfinite(means)]
    return bool(len(known) and np.ptp(known) > (_MOST_SHIFT + 1e-9) * np.abs(known).max())


def _ratio(parts: np.ndarray, wholes: np.ndarray) -> np.ndarray:
    return np.divide(parts, wholes, out=np.full(parts.shape, np.nan), where=wholes > 0)


def _listed(texts: Sequence[str]) -> str:
    """Join the first few texts with commas, and say how many more there are."""
    more = [f"and {len(texts) - _MOST_SHOWN} more"] if len(texts) > _MOST_SHOWN else []
    return ", ".join([*texts[:_MOST_SHOWN], *more])
