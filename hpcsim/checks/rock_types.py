"""Simulated rock types against the logged ones: their continuity, and the probabilities that are stated."""

from collections.abc import Callable, Sequence
from itertools import groupby

import numpy as np

from hpcsim.analysis import category_scores as scores
from hpcsim.analysis.category_pairs import contact_shares, indicator_variograms, lag_classes, neighbours
from hpcsim.analysis.declustering import automatic_size
from hpcsim.analysis.rock_statistics import Contacts, Indicators
from hpcsim.checks import effects
from hpcsim.checks.findings import LEAST_SAMPLES, WIDEST, Check, RockScores
from hpcsim.errors import counted, rounded
from hpcsim.geometry.grid import Grid

SUBJECT = ("geology", "all")
_LEAST_PAIRS = 8  # Independent ones that cross a type's boundary.
_WIDE_EDGES = np.array([0, 0.02, 0.5, 0.98, 1])  # These bins are full where the plot's are too thin to judge.
_DRAWS = 12_000  # About this many pairs of a class are looked up in each realization.
# From the numbers of blocks, or -1, to their types [realization, block], or -1 where there is none.
Lookup = Callable[[np.ndarray], np.ndarray]


def predictions(
    source: str,
    probabilities: np.ndarray,
    codes: np.ndarray,
    holes: np.ndarray,
    proportions: np.ndarray,
) -> tuple[RockScores | None, Check]:
    """Score the `probabilities` [type, sample] that were stated without those samples, and check them.

    A type should be found as often as its stated chance says. The scores of plain `proportions` are given
    too.
    """
    advice = "Do not take geology_probability at its word. Check the anisotropy and the variograms."
    if not len(codes):
        return None, _unjudged("reliability", "No logged sample lies in the simulated ground", 0, "samples")
    plain, bins = proportions[:, None], scores.reliability(probabilities, codes, holes)
    found = RockScores(
        source,
        len(codes),
        (scores.accuracy(probabilities, codes), scores.accuracy(plain, codes)),
        (scores.brier_score(probabilities, codes), scores.brier_score(plain, codes)),
        bins,
    )
    wide = scores.reliability(probabilities, codes, holes, _WIDE_EDGES)
    bins = scores.Reliability(*np.hstack([bins, wide]))
    gaps, limits = np.abs(bins.found - bins.stated), 0.1 + 2 * bins.errors
    is_judged = bins.effective >= min(LEAST_SAMPLES, bins.effective.max())
    worst = int(np.where(is_judged, gaps / np.minimum(limits, WIDEST), -1).argmax())
    finding = (
        f"A type that is stated at {bins.stated[worst]:.0%} is found {bins.found[worst]:.0%} of the time. "
        f"At {counted(len(codes), 'sample')} ({source}), the accuracy is {found.accuracy[0]:.0%} and "
        f"the Brier score {found.brier[0]:.3f}, against {found.brier[1]:.3f} for plain proportions"
    )
    misjudged = np.average(np.abs(wide.found - wide.stated), weights=wide.effective + 1e-30)
    check = Check.of(
        "reliability", SUBJECT, gaps[worst], limits[worst], finding, advice, WIDEST, effect=misjudged
    )
    return found, check.resting_on(bins.effective[worst])


def continuity(
    names: Sequence[str], grid: Grid, logged: tuple[np.ndarray, np.ndarray, np.ndarray], lookup: Lookup
) -> tuple[Contacts, list[Indicators], list[Check]]:
    """Return the contacts and indicator variograms of the logs and the realizations, with their checks.

    `logged` are the samples' points, codes and holes. Realizations have each block's commonest type, so the
    samples in a block count as their commonest.

    At the samples themselves, realizations agree with them by construction. So each pair of logged blocks is
    also moved sideways, by up to a drill spacing: that keeps its lag and its ground, and leaves the holes.
    """
    types, rng = len(names), np.random.default_rng(0)
    blocks, codes, holes = _by_block(grid, *logged, types, lookup)
    indices = grid.block_indices(blocks)
    centres = grid.to_world(indices)
    classes, adjacent = lag_classes(centres, grid), neighbours(centres)
    spacing = automatic_size(centres, grid.dimension)[0] if len(blocks) else 0.0
    reach, moved = np.append(np.ceil(spacing / np.array(grid.spacing[:2])), 0).astype(int), []
    for pairs in (adjacent, *(each.pairs for each in classes)):
        ends = indices[np.tile(pairs, max(_DRAWS // max(pairs.shape[1], 1), 1))]
        ends = ends + rng.integers(-reach, reach + 1, ends.shape[1:])
        moved.append(grid.block_of(grid.to_world(ends.reshape(-1, 3))))
    drawn, simulated = lookup(np.concatenate(moved)), []
    for own in np.split(drawn, np.cumsum([len(each) for each in moved])[:-1], axis=1):
        own = own.reshape(len(drawn), 2, own.shape[1] // 2)
        simulated.append([contact_shares(each, types) for each in own[:, :, (own[0] >= 0).all(axis=0)]])
    contacts = Contacts(adjacent.shape[1], contact_shares(codes[adjacent], types), np.array(simulated[0]))
    curves, stretches = [], []
    for direction, group in groupby(range(len(classes)), lambda number: classes[number].direction):
        numbers = list(group)
        curve = Indicators(
            direction,
            np.array([classes[n].lag for n in numbers]),
            np.transpose([indicator_variograms(codes[classes[n].pairs], types) for n in numbers]),
            np.stack([np.sum(simulated[n + 1], axis=2) / 2 for n in numbers], axis=2),
        )
        curves.append(curve)
        stretches.append((curve, [holes[classes[n].pairs] for n in numbers[:2]]))
    # A type that few holes cut, or that few miss, has a variogram that rests on those.
    cut = [min(map(scores.effective_samples, (holes[codes == c], holes[codes != c]))) for c in range(types)]
    return contacts, curves, [_check_variograms(names, stretches, cut), _check_contacts(names, contacts)]


def _by_block(
    grid: Grid, points: np.ndarray, codes: np.ndarray, holes: np.ndarray, types: int, lookup: Lookup
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the simulated blocks that hold samples, with the commonest type and one of the holes in each."""
    blocks, first, which = np.unique(grid.block_of(points), return_index=True, return_inverse=True)
    votes = np.bincount(which * types + codes, minlength=len(blocks) * types).reshape(-1, types)
    kept = lookup(blocks)[0] >= 0
    return blocks[kept], votes.argmax(axis=1)[kept], holes[first][kept]


def _check_variograms(
    names: Sequence[str], curves: list[tuple[Indicators, list[np.ndarray]]], cut: Sequence[int]
) -> Check:
    """Check the indicator variograms at the shortest lags, and return the worst type and direction.

    Each curve comes with the holes of its pairs. `cut` is the number of independent samples of each type.
    """
    advice = "The bodies are too smooth or too broken that way. Check the anisotropy, ranges and nugget."
    checks, most = [], 0.0
    for curve, holes in curves:
        lags, pairs = curve.lags[:2], np.array([each.shape[1] for each in holes])
        # Two holes side by side cross a contact at level after level.
        independent = scores.PER_HOLE * np.unique(np.sort(np.hstack(holes), axis=0), axis=1).shape[1]
        logged, drawn = (
            each[:, :2] @ pairs / pairs.sum() for each in (curve.samples, curve.simulated.mean(axis=0))
        )
        sills = np.maximum(curve.samples.max(axis=1), drawn)
        for name, found, simulated, samples, sill in zip(names, logged, drawn, cut, sills, strict=True):
            crossing = min(2 * max(found, simulated) * pairs.sum(), independent)
            most = max(most, count := crossing * samples / max(crossing + samples, 1))
            if count >= _LEAST_PAIRS:
                finding = (
                    f"At lags up to {rounded(lags[-1], 4)} ({curve.direction}), the indicator variogram "
                    f"of {name} is {rounded(simulated, 3)} in the realizations, "
                    f"and {rounded(found, 3)} in the samples"
                )
                # Near 0 a small gap would be a large factor.
                factor = (max(found, simulated) + 0.005) / (min(found, simulated) + 0.005)
                limit = np.exp(0.25 + 2.5 / count**0.5)
                effect = effects.of_variance((found - simulated) / max(sill, 1e-30))
                checks.append(
                    Check.of("indicator_variogram", SUBJECT, factor, limit, finding, advice, effect=effect)
                )
    if not checks:
        return _unjudged(
            "indicator_variogram", "The samples give no variogram", most, "pairs of samples", _LEAST_PAIRS
        )
    return max(checks, key=lambda check: check.value / check.limit)


def _check_contacts(names: Sequence[str], contacts: Contacts) -> Check:
    """Check the share of the contacts that the samples and the realizations do not have in common."""
    logged, drawn = (
        np.triu(each) * contacts.pairs for each in (contacts.samples, contacts.simulated.mean(axis=0))
    )
    gaps, larger = np.abs(drawn - logged), np.maximum(drawn, logged)
    if not larger.any():
        return _unjudged("contacts", "No neighbouring samples differ in type", 0, "contacts")
    i, j = np.unravel_index(gaps.argmax(), gaps.shape)
    finding = (
        f"Of {counted(contacts.pairs, 'pair')} of neighbouring blocks, {names[i]} meets {names[j]} in "
        f"{drawn[i, j]:,.0f} in the realizations, and in {logged[i, j]:,.0f} in the samples"
    )
    advice = "Contacts are too ragged or too smooth, or the wrong types touch. Check the variograms."
    limit = 0.2 + 1.5 * np.sqrt(larger).sum() / larger.sum()
    misplaced = gaps.sum() / contacts.pairs  # The share of neighbouring blocks whose contact is wrong.
    check = Check.of("contacts", SUBJECT, gaps.sum() / larger.sum(), limit, finding, advice, effect=misplaced)
    return check.resting_on(larger.sum(), noun="contacts")


def _unjudged(name: str, finding: str, count: float, noun: str, least: float = LEAST_SAMPLES) -> Check:
    """Return a check that has too little evidence to be judged."""
    check = Check.of(
        name, SUBJECT, np.nan, np.nan, finding, "Judge the geology by its sections.", effect=None
    )
    return check.resting_on(count, least, noun)
