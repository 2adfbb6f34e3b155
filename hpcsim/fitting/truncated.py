"""The fit of truncated Gaussian rock types: their order, and a latent field for each but the oldest."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hpcsim.analysis import declustering
from hpcsim.analysis.variograms.classes import CannotFit
from hpcsim.analysis.variograms.fit import quick_covariance, significant
from hpcsim.covariance.model import Covariance
from hpcsim.errors import counted
from hpcsim.fitting.ground import GeologySetting, some_holes
from hpcsim.fitting.narrow_bodies import ahead_of_walls
from hpcsim.fitting.proportions import warn_of_missed_targets
from hpcsim.geometry.ellipsoid import Ellipsoid
from hpcsim.geometry.guides import Guide
from hpcsim.inputs.reading import Inputs
from hpcsim.inputs.rock_types import by_code, code_of, logged_types
from hpcsim.inputs.wireframes import check_place, read_solid
from hpcsim.job.schema import Geology
from hpcsim.journal import log
from hpcsim.kriging.search import nearest, place_keys
from hpcsim.methods import METHODS
from hpcsim.methods.categories import Categories, chances, latent_fit
from hpcsim.methods.categories.caution import cautious
from hpcsim.methods.categories.latent import LatentSampler, SignedLogs, Sites
from hpcsim.methods.categories.layer_fit import find_layer, nearest_to_contact
from hpcsim.methods.categories.lens_fit import LensFit
from hpcsim.methods.categories.order import order_by_contacts
from hpcsim.methods.categories.sheet_fit import find_sheets
from hpcsim.methods.categories.trends import Lenses, Slope
from hpcsim.methods.categories.truncated import PILOTS, Fork, Logged, TruncatedGaussian, pilots_of
from hpcsim.model.grades import SampleSet
from hpcsim.timing import clock

# The weights that are tried for a type's wireframes, against a residual of variance 1.
_WEIGHTS = (0.5, 1.0, 1.5, 2.0, 3.0, 4.5, 7.0, 10.0, 15.0, 25.0, 40.0)
_LEAST_GAIN = 0.001  # The share of the surprise at left-out holes that a guide must remove.


@dataclass(frozen=True, eq=False)
class RockEvidence:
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

    def weights_of(self, rows: np.ndarray) -> np.ndarray:
        """Return the declustered weights of these samples, raised a little so that none is 0."""
        return self.weights[rows] + 1e-3 / len(rows)


def read_evidence(inputs: Inputs) -> RockEvidence:
    """Read the logs, wireframes and given variograms of the rock types, and settle their order."""
    job, journal, section, grid = inputs.job, inputs.journal, inputs.job.geology, inputs.grid
    assert section is not None and inputs.table is not None
    names, rows = logged_types(job, section, inputs.table, grid)
    samples = Logged(names, rows.points, rows.hole_numbers, rows.values[:, 0].astype(np.int8), rows.holes)
    solids = defaultdict(list)
    for number, each in enumerate(section.interpretation):
        code = code_of(job, names, ("geology", "interpretation", number), each.domain)
        solids[code].append(read_solid(each.file, each.element, journal, grid))
        check_place(solids[code][-1], each.file, grid)
    order = _order(inputs, section, samples, [*solids], rows.named_holes is not None)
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
            remedy="Remove it from geology.types, or change geology.order.",
        )
    for code in order[:-1]:
        if variogram := (own[code].variogram if code in own else None) or section.variogram:
            given[code] = Covariance.from_table(variogram.model_dump()).unit
    if section.ranges and len(given) == len(order) - 1:
        journal.warn(
            "Every field's variogram is given, so geology.ranges and any angles have no effect.",
            affects=(),
            answer="geology.ranges",
            remedy="Remove geology.ranges and geology.angles.",
        )
    is_near = declustering.near_ground(samples.points, inputs.categories.active)
    weights = declustering.automatic_weights(
        samples.points, grid.dimension, declustering.samples_to_decluster(is_near, rows.values)
    )[0]
    guides = {code: Guide(tuple(each), samples.points) for code, each in solids.items()}
    return RockEvidence(samples, weights, rows.named_holes is not None, order, given, guides)


def _order(
    inputs: Inputs, section: Geology, samples: Logged, guided: list[int], has_holes: bool
) -> list[int]:
    """Return the codes of the rock types, youngest first.

    Those of `geology.order` come first, and the contacts order the rest. If any of those is not `guided` by a
    wireframe, the last such type is the oldest. A narrow body comes ahead of its barren walls.
    """
    job, names = inputs.job, samples.names
    given = [code_of(job, names, ("geology", "order"), name) for name in section.order]
    if len(set(given)) < len(given):
        raise job.refuse(("geology", "order"), "a rock type is listed twice", "List each once.")
    rest = [
        code
        for code in order_by_contacts(samples.points, samples.holes, samples.codes, len(names))
        if code not in given
    ]
    barren = [code_of(job, names, ("geology", "barren"), name) for name in section.barren]
    if has_holes and job.dimension == 3 and not section.variogram and len(names) > 2:
        rest = ahead_of_walls(samples.points, samples.holes, samples.codes, rest, barren, not section.ranges)
    oldest = [code for code in rest if code not in guided][-1:]
    return [*given, *(code for code in rest if code not in oldest), *oldest]


def fit_truncated(ground: GeologySetting, evidence: RockEvidence) -> TruncatedGaussian:
    """Fit the types' fields, and map the types. Collective."""
    names, order, leads = evidence.names, evidence.order, ground.share.team.leads

    def fitted(number: int) -> Fork:
        if leads:
            log.info(
                "Geology: fitting field %d of %d, for %s", number + 1, len(order) - 1, names[order[number]]
            )
        return _fork(ground, evidence, number)

    geology, shares = _mapped(ground, evidence.samples, order, fitted)
    if leads:
        _describe_fields(ground, evidence, geology)
        _describe_shares(ground, geology, shares)
    return geology


def relog_truncated(ground: GeologySetting, old: Categories, logs: SampleSet) -> TruncatedGaussian:
    """Condition the `old` model's fields on these `logs` alone, and map the types anew. Collective."""
    assert isinstance(old, TruncatedGaussian)
    samples = Logged(old.names, logs.points, logs.hole_numbers, logs.values[:, 0].astype(np.int8), logs.holes)
    geology, shares = _mapped(ground, samples, old.order, partial(_on_logs, ground, old, samples))
    if ground.share.team.leads:
        _warn_of_broken_layers(ground, geology)
        _describe_shares(ground, geology, shares)
    return geology


def _mapped(
    ground: GeologySetting, samples: Logged, order: list[int], fork_of: Callable[[int], Fork]
) -> tuple[TruncatedGaussian, np.ndarray]:
    """Make each type's latent field with `fork_of`, and map the types. Return the model and their shares.

    It is collective: the ranks share out the fields, and then the blocks.
    """
    section, share, team = ground.section, ground.share, ground.share.team
    own = {number: fork_of(number) for number in range(team.rank, len(order) - 1, team.size)}
    every = {number: fork for some in team.all_gather(own) for number, fork in some.items()}
    volumes, forks = share.part.values_of(ground.volumes).astype(np.int64), [every[n] for n in sorted(every)]
    with clock.phase("kriging"):
        found = chances.outline(
            samples, forks, order[-1], share, volumes, ground.targets, section.max_samples
        )
    settings, maps = (
        (METHODS[ground.job.geology_method](), section.max_samples, section.filter),
        ((share.part, found.chances),),
    )
    geology = TruncatedGaussian(
        found.codes, ground.barren, found.rivals, *settings, samples, found.forks, order[-1], own_maps=maps
    )
    return geology, found.shares


def _fork(ground: GeologySetting, evidence: RockEvidence, number: int) -> Fork:
    """Fit one type's field, and draw its values at the samples."""
    samples, code = evidence.samples, evidence.order[number]
    rows = samples.rows_from(evidence.order[number:])
    fork, sites = _layer(ground, evidence, code, rows) or _body(ground, evidence, code, rows)
    fork = _with_draws(ground, fork, sites, samples.names[code])
    if guide := evidence.guides.get(code):
        fork = _guided(fork, sites, guide, evidence.weights_of(rows))
    return fork


def _with_draws(ground: GeologySetting, fork: Fork, sites: Sites, name: str) -> Fork:
    """Return a rock type's latent field, with its values drawn at the samples for pilots and realizations."""
    sampler, ensemble = LatentSampler(sites, fork.covariance, fork.means), ground.job.ensemble
    values = sampler.draw(ensemble.key("latent values", name.casefold()), range(ensemble.realizations))
    return replace(fork, pilots=pilots_of(sampler), values=values)


def _on_logs(ground: GeologySetting, old: TruncatedGaussian, samples: Logged, number: int) -> Fork:
    """Return the latent field `number` of the `old` rock types, conditioned on these `samples` instead."""
    fork, rows = old.forks[number], samples.rows_from(old.order[number:])
    if isinstance(fork.trend, Slope):
        side = int(np.sign(fork.trend.gradient[2]))
        closest, pairs, gaps = nearest_to_contact(samples.logs(fork.code, rows), side)
        rows = rows[np.sort(np.delete(closest, np.append(pairs[gaps <= 0], pairs[gaps <= 0] + 1)))]
    logs, means = samples.logs(fork.code, rows), fork.prior(samples.points[rows])
    unseen = None
    if fork.unseen is not None:  # No new hole has shaped the trend.
        places = place_keys(logs.points), place_keys(old.samples.points[fork.rows])
        unseen, (_, now, before) = means.copy(), np.intersect1d(*places, return_indices=True)
        unseen[now] = fork.unseen[before]
    guide = fork.guide and Guide(fork.guide.solids, samples.points)
    fork = replace(fork, rows=rows, means=means, unseen=unseen, guide=guide, steering=None)
    if not len(rows):
        none = np.zeros((0, PILOTS), np.float32), np.zeros((0, ground.job.ensemble.realizations), np.float32)
        return replace(fork, pilots=none[0], values=none[1])
    sites = Sites.of(logs, fork.covariance).settled(fork.covariance, means)
    return _with_draws(ground, fork, sites, samples.names[fork.code])


def _warn_of_broken_layers(ground: GeologySetting, geology: TruncatedGaussian) -> None:
    """Warn of holes in which a type that was fitted as a layer lies on the wrong side of its contact."""
    samples = geology.samples
    for number, fork in enumerate(geology.forks):
        holes = np.setdiff1d(
            samples.holes[samples.rows_from(geology.order[number:])], samples.holes[fork.rows]
        )
        if len(holes):
            name = samples.names[fork.code]
            ground.journal.warn(
                f"{name} was fitted as a layer with one contact, and lies on the other side of the older "
                f"types in {counted(len(holes), 'hole')}, which that contact leaves out.",
                subject=name,
                affects=("tonnage", "metal"),
                effect=len(holes) / len(np.unique(samples.holes)),
                remedy="Check the logs, or run the job again with all the samples.",
                topic="New logs contradict a rock type that was fitted as a layer",
            )


def _may_have_trend(ground: GeologySetting, evidence: RockEvidence, code: int) -> bool:
    """Return whether a type's field may have a trend: it needs holes in 3-D, and no given variogram."""
    return evidence.has_holes and ground.job.dimension == 3 and code not in evidence.given


def _layer(
    ground: GeologySetting, evidence: RockEvidence, code: int, rows: np.ndarray
) -> tuple[Fork, Sites] | None:
    """Return the field and the settled sites of a type that is a layer in every hole."""
    if not _may_have_trend(ground, evidence, code) or ground.section.ranges or code in evidence.guides:
        return None
    if not (layer := find_layer(evidence.samples.logs(code, rows))):
        return None
    logs = evidence.samples.logs(code, rows := rows[layer.rows])
    fork = Fork(code, layer.covariance, 0.0, 0.0, rows, layer.slope.at(logs.points), trend=layer.slope)
    return fork, Sites.of(logs, fork.covariance).settled(fork.covariance, fork.means)


def _body(ground: GeologySetting, evidence: RockEvidence, code: int, rows: np.ndarray) -> tuple[Fork, Sites]:
    """Return the field and the settled sites of a type of any shape."""
    from scipy.special import ndtri

    job, section, logs = ground.job, ground.section, evidence.samples.logs(code, rows)
    share = _share(logs, weights := evidence.weights_of(rows))
    level, keeps_shape = float(ndtri(share)), bool(section.ranges)
    means = np.full(len(rows), level)
    if covariance := evidence.given.get(code):
        sites = Sites.of(logs, covariance).settled(covariance, means)
        return Fork(code, covariance, level, 0.0, rows, means), sites
    start = _start(logs, section, evidence.has_holes, job.dimension)
    shape = latent_fit.fit_to_pairs(logs, -level, start, job.dimension, keeps_shape)
    sites = Sites.of(logs, shape.covariance)
    if _may_have_trend(ground, evidence, code) and (found := find_sheets(logs)):
        test = latent_fit.HoleTest(sites, found.is_stray)
        if best := LensFit(test, found, share, weights).best(shape, level, keeps_shape):
            (trend, means, unseen), covariance = best[0], best[1].covariance
            fork = Fork(code, covariance, 0.0, 0.0, rows, means, trend=trend, unseen=unseen)
            return fork, test.sites.settled(covariance, means)
    test = latent_fit.HoleTest(sites)
    shape = latent_fit.tuned_on_holes(test, shape, means, keeps_shape)
    fork = Fork(code, shape.covariance, level, 0.0, rows, means)
    if evidence.has_holes and not keeps_shape:
        fork = replace(
            fork, covariance=cautious(fork, shape, evidence.samples, section.max_samples).covariance
        )
    return fork, test.sites.settled(fork.covariance, means)


def _guided(fork: Fork, sites: Sites, guide: Guide, weights: np.ndarray) -> Fork:
    """Return a latent field with the weight for its wireframes that best predicts left-out holes, if any.

    The covariance stays as the logs alone have fitted it, so a snapped wireframe cannot make it smoother.
    """
    test, levels = latent_fit.HoleTest(sites), guide.at(sites.logs.points)
    share = _share(sites.logs, weights)
    constants = {weight: latent_fit.level_for(share, weight * levels, weights) for weight in _WEIGHTS}
    scores = {each: test.surprise(fork.covariance, constants[each] + each * levels, 8) for each in _WEIGHTS}
    weight = min(scores, key=scores.__getitem__)
    unguided = test.surprise(fork.covariance, fork.means, 14, fork.unseen)
    if (levels > 0).any() and scores[weight] < (1 - _LEAST_GAIN) * unguided:
        return replace(fork, weight=weight, guide=guide, level=constants[weight])
    return fork


def _share(logs: SignedLogs, weights: np.ndarray) -> float:
    """Return the weighted share of the `logs` that have the type, kept a little away from 0 and 1."""
    return float(np.average(logs.signs > 0, weights=weights).clip(1e-3, 1 - 1e-3))


def _start(logs: SignedLogs, section: Geology, has_holes: bool, dimension: int) -> Ellipsoid:
    """Return a first guess at a latent field's ranges, from the variogram of its type's indicator."""
    try:
        some = logs.take(some_holes(logs.points, logs.holes))
        indicator, holes = 1.0 * (some.signs > 0), some.holes if has_holes else None
        found = quick_covariance(some.points, indicator, holes, dimension, sill=None).ellipsoid()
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


def _describe_fields(ground: GeologySetting, evidence: RockEvidence, geology: TruncatedGaussian) -> None:
    """Log each latent field's variogram and trend, and warn of wireframes that got no weight."""
    journal, names = ground.journal, geology.names
    for fork in geology.forks:
        name, how = names[fork.code], "" if fork.code in evidence.given else "fitted "
        is_layer = isinstance(fork.trend, Slope)
        variogram = fork.covariance.describe(2 if is_layer else ground.job.dimension)
        journal.note(f"Field of {name}: {how}variogram {variogram}")
        if is_layer:
            journal.note(f"Field of {name}: it is a layer in every hole, so its contact is one surface")
        elif isinstance(fork.trend, Lenses):
            sheets = counted(len(fork.trend.sheets), "sheet")
            journal.note(
                f"Field of {name}: its intercepts lie on {sheets}, and its share falls away from there"
            )
        if fork.weight:
            journal.note(
                f"Field of {name}: its wireframes weigh {fork.weight:g}, in half of the realizations"
            )
        elif fork.code in evidence.guides:
            journal.warn(
                f"The wireframes of {name} do not help to predict left-out holes, and have no weight.",
                affects=(),
                subject=name,
                answer="geology.interpretation",
                remedy="Check the wireframes against the logs, or remove them from geology.interpretation.",
                topic="The wireframes of a rock type are not used",
            )


def _describe_shares(ground: GeologySetting, geology: TruncatedGaussian, shares: np.ndarray) -> None:
    """Log the types' expected `shares` of the volume, and warn of any missed target."""
    journal, names = ground.journal, geology.names
    listed = ", ".join(f"{share:.1%} {name}" for name, share in zip(names, shares, strict=True))
    journal.note(f"Geology: the realizations will have about {listed}")
    journal.note(
        f"Geology: the type is in doubt in {geology.zone.count:,} of {geology.active.count:,} blocks"
    )
    warn_of_missed_targets(
        names,
        shares,
        ground.targets,
        journal,
        "The logs allow about {share:.1%} {name}, not {target:.1%}.",
        answer="geology.proportions",
        remedy="Check the target in geology.proportions against the logs.",
        topic="The realizations miss the target proportions of the rock types",
    )
