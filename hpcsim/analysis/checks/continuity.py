"""The model's variogram against the samples', and the realizations' against the model."""

import numpy as np

from hpcsim.analysis.checks.probes import Probes
from hpcsim.analysis.checks.results import Check, Direction
from hpcsim.analysis.variograms.curves import Curve
from hpcsim.covariance.blocks import Spread
from hpcsim.covariance.model import Covariance
from hpcsim.geometry.grid import Grid

_AXES = ("major", "minor", "third")


def against_samples(
    subject: tuple[str, str], model: Covariance, curves: list[Curve], count: int
) -> list[Check]:
    """The misfit counts where either variogram still rises, and the short lags most."""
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
    finding = f"At short lags the samples' variogram is off the model by {misfit:.2f} of the sill"
    advice = "Check the ranges, angles and nugget with `hpcsim explore`, or leave the variogram to be fitted."
    return [Check.of("variogram", subject, misfit, 0.1 + 1 / np.sqrt(count), finding, advice)]


def against_realizations(
    subject: tuple[str, str],
    model: Covariance,
    probes: Probes,
    field: int,
    grid: Grid,
    block: Grid | None,
    curves: list[Curve],
) -> tuple[list[Direction], list[Check]]:
    """For direct blocks, `block` has the nodes over which the model is averaged."""
    directions, chances = [], []
    errors: list[float] = []
    unused = [] if block else list(curves)
    for number, step in enumerate(probes.steps @ grid.node_steps):
        multiples, pairs, simulated = probes.variogram(field, number)
        if not len(multiples):
            continue
        length = float(np.linalg.norm(step))
        smooth = np.linspace(1, multiples[-1], 60) if block else np.linspace(1e-6, multiples[-1], 60)
        line, expected = (_variogram(model, each[:, None] * step, block) for each in (smooth, multiples))
        # Farther out, realizations rightly follow their samples rather than the model.
        if expected[0] < 0.6 * model.sill or not errors:
            errors.append(
                simulated[:, 0].mean() / max(expected[0], 0.01 * model.sill)
                - min(expected[0] / (0.01 * model.sill), 1)
            )
            chances.append(np.sqrt(2 / pairs[0] / len(simulated)))
        alike = [c for c in unused if c.title == "all directions" or abs(c.direction @ step) > 0.94 * length][
            :1
        ]
        unused = [c for c in unused if c.title == "all directions" or not any(c is other for other in alike)]
        seen = alike[0].experimental[:2] if alike else (np.zeros(0), np.zeros(0))
        east, north, up = (step if step[2] <= 0 else -step) / length
        title = f"{_AXES[number]}: azimuth {np.degrees(np.arctan2(east, north)) % 360:.0f}"
        title += f", dip {np.degrees(np.arcsin(up)):z.0f}" * (grid.dimension == 3)
        directions.append(Direction(title, smooth * length, line, multiples * length, simulated, *seen))
    for curve in (each for each in unused if each.title != "all directions" or not directions):
        lags = np.linspace(1e-6, 1, 60) * np.nanmax(curve.experimental.lags, initial=1e-6)
        line, none = model.variogram(lags[:, None] * curve.direction), np.zeros((0, 0))
        directions.append(Direction(curve.title, lags, line, np.zeros(0), none, *curve.experimental[:2]))
    if not errors:
        return directions, []
    worst = int(np.abs(errors).argmax())
    finding = f"At the shortest lag the realizations' variogram is {errors[worst]:+.0%} off the model"
    advice = "The model may not fit the samples, the search may be too small, or the method too smooth."
    limit = 0.2 + 3 * chances[worst]
    return directions, [
        Check.of("variogram_reproduction", subject, abs(errors[worst]), limit, finding, advice)
    ]


def _variogram(model: Covariance, lags: np.ndarray, block: Grid | None) -> np.ndarray:
    if block is None:
        return model.variogram(lags)
    gaps = Spread.of(block).to_block.astype(float)
    return np.array([(model(gaps[:3].T) - model(lag + gaps[:3].T)) @ gaps[3] for lag in lags])
