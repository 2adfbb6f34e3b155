"""The accounts of compositing: where length times grade went, and how much core has no assay."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import compress

import numpy as np

from hpcsim.errors import option, rounded
from hpcsim.journal import Journal
from hpcsim.tools.drillholes.request import Compositing

_MUCH = 0.01


def metal(lengths: np.ndarray, grades: np.ndarray) -> np.ndarray:
    """Return the sum of length times grade for each column of `grades` [interval, column], skipping NaN."""
    return np.nansum(lengths[:, None] * grades, axis=0)


class Balance:
    """The metal balance of compositing: each column's length times grade in the assays, and where it went.

    Each sum is added up on its own, so that their agreement is a check.
    """

    def __init__(self, names: Sequence[str]):
        self.names = names
        self.assays, self.composites, self.short, self.overlaps, self.unplaced = np.zeros((5, len(names)))
        self.past_end, self.outside, self.unsampled = np.zeros((3, len(names)))

    def describe(self) -> str:
        """Return the balance as a text table, with a line for each column of numbers."""
        sums = {"assays": self.assays, "= composites": self.composites, "+ too short": self.short}
        sums |= {"+ overlaps": self.overlaps, "+ holes left out": self.unplaced}
        rare = {"+ past the end": self.past_end, "+ outside": self.outside, "- unsampled": self.unsampled}
        sums |= {title: each for title, each in rare.items() if each.any()}
        width = max(map(len, ["Length x grade", *self.names]))
        lines = [f"{'Length x grade':{width}}" + "".join(f"{title:>18}" for title in sums)]
        for at, name in enumerate(self.names):
            lines.append(f"{name:{width}}" + "".join(f"{each[at]:18.10g}" for each in sums.values()))
        return "\n".join(lines)

    def warn(self, request: Compositing, journal: Journal) -> None:
        """Warn of metal that is in no composite, as a share of that in the core which was cut."""
        remedy = option("min_length", 0) if request.remainders == "spread" else option("remainders", "spread")
        if request.remainders != "spread" and request.min_length:
            remedy += f" and {option('min_length', 0)}"
        for lost, reason, advice in (
            (
                self.short,
                f"is in pieces under {rounded(request.shortest)} long",
                f"To keep it, give {remedy}.",
            ),
            (
                self.outside,
                "lies where there is neither a grade nor a rock type",
                "Log that core to keep it.",
            ),
        ):
            pairs = zip(self.names, lost, self.composites + self.short + self.outside, strict=True)
            if shares := {name: part / total for name, part, total in pairs if part > _MUCH * total > 0}:
                listed = ", ".join(f"{share:.1%} of {name}" for name, share in shares.items())
                journal.warn(
                    f"Of length times grade, {listed} is left out, as it {reason}.",
                    affects=("grade", "metal"),
                    effect=max(shares.values()),
                    remedy=advice,
                )


class Coverage:
    """The length of core in each rock type, and how much of it lacks each grade."""

    def __init__(self, grades: Sequence[str]):
        self.grades = grades
        self.lengths: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(1 + len(grades)))
        self.partly = np.zeros(len(grades))  # The length that lacks each grade, but has another.

    def add(self, lengths: np.ndarray, rocks: np.ndarray, lacking: np.ndarray) -> None:
        """Count pieces of core with these `lengths` and `rocks`. `lacking` [piece, grade] marks no assay."""
        columns = np.column_stack([np.ones(len(lengths)), lacking])
        for rock in set(rocks):
            self.lengths[rock] += metal(lengths * (rocks == rock), columns)
        self.partly += (lengths * ~lacking.all(axis=1)) @ lacking

    def warn(self, request: Compositing, has_rock: bool, journal: Journal) -> None:
        """Warn of how much core has no assay or no rock type, and say what such core counts as."""
        total = np.sum([*self.lengths.values()], axis=0)
        # Unlogged core that the user has given a rock type is settled, unlike unassayed core in logged rock.
        is_settled = has_rock and request.unlogged not in (None, "missing")
        is_missing = np.isnan(request.unsampled_grade)
        doubted = total - self.lengths[""] if is_settled else total
        counted, core = (doubted, "logged core") if is_settled and is_missing else (total, "core")
        alike: dict[str, list[str]] = defaultdict(list)
        for at, name in enumerate(self.grades, 1):
            if counted[at] > 1e-6 * total[0]:
                rocks = sorted(self.lengths.items(), key=lambda item: (-item[1][at], item[0]))
                rocks = [each for each in rocks if each[0] or counted is total]
                shares = [
                    f"{rock or 'not logged'} {percent(own[at], own[0])}" for rock, own in rocks if own[0]
                ]
                more = ", ..." if len(shares) > 20 else ""
                by_rock = f" ({', '.join(shares[:20])}{more})" if has_rock else ""
                alike[f"{percent(counted[at], counted[0])} of the {core}{by_rock}"].append(name)
        if is_missing:
            fate = "is left out of the means"
            remedy = f"If it is waste, that overstates the grade: give {option('unsampled', 0)}."
        else:
            fate = f"counts as {request.unsampled}"
            remedy = f"If it is lost core, or was just not assayed, give {option('unsampled', 'missing')}."
        for share, names in alike.items():
            journal.warn(
                f"No assay of {', '.join(names)} in {share}. Such core {fate}.",
                subject=", ".join(names),
                affects=("grade", "metal"),
                effect=doubted[1 + self.grades.index(names[0])] / (doubted[0] or 1),
                remedy=remedy,
                topic="Some core has no assay",
            )
        if not is_missing and (is_much := self.partly > _MUCH * total[0]).any():
            pairs = compress(zip(self.grades, self.partly, strict=True), is_much)
            listed = ", ".join(f"{name} in {percent(length, total[0])}" for name, length in pairs)
            journal.warn(
                f"{option('unsampled')} also fills core that was assayed for other grades: "
                f"{listed} of the core.",
                affects=("grade", "metal"),
                effect=(self.partly / (total[0] - total[1:] + self.partly))[is_much].max(),
                remedy=f"If such a grade was just not asked for there, leave it out of {option('grades')}.",
            )
        if has_rock and (unlogged := self.lengths[""][0]) > 1e-6 * total[0]:
            share = f"{percent(unlogged, total[0])} of the core has no rock type"
            if request.unlogged is None:
                journal.warn(
                    f"{share}.",
                    affects=("tonnage", "metal"),
                    effect=unlogged / total[0],
                    remedy=f"To give it one, use {option('unlogged', 'NAME')}.",
                )
            else:
                journal.note(f"{share}, and counts as {request.unlogged}.")
            if (
                is_settled
                and is_missing
                and (lacking := self.lengths[""][1:].max(initial=0)) > _MUCH * unlogged
            ):
                journal.note(
                    f"{percent(lacking, unlogged)} of that core has no grade, so its assays may be far too "
                    f"rich for it. See that the job has {request.unlogged!r} in a barren type."
                )


def percent(part: float, whole: float) -> str:
    """Return a part of a whole as a percentage in text, to three digits, or five if it is nearly all."""
    share = 100 * part / whole
    return f"{share:.{5 if share > 99.9 else 3}g}%"  # Nearly all must not read as all.
