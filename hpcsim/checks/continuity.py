"""Checks of the samples' and the realizations' variograms against the variogram model."""

from typing import NamedTuple

import numpy as np

from hpcsim.analysis.probes import Probes
from hpcsim.analysis.variograms.curves import VariogramCurve
from hpcsim.checks import effects
from hpcsim.checks.findings import Check, DirectionFindings
from hpcsim.covariance.cells import Cell
from hpcsim.covariance.model import Covariance
from hpcsim.errors import rounded
from hpcsim.geometry.grid import Grid

_AXES = ("major", "minor", "third")
_BLOCK_VARIANCE = 0.5  # A usual share of the sill for the variance of blocks.


def against_samples(
    subject: tuple[str, str], model: Covariance, curves: list[VariogramCurve], count: int
) -> list[Check]:
    """Check the model against the samples' experimental `curves`, over the lags where either still rises.

    Short lags count most. `count` is the number of samples. The list is empty if no lag has enough pairs.
    """
    gaps, weights = [], []
    for curve in curves:
        lags, values, pairs = (each[curve.experimental.pairs >= 10] for each in curve.experimental)
        modelled = model.variogram(lags[:, None] * curve.direction) / model.sill
        values = values / model.sill
        rising = np.minimum(modelled, np.maximum.accumulate(values)) < 0.9
        rising[:2] = True
        gaps.append((np.minimum(values, np.maximum(modelled, 1)) - modelled)[rising])
        weights.append((np.minimum(pairs, count) / np.arange(1, len(pairs) + 1))[rising])
    if not (total := sum(each.sum() for each in weights)):
        return []
    # Within a direction, errors of opposite sign are noise, and cancel.
    misfit = sum(abs(gap @ weight) for gap, weight in zip(gaps, weights, strict=True)) / total
    finding = f"At short lags the samples' variogram is off the model by {misfit:.1%} of the variance"
    advice = "Paste the model from `explore` into the job and move it to the points, or have it fitted."
    limit, effect = 0.1 + 1 / np.sqrt(count), effects.of_variance(misfit / _BLOCK_VARIANCE)
    return [Check.of("variogram", subject, misfit, limit, finding, advice, effect=effect).resting_on(count)]


class Stretch(NamedTuple):
    """The mean of a variogram's points over some lags of one direction, and the model's."""

    title: str
    lags: np.ndarray
    found: float
    expected: float
    pairs: float  # Independent ones, roughly.


_LEAST_PAIRS = 8


def worst_stretch(
    name: str, subject: tuple[str, str], stretches: list[Stretch], slack: float, advice: str
) -> Check:
    """Return the check of the stretch whose points lie farthest from the model, for its number of pairs.

    The gap is the factor between the two, and `slack` is the logarithm of the factor that passes with very
    many pairs. Sound directions do not make up for a wrong one.
    """
    checks, top = [], max((max(each.found, each.expected) for each in stretches), default=0) + 1e-30
    for title, lags, found, expected, count in stretches:
        if count >= _LEAST_PAIRS:
            factor = (max(found, expected) + 1e-30) / (min(found, expected) + 1e-30)
            finding = (
                f"At lags of {rounded(lags[0], 4)} to {rounded(lags[-1], 4)} ({title}), "
                f"the samples' variogram is {rounded(found, 3)}, and the model's {rounded(expected, 3)}"
            )
            limit = np.exp(slack * (1 + 10 / count**0.5))
            effect = effects.of_variance((found - expected) / top)
            checks.append(Check.of(name, subject, factor, limit, finding, advice, effect=effect))
    if checks:
        return max(checks, key=lambda check: check.value / check.limit)
    most = max((each.pairs for each in stretches), default=0)
    unseen = Check.of(
        name, subject, np.nan, np.nan, "The samples give no variogram", "Merge small domains.", effect=None
    )
    return unseen.resting_on(most, _LEAST_PAIRS, "pairs of samples")


def fit_to_points(
    subject: tuple[str, str], model: Covariance, curves: list[VariogramCurve], count: int
) -> Check:
    """Check the model against each third of each experimental curve, at all lags and above the sill too.

    `count` is the number of independent samples.
    """
    stretches = []
    for curve in curves:
        lags, values, pairs = (each[curve.experimental.pairs >= 10] for each in curve.experimental)
        modelled = model.variogram(lags[:, None] * curve.direction)
        for part in filter(len, np.array_split(np.arange(len(lags)), 3)):
            # Near 0 a small gap would be a large factor.
            found, expected = (
                max(np.average(each[part], weights=pairs[part]), 0.1 * model.sill)
                for each in (values, modelled)
            )
            independent = 1 / (2 / pairs[part].sum() + 1 / count)
            stretches.append(Stretch(curve.title, lags[part], found, expected, independent))
    advice = "Look with `explore` for a trend, a zonal anisotropy, or domains that should be split."
    return worst_stretch("variogram_fit", subject, stretches, 0.25, advice)


def direction_title(axis: int, step: np.ndarray, dimension: int) -> str:
    """Return a title such as "major: azimuth 30, dip -10" for a `step` along an axis of the model."""
    east, north, up = (step if step[2] <= 0 else -step) / np.linalg.norm(step)
    title = f"{_AXES[axis]}: azimuth {np.degrees(np.arctan2(east, north)) % 360:.0f}"
    return title + (f", dip {np.degrees(np.arcsin(up)):z.0f}" if dimension == 3 else "")


def against_realizations(
    subject: tuple[str, str],
    model: Covariance,
    probes: Probes,
    field: int,
    grid: Grid,
    cell: Cell | None,
    curves: list[VariogramCurve],
) -> tuple[list[DirectionFindings], list[Check]]:
    """Return the variograms of a Gaussian `field` by direction, and their check against the model.

    Where nodes stand for a `cell`, they are held to the model's average over it. The picture is always of
    points, so there the variogram of cells gains what the model loses in them.
    """
    directions, chances, gaps = [], [], []
    errors: list[float] = []
    unused = list(curves)
    for number, step in enumerate(probes.steps @ grid.node_steps):
        multiples, pairs, simulated = probes.variogram(field, number)
        if not len(multiples):
            continue
        length = float(np.linalg.norm(step))
        smooth = np.linspace(1e-6, multiples[-1], 60)
        line, of_points = (model.variogram(each[:, None] * step) for each in (smooth, multiples))
        expected = cell.variogram(model, multiples[:, None] * step) if cell else of_points
        # Farther out, realizations rightly follow their samples rather than the model.
        if expected[0] < 0.6 * model.sill or not errors:
            errors.append(
                simulated[:, 0].mean() / max(expected[0], 0.01 * model.sill)
                - min(expected[0] / (0.01 * model.sill), 1)
            )
            gaps.append((simulated[:, 0].mean() - expected[0]) / model.sill)
            chances.append(np.sqrt(2 / pairs[0] / len(simulated)))
        alike = [c for c in unused if c.title == "all directions" or abs(c.direction @ step) > 0.94 * length][
            :1
        ]
        unused = [c for c in unused if c.title == "all directions" or not any(c is other for other in alike)]
        seen = alike[0].experimental[:2] if alike else (np.zeros(0), np.zeros(0))
        title = direction_title(number, step, grid.dimension)
        shown = simulated + (of_points - expected)
        directions.append(DirectionFindings(title, smooth * length, line, multiples * length, shown, *seen))
    for curve in (each for each in unused if each.title != "all directions" or not directions):
        directions.append(without_realizations(model, curve))
    if not errors:
        return directions, []
    worst = int(np.abs(errors).argmax())
    finding = f"At the shortest lag the realizations' variogram is {errors[worst]:+.0%} off the model"
    advice = "Check that the variogram fits the samples, widen the search, or try another simulation.method."
    limit, effect = 0.2 + 3 * chances[worst], effects.of_variance(gaps[worst] / _BLOCK_VARIANCE)
    return directions, [
        Check.of("variogram_reproduction", subject, abs(errors[worst]), limit, finding, advice, effect=effect)
    ]


def without_realizations(model: Covariance, curve: VariogramCurve) -> DirectionFindings:
    """Return an experimental curve with its model, for a direction in which no nodes were probed."""
    lags = np.linspace(1e-6, 1, 60) * np.nanmax(curve.experimental.lags, initial=1e-6)
    line = model.variogram(lags[:, None] * curve.direction)
    return DirectionFindings(curve.title, lags, line, np.zeros(0), np.zeros((0, 0)), *curve.experimental[:2])
