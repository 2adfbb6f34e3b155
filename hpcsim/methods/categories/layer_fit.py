"""The field of a layer: the height over one surface, so that no column has its types in another order."""

from typing import NamedTuple

import numpy as np

from hpcsim.covariance.model import Covariance
from hpcsim.geometry.ellipsoid import Ellipsoid
from hpcsim.kriging.search import shape_keys
from hpcsim.methods.categories.latent import SignedLogs
from hpcsim.methods.categories.latent_fit import Shape
from hpcsim.methods.categories.trends import Slope

_LEAST_CONTACTS, _MOST_CONTACTS = 6, 250
_STEEPEST = 1.0  # The tangent of the contact's dip.
_UPRIGHT = 1e4  # The vertical range over the others, which makes the residual the same all down a column.
_NUGGET = 2e-5  # More would shuffle the nodes at the contact.


class LayerField(NamedTuple):
    """The latent field of a rock type that is a layer: its contact's mean plane, and the relief about it."""

    rows: np.ndarray  # Each hole's sample of either sign that is nearest the contact.
    slope: Slope
    covariance: Covariance


def find_layer(logs: SignedLogs) -> LayerField | None:
    """Return the field of a type that lies above the others in every hole, or below them in every hole.

    There is none unless the contact dips gently, and half the holes cross it.
    """
    for side in (1, -1):
        rows, pairs, gaps = nearest_to_contact(logs, side)
        if len(pairs) >= max(_LEAST_CONTACTS, len(np.unique(logs.holes)) / 2) and (gaps > 0).all():
            contacts = (logs.points[rows[pairs + 1]] + logs.points[rows[pairs]]) / 2
            return _layer(np.sort(rows), contacts, gaps, side)
    return None


def nearest_to_contact(logs: SignedLogs, side: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each hole's row of either sign that is nearest the contact of a layer on this `side`.

    Also return where each pair of one hole begins among those rows, and its gap, which is above 0 if the
    hole has the layer on that side. The side 1 is above the other types, and -1 below them.
    """
    # Each hole's samples in order of sign, and then from the contact outward.
    order = np.lexsort((side * logs.signs * logs.points[:, 2], logs.signs, logs.holes))
    is_first = np.ones(len(order), bool)
    is_first[1:] = (np.diff(logs.holes[order]) != 0) | (np.diff(logs.signs[order]) != 0)
    pairs = np.flatnonzero(np.diff(logs.holes[rows := order[is_first]]) == 0)
    return rows, pairs, side * (logs.points[rows[pairs + 1], 2] - logs.points[rows[pairs], 2])


def _layer(rows: np.ndarray, contacts: np.ndarray, gaps: np.ndarray, side: int) -> LayerField | None:
    """Fit a plane to the `contacts`, which are known to within their `gaps`, and a covariance to the rest."""
    centre = contacts.mean(axis=0)
    local = contacts - centre
    tilt, _, _, spreads = np.linalg.lstsq(local[:, :2], local[:, 2])
    if np.linalg.norm(tilt) > _STEEPEST or spreads[1] <= 0.1 * spreads[0]:
        return None
    some = np.argsort(shape_keys(contacts))[:_MOST_CONTACTS]
    covariance, deviation = _by_likelihood(local[some] * [1, 1, 0], (local @ [*-tilt, 1])[some], gaps[some])
    return LayerField(rows, Slope(centre, side * np.append(-tilt, 1) / deviation), covariance)


def _by_likelihood(plan: np.ndarray, heights: np.ndarray, gaps: np.ndarray) -> tuple[Covariance, float]:
    """Return the covariance of the `heights` over their plane, with a sill of 1, and their deviation."""
    from scipy.linalg import cho_factor, cho_solve
    from scipy.optimize import minimize
    from scipy.special import expit

    lags, extent = (plan[:, None] - plan).reshape(-1, 3), float(np.ptp(plan, axis=0).max())
    noise, usual = np.diag(gaps**2 / 12), np.sqrt(np.mean(heights**2) + np.median(gaps) ** 2 / 12)

    def model(x: np.ndarray) -> tuple[Covariance, float]:
        size, scale, rough, *stretch = x
        ratio, azimuth = np.hypot(*stretch), np.degrees(np.arctan2(*stretch)) / 2
        radii = extent / 2 * np.exp(size + np.array([ratio / 2, -ratio / 2, np.log(_UPRIGHT)]))
        shape = Shape(Ellipsoid.of(radii.tolist(), [azimuth]), expit(2 * rough - 3.5), 0.4, _NUGGET)
        return shape.covariance, usual * np.exp(scale)

    def cost(x: np.ndarray) -> float:
        covariance, deviation = model(x)
        root = cho_factor(deviation**2 * covariance(lags).reshape(noise.shape).astype(float) + noise)
        return float(heights @ cho_solve(root, heights) / 2 + np.log(root[0].diagonal()).sum() + x @ x / 2)

    options = {"maxiter": 20, "ftol": 1e-5, "eps": 1e-3}
    return model(minimize(cost, np.zeros(5), method="L-BFGS-B", bounds=[(-3, 3)] * 5, options=options).x)
