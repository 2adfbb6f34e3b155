"""From the samples' logged rock types to an order, and to a latent field for each type but the oldest."""

from collections import defaultdict
from copy import copy
from dataclasses import dataclass

import numpy as np

from hpcsim.analysis import declustering
from hpcsim.analysis.variograms.classes import CannotFit
from hpcsim.analysis.variograms.fit import fit_variogram, significant
from hpcsim.covariance.model import Covariance
from hpcsim.fitting.ground import Ground, some_holes
from hpcsim.geometry.ellipsoid import Ellipsoid
from hpcsim.geometry.guides import Guide
from hpcsim.inputs.reading import Inputs
from hpcsim.inputs.rock_types import by_code, code_of, logged_types
from hpcsim.inputs.wireframes import check_place, read_solid
from hpcsim.job.schema import Geology
from hpcsim.journal import log
from hpcsim.kriging.search import nearest
from hpcsim.methods import METHODS
from hpcsim.methods.categories import chances, latent_fit
from hpcsim.methods.categories.latent import LatentSampler, Logs, Sites
from hpcsim.methods.categories.order import by_contacts
from hpcsim.methods.categories.truncated import Fork, Logged, TruncatedGaussian, pilots_of
from hpcsim.timing import clock

_WEIGHTS = (0.0, 0.5, 1.0, 1.5, 2.0, 3.0)  # Of a guide, against a residual of variance 1.
_LEAST_GAIN = 0.001  # The share of the surprise at left-out holes that a guide must remove.
_ALLOWED_MISS = 0.01


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that is known of the rock types before their fields are fitted. Dictionaries are by code."""

    samples: Logged
    weights: np.ndarray  # [sample]: declustered
    has_holes: bool
    order: list[int]
    given: dict[int, Covariance]
    guides: dict[int, Guide]

    @property
    def names(self) -> tuple[str, ...]:
        return self.samples.names


def read_evidence(inputs: Inputs) -> Evidence:
    job, journal, section, grid = inputs.job, inputs.journal, inputs.job.geology, inputs.grid
    assert section is not None and inputs.table is not None
    names, rows = logged_types(job, section, inputs.table, grid)
    samples = Logged(names, rows.points, rows.hole_numbers, rows.values[:, 0].astype(np.int8))
    solids = defaultdict(list)
    for number, each in enumerate(section.interpretation):
        code = code_of(job, names, ("geology", "interpretation", number), each.domain)
        solids[code].append(read_solid(each.file, each.element, journal, grid))
        check_place(solids[code][-1], each.file, grid)
    order = _order(inputs, section, samples, [*solids])
    journal.note(f"Geology: the order is {', '.join(names[code] for code in order)}, youngest first")
    if order[-1] in solids:
        cause = f"{names[order[-1]]} is the oldest type, which takes what the others leave"
        raise job.refuse(
            ("geology", "interpretation"), cause, "Remove its wireframes, or change geology.order."
        )
    own, given = by_code(job, names, "types", section.types), {}
    if order[-1] in own:
        journal.warn(
            f"{names[order[-1]]} is the oldest type and has no field, so its variogram has no effect.",
            affects=(),
        )
    for code in order[:-1]:
        if variogram := (own[code].variogram if code in own else None) or section.variogram:
            given[code] = Covariance.from_table(variogram.model_dump()).unit
    if section.ranges and len(given) == len(order) - 1:
        journal.warn(
            "Every field's variogram is given, so geology.ranges and any angles have no effect.",
            affects=(),
            answer="geology.ranges",
        )
    is_near = declustering.near_ground(samples.points, inputs.categories.active)
    weights = declustering.automatic_weights(
        samples.points, grid.dimension, declustering.bearing(is_near, rows.values)
    )[0]
    guides = {code: Guide(tuple(each)) for code, each in solids.items()}
    return Evidence(samples, weights, rows.named_holes is not None, order, given, guides)


def _order(inputs: Inputs, section: Geology, samples: Logged, guided: list[int]) -> list[int]:
    """The given types come first. Of the others, one with no wireframe is the oldest, if there is one."""
    job, names = inputs.job, samples.names
    given = [code_of(job, names, ("geology", "order"), name) for name in section.order]
    if len(set(given)) < len(given):
        raise job.refuse(("geology", "order"), "a rock type is listed twice", "List each once.")
    rest = [
        code
        for code in by_contacts(samples.points, samples.holes, samples.codes, len(names))
        if code not in given
    ]
    oldest = [code for code in rest if code not in guided][-1:]
    return [*given, *(code for code in rest if code not in oldest), *oldest]


def fit_truncated(ground: Ground, evidence: Evidence) -> TruncatedGaussian:
    """The ranks share out the forks, and then the blocks. Collective."""
    job, section, share, samples, order = (
        ground.job,
        ground.section,
        ground.share,
        evidence.samples,
        evidence.order,
    )
    team, names, own = share.team, samples.names, {}
    for number in range(team.rank, len(order) - 1, team.size):
        if team.leads:
            log.info(
                "Geology: fitting field %d of %d, for %s", number + 1, len(order) - 1, names[order[number]]
            )
        own[number] = _fork(ground, evidence, number)
    every = {number: fork for some in team.all_gather(own) for number, fork in some.items()}
    volumes, forks = share.part.values_of(ground.volumes).astype(np.int64), [every[n] for n in sorted(every)]
    with clock.phase("kriging"):
        found = chances.outline(
            samples, forks, order[-1], share, volumes, ground.targets, section.max_samples
        )
    settings, maps = (
        (METHODS[job.geology_method](), section.max_samples, section.filter),
        ((share.part, found.chances),),
    )
    geology = TruncatedGaussian(
        found.codes, ground.barren, found.rivals, *settings, samples, found.forks, order[-1], own_maps=maps
    )
    if team.leads:
        _describe(ground, evidence, geology, found.shares)
    return geology


def _fork(ground: Ground, evidence: Evidence, number: int) -> Fork:
    from scipy.special import ndtri

    job, section, samples, code = ground.job, ground.section, evidence.samples, evidence.order[number]
    logs = samples.logs(code, rows := samples.rows_from(evidence.order[number:]))
    weights = evidence.weights[rows] + 1e-3 / len(rows)
    share = float(np.average(logs.signs > 0, weights=weights).clip(1e-3, 1 - 1e-3))
    keeps_shape, covariance, shape = bool(section.ranges), evidence.given.get(code), None
    if covariance is None:
        start = _start(logs, section, evidence.has_holes, job.dimension)
        shape = latent_fit.by_pairs(logs, -ndtri(share), start, job.dimension, keeps_shape)
        covariance = shape.covariance
    test, guide = latent_fit.HoleTest(Sites.of(logs, covariance)), evidence.guides.get(code)
    levels = guide.at(logs.points) if guide else np.zeros(len(rows))
    priors = {
        weight: _mean(share, weight * levels, weights) for weight in (_WEIGHTS if guide else _WEIGHTS[:1])
    }
    scores = {each: test.surprise(covariance, priors[each] + each * levels, 8) for each in priors if guide}
    weight = min(scores, key=scores.__getitem__, default=0.0)
    # The sites settle further with each trial, which alone would favour a guide that no hole has met.
    if weight and scores[weight] > (1 - _LEAST_GAIN) * copy(test).surprise(
        covariance, priors[0] + 0 * levels, 8
    ):
        weight = 0.0
    means = priors[weight] + weight * levels
    if shape:
        covariance = latent_fit.by_holes(test, shape, means, keeps_shape).covariance
    sampler = LatentSampler(test.sites.settled(covariance, means), covariance, means)
    key = job.ensemble.key("latent values", samples.names[code].casefold())
    draws = pilots_of(sampler), sampler.draw(key, range(job.ensemble.realizations))
    return Fork(code, covariance, priors[weight], weight, rows, means, guide if weight else None, *draws)


def _mean(share: float, levels: np.ndarray, weights: np.ndarray) -> float:
    """The constant that puts a field with these `levels` above 0 in this `share` of the ground."""
    from scipy.optimize import brentq
    from scipy.special import ndtr

    return float(brentq(lambda mean: np.average(ndtr(mean + levels), weights=weights) - share, -12, 12))


def _start(logs: Logs, section: Geology, has_holes: bool, dimension: int) -> Ellipsoid:
    """About the latent field's ranges, from the indicator's variogram."""
    try:
        some = logs.take(some_holes(logs.points, logs.holes))
        indicator, holes = 1.0 * (some.signs > 0), some.holes if has_holes else None
        fit = fit_variogram(some.points, indicator, holes, dimension, sill=None, likelihood=False)
        found = fit.covariance.ellipsoid()
    except CannotFit:
        found = Ellipsoid.of([significant(np.ptp(logs.points, axis=0).max() / 2)] * 3)
    radii = 1.5 * np.array(found.radii[:dimension])
    if has_holes and dimension == 3:
        # No pair of holes tells of a shorter range across them, and streaks along the holes would result.
        collars = logs.points[np.unique(logs.holes, return_index=True)[1]] * [1, 1, 0]
        gaps = np.linalg.norm(
            collars - collars[nearest(collars, collars, min(2, len(collars)), np.eye(3))[:, -1]], axis=1
        )
        if radii.max() < (gap := np.median(gaps)):
            found = Ellipsoid.of([gap, gap, radii.max()])
            radii = np.array(found.radii)
    if section.ranges:
        ratios = np.divide(section.ranges, np.exp(np.log(section.ranges).mean()))
        return Ellipsoid.of((ratios * np.exp(np.log(radii).mean())).tolist(), section.angles or ())
    return Ellipsoid.of(radii.tolist(), found.angles)


def _describe(ground: Ground, evidence: Evidence, geology: TruncatedGaussian, shares: np.ndarray) -> None:
    journal, names = ground.journal, geology.names
    for fork in geology.forks:
        name, how = names[fork.code], "" if fork.code in evidence.given else "fitted "
        journal.note(f"Field of {name}: {how}variogram {fork.covariance.describe(ground.job.dimension)}")
        if fork.weight:
            journal.note(f"Field of {name}: left-out holes give its wireframes a weight of {fork.weight:g}")
        elif fork.code in evidence.guides:
            journal.warn(
                f"The wireframes of {name} do not help to predict left-out holes, and have no weight.",
                affects=(),
                subject=name,
            )
    listed = ", ".join(f"{share:.1%} {name}" for name, share in zip(names, shares, strict=True))
    journal.note(f"Geology: the realizations will have about {listed}")
    journal.note(
        f"Geology: the type is in doubt in {geology.zone.count:,} of {geology.active.count:,} blocks"
    )
    for name, share, target in zip(names, shares, ground.targets, strict=True):
        if abs(share - target) > _ALLOWED_MISS:
            journal.warn(
                f"The logs allow about {share:.1%} {name}, not {target:.1%}. Check the target.",
                subject=name,
                answer="geology.proportions",
            )
