"""What each update changed, so that the values of the auxiliary points need not be stored.

They are drawn again by replaying the first run and then each update, for the few points that matter.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hpcsim.kriging.search import place_keys
from hpcsim.methods.problem import Problem


class Generation(NamedTuple):
    problem: Problem  # with the samples of that time
    drawn: np.ndarray  # bool [auxiliary point]


def with_update(old: Problem, new: Problem, redrawn: np.ndarray) -> dict[str, Any]:
    """`old.past`, and the way back from the samples of `new`, which has all of the old ones' places."""
    is_old = np.isin(place_keys(new.points), place_keys(old.points))
    replaced = np.flatnonzero((new.values[:, is_old] != old.values).any(axis=0))
    update: dict[str, Any] = {
        "added": np.flatnonzero(~is_old),
        "replaced": replaced,
        "former_values": old.values[:, replaced],
        "redrawn": redrawn,
    }
    if old.search.per_hole:  # A replacement may come from another hole.
        update["former_holes"] = old.holes
    count = old.past.get("updates", 0) + 1
    return {**old.past, "updates": count, f"update_{count}": update}


def generations(problem: Problem, count: int) -> list[Generation]:
    """The first run, which drew all `count` auxiliary points, and then each update."""
    later = []
    for number in range(problem.past.get("updates", 0), 0, -1):
        update = problem.past[f"update_{number}"]
        drawn = np.zeros(count, bool)
        drawn[update["redrawn"]] = True
        later.append(Generation(problem, drawn))
        kept = np.delete(np.arange(len(problem.points)), update["added"])
        values = np.ascontiguousarray(problem.values[:, kept])
        values[:, update["replaced"]] = update["former_values"]
        holes = update.get("former_holes", None if problem.holes is None else problem.holes[kept])
        problem = replace(problem, points=problem.points[kept], holes=holes, values=values)
    return [Generation(problem, np.ones(count, bool)), *reversed(later)]
