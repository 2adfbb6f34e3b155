"""The fit of the signed-distance model of rock types to the logs, with its zone of uncertainty."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hpcsim.analysis.declustering import despiked_scores
from hpcsim.analysis.variograms.classes import CannotFit
from hpcsim.analysis.variograms.fit import quick_covariance
from hpcsim.covariance.model import Covariance
from hpcsim.errors import rounded
from hpcsim.fitting.ground import GeologySetting, some_holes
from hpcsim.fitting.proportions import warn_of_missed_targets
from hpcsim.fitting.sharing import all_fits
from hpcsim.fitting.variography import Variographer
from hpcsim.geometry.ellipsoid import Ellipsoid
from hpcsim.inputs.reading import Inputs
from hpcsim.inputs.rock_types import by_code, logged_types
from hpcsim.job.origin import Key
from hpcsim.job.schema import Job
from hpcsim.journal import Journal, log
from hpcsim.methods import METHODS
from hpcsim.methods.categories import Categories, outline, servo
from hpcsim.methods.categories.anisotropy import (
    Rocks,
    left_out_mistakes,
    pooled,
    shapes_near,
    signed_distances,
)
from hpcsim.methods.categories.band import calibrated_band, within_band
from hpcsim.methods.categories.signed_distances import SignedDistances
from hpcsim.model.grades import SampleSet
from hpcsim.parallel.team import Team
from hpcsim.timing import clock


def relog_signed_distances(ground: GeologySetting, old: Categories, logs: SampleSet) -> SignedDistances:
    """Return the `old` model conditioned on these `logs` alone, with its maps made anew. Collective."""
    assert isinstance(old, SignedDistances)
    rocks, codes = old.rocks, logs.values[:, 0].astype(np.int8)
    # A type that no log has lies as far off as it ever did, and one that all have as deep.
    distances = rocks.distances.max(axis=1)[:, None].repeat(len(logs), axis=1)
    present, own = np.unique(codes, return_inverse=True)
    if len(present) > 1:
        distances[present] = signed_distances(logs.points, own, rocks.anisotropy)
    else:
        distances[present] = rocks.distances[present].min()
    rocks = replace(rocks, points=logs.points, holes=logs.hole_numbers, hole_names=logs.holes)
    return fit_signed_distances(ground, replace(rocks, codes=codes, distances=distances), old)


def fit_signed_distances(
    ground: GeologySetting, rocks: Rocks, old: SignedDistances | None = None
) -> SignedDistances:
    """Krige the distances, map the rock types, and return the model to simulate. Collective.

    An `old` model gives its cutoff, band and gamma, which are then not fitted again.
    """
    job, section, share, barren, targets, journal = (
        ground.job,
        ground.section,
        ground.share,
        ground.barren,
        ground.targets,
        ground.journal,
    )
    names, team = rocks.names, share.team
    distances, signs = outline.krige_distances(rocks, share.grid, share.part.blocks, section.max_samples)
    with clock.phase("kriging"):
        scale, volumes = (
            float(np.median(np.abs(rocks.distances).min(axis=0))),
            share.part.values_of(ground.volumes),
        )
        offsets = np.zeros(len(names), np.float32)
        if section.proportions:
            offsets = servo.steer_model(distances, volumes, targets, scale, team)
        distances += offsets[:, None]
        u, depth = outline.uncertainty(distances, team)
        if old:
            cutoff, band, gamma = old.cutoff, old.band, old.gamma
        else:
            cutoff = outline.knee(u, team) if section.zone_cutoff is None else section.zone_cutoff
            band = team.on_leader(lambda: calibrated_band(rocks, section.max_samples))
            gamma = section.gamma or scale / 2
        # A cutoff that the job gives keeps the zone to itself.
        in_band = section.zone_cutoff is None and within_band(distances, signs, band)
        codes, rivals = outline.outline(rocks, share, distances, (1 - cutoff) * depth, in_band)
        maps = (share.part, u[None]), (share.part, outline.probabilities(distances, gamma))
    settings = METHODS[job.geology_method](), section.max_samples, section.filter
    geology = SignedDistances(
        codes, barren, rivals, *settings, rocks, offsets, cutoff, gamma, band, own_maps=maps
    )
    sizes = team.totals(np.bincount(distances.argmin(axis=0), volumes, len(names)))
    if team.leads:
        _describe(geology, sizes / sizes.sum(), targets, journal, old is None)
    if section.proportions:
        offsets, shares = servo.steer_realizations(
            geology, share, ground.volumes, job.ensemble, targets, scale
        )
        geology = replace(geology, offsets=offsets)
        if team.leads:
            _describe_steering(names, shares, targets, journal)
    return geology


def _describe(
    geology: SignedDistances, shares: np.ndarray, targets: np.ndarray, journal: Journal, is_fitted: bool
) -> None:
    """Log the kriged model's `shares` of the types and its zone, and warn of any missed target."""
    names, zone = geology.rocks.names, f"{geology.zone.count:,} of {geology.active.count:,} blocks"
    journal.note(
        f"Geology: the model is {', '.join(f'{s:.1%} {n}' for n, s in zip(names, shares, strict=True))}"
    )
    if is_fitted:
        journal.note(f"Geology: left-out holes give the distances a band of {rounded(geology.band, 3)}")
    journal.note(f"Geology: at a cutoff of {geology.cutoff:g}, the zone has {zone}")
    warn_of_missed_targets(
        names,
        shares,
        targets,
        journal,
        "The servo system brought {name} to {share:.1%}, not to {target:.1%}.",
        answer="geology.proportions",
        remedy="Check the target in geology.proportions against the logs.",
        topic="The model of the rock types misses its target proportions",
    )


def _describe_steering(
    names: Sequence[str], shares: np.ndarray, targets: np.ndarray, journal: Journal
) -> None:
    """Log the `shares` that the realizations are steered to, and warn of any missed target."""
    listed = ", ".join(f"{share:.1%} {name}" for name, share in zip(names, shares, strict=True))
    journal.note(f"Geology: the servo system steers the realizations to {listed}")
    warn_of_missed_targets(
        names,
        shares,
        targets,
        journal,
        "The realizations will have about {share:.1%} {name}, not {target:.1%}.",
        answer="geology.zone_cutoff",
        remedy="Check the target in geology.proportions, or lower geology.zone_cutoff.",
        topic="The realizations miss the target proportions of the rock types",
    )


_NUGGET = 0.005  # Keeps kriging with a smooth structure stable.


def read_rocks(read: Callable[[], Inputs], team: Team) -> Rocks:
    """Return the logged samples with their signed distances and those distances' variograms. Collective.

    Only rank 0 calls `read`, and the ranks share out the fits.
    """

    def begin() -> tuple[Job, tuple[str, ...], SampleSet]:
        job = (inputs := read()).job
        assert job.geology is not None and inputs.table is not None
        return job, *logged_types(job, job.geology, inputs.table, inputs.grid)

    job, names, samples = team.on_leader(begin)
    section, codes = job.geology, samples.values[:, 0].astype(np.int8)
    assert section is not None
    anisotropy = (
        Ellipsoid.of(section.ranges, section.angles or ())
        if section.ranges
        else _anisotropy(read, team, samples, codes, job.dimension)
    )
    distances = signed_distances(samples.points, codes, anisotropy)
    # Of two types, one distance is the other's negative.
    copies = 2 if len(names) == 2 and not (section.types or section.variogram) else 1
    tasks = [
        partial(_covariance, samples, names, code, distances[code]) for code in range(len(names) // copies)
    ]
    covariances = (*all_fits(tasks, read, team),) * copies
    logged = samples.points, samples.hole_numbers, codes
    return Rocks(names, *logged, anisotropy, distances, covariances, samples.holes)


def _covariance(
    samples: SampleSet, names: tuple[str, ...], code: int, distances: np.ndarray, inputs: Inputs
) -> Covariance:
    """Return the given or fitted covariance of the normal scores of one rock type's `distances`."""
    job, name = inputs.job, names[code]
    assert job.geology is not None
    given = by_code(job, names, "types", job.geology.types)
    own = given[code].variogram if code in given else None
    scores, title = despiked_scores(samples.points, distances)[1], f"Distance to {name}"
    if variogram := own or job.geology.variogram:
        key: Key = ("geology", "types", name, "variogram") if own else ("geology", "variogram")
        scored = replace(samples, values=scores[:, None])
        return Variographer(inputs, title, key, scored, scores, True).covariance(variogram)
    log.info("Geology: fitting the distance to type %d of %d", code + 1, len(names))
    covariance = _fitted(inputs, samples, scores, types=("cubic", "spherical"), nugget=_NUGGET)
    inputs.journal.note(f"{title}: fitted variogram {covariance.describe(job.dimension)}")
    return covariance


def _anisotropy(
    read: Callable[[], Inputs], team: Team, samples: SampleSet, codes: np.ndarray, n: int
) -> Ellipsoid:
    """Return the anisotropy, in `n` dimensions, that best predicts the types in left-out holes. Collective.

    The candidates are the mean shape of the types' indicator variograms, and some shapes near that.
    """

    def indicator(code: int, inputs: Inputs) -> Covariance:
        log.info("Geology: fitting the indicator of type %d of %d", code + 1, len(counts))
        return _fitted(inputs, samples, 1.0 * (codes == code), sill=None)

    def trial(shape: Ellipsoid, _: Inputs) -> int:
        return left_out_mistakes(shape, samples.points, samples.hole_numbers, codes)

    counts = np.bincount(codes)
    tasks = [partial(indicator, code) for code in range(len(counts) if len(counts) > 2 else 1)]
    shapes = shapes_near(pooled(all_fits(tasks, read, team), counts, n), n)
    if team.leads:
        log.info("Geology: trying anisotropies on left-out holes")
    chosen = shapes[int(np.argmin(all_fits([partial(trial, each) for each in shapes], read, team)))]
    if team.leads:
        ranges, angles = list(chosen.radii[:n]), list(chosen.angles[: 3 if n == 3 else 1])
        read().journal.note(f"Geology: fitted anisotropy, ranges = {ranges}, angles = {angles}")
    return chosen


def _fitted(inputs: Inputs, samples: SampleSet, values: np.ndarray, **options: Any) -> Covariance:
    """Return a least-squares covariance of the `values`, from a subset of the holes if there are many."""
    if np.ptp(values[rows := some_holes(samples.points, samples.hole_numbers)]):
        samples, values = samples.take(rows), values[rows]
    try:
        return quick_covariance(samples.points, values, samples.named_holes, inputs.grid.dimension, **options)
    except CannotFit as error:
        remedy = "Give geology.ranges and geology.variogram."
        raise inputs.job.refuse(("geology",), f"the geology cannot be fitted: {error}", remedy) from None
