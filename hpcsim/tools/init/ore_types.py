"""The ways in which samples might be split into ore and waste: by their logs, or by a grade shell."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hpcsim.analysis.compositing import MOST_UNLOGGED
from hpcsim.analysis.intercepts import DownHoles
from hpcsim.errors import rounded
from hpcsim.inputs.rock_types import MOST_TYPES, ORE, WASTE
from hpcsim.io.tables import label_key
from hpcsim.tools.init.contents import HoleSamples
from hpcsim.tools.init.metals import richness

UNKNOWN, BARREN = -1, 0
_BARREN_SHARE = 0.12  # A type is waste below this share of the grade at which most of the metal lies.
_CONTRAST = 8.0  # Ore must be this many times as rich as all the waste together.
_ALIKE = 1.6  # Types stay in one group while each is less than this many times as rich as the next.
_GROUP_ASSAYS, _GROUP_HOLES = 50, 8  # An ore type of its own needs this many, of every grade.
_VALLEY = 0.6  # At a clear break, the histogram is at most this share of the peaks on both sides.
_TRACE = 0.05  # A trace is below this share of the grade at which most of the metal lies.
_MIN_END = 0.3  # At 0.5 a shell would have the true thickness, and at 0 all the metal.
_OUTLIERS = 10
WASTE_STEPS = 2.5  # An intercept takes in up to two samples of waste.


@dataclass(frozen=True, eq=False)
class OreTypes:
    """One way to split the samples into barren waste and one or more types of ore."""

    title: str
    codes: np.ndarray  # [sample]: UNKNOWN, BARREN, or an ore type from 1
    keys: dict[str, Any]  # The keys of the job's [geology] that make this split.
    reason: str


def candidates(core: HoleSamples) -> list[OreTypes]:
    """Return the distinct ways to split the samples into ore and waste: by their logs, then by a shell."""
    found = [each for column in core.logs for each in _from_logs(core, column)]
    found += filter(None, [_grade_shell(core)])
    distinct: dict[bytes, OreTypes] = {}
    for each in found:
        distinct.setdefault(each.codes.tobytes(), each)
    return [*distinct.values()]


def _are_grades(values: np.ndarray) -> bool:
    """Tell whether there is metal, and no value is further below 0 than a detection limit might be."""
    return bool(len(values) and -values.min() < _TRACE * values.max() and values.max() > 0)


def _from_logs(core: HoleSamples, column: str) -> Iterator[OreTypes]:
    """Yield splits by a logged `column`: with all its rich types as one ore, then grouped by like grades."""
    names, which = np.unique(core.logs[column].astype(str), return_inverse=True)
    values = richness(core.grades)
    is_assayed = np.isfinite(values)
    counts = np.bincount(which[is_assayed], minlength=len(names))
    metal = np.bincount(which[is_assayed], values[is_assayed].clip(0), len(names))
    if not 2 <= len(names) <= 4 * MOST_TYPES or not _are_grades(values[is_assayed]):
        return
    # If most of the commonest type was passed over, its few assays are those beside the ore, and too rich.
    host = np.bincount(which).argmax()
    passed_over = np.count_nonzero(np.isnan([*core.grades.values()]).all(axis=0) & (which == host))
    if passed_over > np.count_nonzero(which == host) / 2:
        counts[host] += passed_over
    means = metal / counts.clip(1)  # Core that nobody assayed was taken for waste.
    is_poor = means < _BARREN_SHARE * np.average(means, weights=metal)
    rich = [code for code in np.argsort(-means, kind="stable") if not is_poor[code] and names[code]]
    if not (rich and is_poor.any()):
        return
    ore_mean, waste_mean = (metal[own].sum() / max(counts[own].sum(), 1) for own in (rich, is_poor))
    if ore_mean < _CONTRAST * waste_mean:
        return
    reason = (
        f"The ore's types are {rounded(ore_mean / waste_mean, 2)} times as rich as the others"
        if waste_mean
        else "Only the ore's types have metal"
    )
    groupings = [[rich]]
    if len(alike := _group_by_grade(core, which, means, rich)) > 1:
        groupings.append(alike)
    for groups in groupings:
        codes = np.where(is_poor, BARREN, UNKNOWN)
        for number, group in enumerate(groups, 1):
            codes[group] = number
        if _is_consistent(core.points, codes[which]):
            title = (
                f"ore and waste from {column!r}"
                if len(groups) == 1
                else f"{len(groups)} ores and waste from {column!r}"
            )
            yield OreTypes(title, codes[which], _logged_keys(column, names.tolist(), codes), reason)


def _group_by_grade(
    core: HoleSamples, which: np.ndarray, means: np.ndarray, rich: list[int]
) -> list[list[int]]:
    """Group the `rich` logged types by like mean grades, richest first, and return each group's codes.

    A group with too few assays of a grade joins its neighbour. `which` gives each sample's logged type.
    """

    def is_enough(group: list[int]) -> bool:
        assayed = (np.isin(which, group) & np.isfinite(each) for each in core.grades.values())
        return all(own.sum() >= _GROUP_ASSAYS and len({*core.holes[own]}) >= _GROUP_HOLES for own in assayed)

    groups = [[rich[0]]]
    for code in rich[1:]:
        if means[groups[-1][-1]] >= _ALIKE * means[code] and is_enough(groups[-1]):
            groups.append([])
        groups[-1].append(code)
    if len(groups) > 1 and not is_enough(groups[-1]):
        groups[-2:] = [groups[-2] + groups[-1]]
    return groups


def _is_consistent(points: np.ndarray, codes: np.ndarray) -> bool:
    """Tell whether samples at one position have one type, as simulated geology needs."""
    rows = np.column_stack([points, codes])[codes != UNKNOWN]
    return len(np.unique(rows, axis=0)) == len(np.unique(rows[:, :-1], axis=0))


def _logged_keys(column: str, names: list[str], codes: np.ndarray) -> dict[str, Any]:
    """Return the keys of [geology] that give the logged `names` these `codes`."""
    keys: dict[str, Any] = {"column": column}
    if not names[0]:
        is_taken = any(label_key(n) == WASTE and c != BARREN for n, c in zip(names, codes, strict=True))
        keys["unlogged"] = "skip" if codes[0] == UNKNOWN else "unlogged" if is_taken else WASTE
        names = ["unlogged" if is_taken else "", *names[1:]]
    titles = [WASTE, *([ORE] if codes.max() == 1 else (f"{ORE}_{n + 1}" for n in range(codes.max())))]
    groups = {
        title: [name for name, own in zip(names, codes, strict=True) if name and own == code]
        for code, title in enumerate(titles)
    }
    keys["groups"] = {title: own for title, own in groups.items() if own not in ([], [title])}
    return keys | {"barren": [WASTE]}


def _grade_shell(core: HoleSamples) -> OreTypes | None:
    """Return the split into ore and waste at a clear break in the main grade's histogram, or None."""
    column, values = next(iter(core.grades.items()))
    rows = np.flatnonzero(np.isfinite(values))
    if (grade := _clear_break(values[rows])) is None:
        return None
    down = DownHoles.of(core.points[rows], core.holes[rows])
    max_waste = float(f"{WASTE_STEPS * down.step:.2g}")
    is_ore = down.shell(values[rows], grade, max_waste, _MIN_END)
    if is_ore.all() or values[rows][is_ore].mean() < _CONTRAST * values[rows][~is_ore].mean():
        return None
    # Much core that was logged and has no assay at all was passed over as waste.
    is_passed_over = np.isnan([*core.grades.values()]).all(axis=0).mean() > max(
        MOST_UNLOGGED, np.isnan(values).mean() / 2
    )
    codes = np.full(len(values), BARREN if is_passed_over else UNKNOWN)
    codes[rows] = is_ore
    keys: dict[str, Any] = {
        "grade_shell": {"column": column, "grade": grade, "max_waste": max_waste, "min_end": _MIN_END}
    }
    if len(rows) < len(values):
        keys["unlogged"] = WASTE if is_passed_over else "skip"
    reason = f"The histogram of {column} has a break at {rounded(grade)}"
    return OreTypes(f"a shell of {column} from {rounded(grade)}", codes, keys | {"barren": [WASTE]}, reason)


def _clear_break(values: np.ndarray) -> float | None:
    """Return the grade that parts ore from waste, if the histogram has one.

    Zeros may be core that was not assayed. They make no break from assays that run down to traces.
    """
    if not _are_grades(values):
        return None
    values = values.clip(0)
    ranked = np.sort(values)
    # The ore's level is the grade that halves the metal. Where long holes cut a thin vein, the waste may
    # hold most of that, and the squares find the vein. A few outliers must not set it.
    for weights in (ranked, np.minimum(ranked, ranked[-_OUTLIERS:][0]) ** 2):
        level = ranked[np.searchsorted(weights.cumsum(), weights.sum() / 2)]
        grade = _valley(values, level) if level else None
        if grade and (grade >= _TRACE * level or _valley(values[values > 0], level)):
            return grade
    return None


def _valley(values: np.ndarray, level: float) -> float | None:
    """Return the grade at the deepest valley below `level` in the logarithms' histogram, if any."""
    floor = level / 50  # Differences among traces, such as detection limits, make no break.
    edges = np.linspace(np.log(floor), np.log(level + floor), 81)
    beyond = np.r_[edges, edges[-1] + (edges[1:21] - edges[0])]
    counts = np.histogram(np.log(values + floor).clip(beyond[0]), beyond)[0].astype(float)
    density = gaussian_filter1d(counts, 4)[:80]
    peaks = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    depths = (density + 0.5) / (peaks + 0.5)
    if depths.min() > _VALLEY:
        return None
    deepest = np.flatnonzero(depths <= depths.min() + 0.05)
    return float(f"{np.exp(edges[deepest[len(deepest) // 2]]) - floor:.2g}")
