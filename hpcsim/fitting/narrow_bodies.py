"""The place of a narrow body among the rock types: ahead of the barren types that form its walls.

A type is modelled as a lens only by its own field, and only against the types that come after it.
"""

import numpy as np

from hpcsim.methods.categories.latent import SignedLogs
from hpcsim.methods.categories.layer_fit import find_layer
from hpcsim.methods.categories.order import down_holes
from hpcsim.methods.categories.sheet_fit import find_sheets

_MOST_CUT = 0.2  # The share of a body's walls that the types which cut it may form, as dykes do.


def ahead_of_walls(
    points: np.ndarray,
    holes: np.ndarray,
    codes: np.ndarray,
    order: list[int],
    barren: list[int],
    finds_layers: bool,
) -> list[int]:
    """Return the `order` with the types that have grades ahead of their barren walls, if they are narrow.

    They are narrow if together they lie on sheets. Barren types that hardly touch them stay ahead, and so
    do layers, if the fit `finds_layers`.
    """
    graded = [code for code in order if code not in barren]
    ahead = [code for code in order[: order.index(graded[-1])] if code in barren] if graded else []
    if not ahead:
        return order
    shares = _shares_of_walls(points, holes, codes, graded)
    if shares[ahead].sum() <= _MOST_CUT:
        return order
    signs = np.where(np.isin(codes, graded), 1, -1)
    if not find_sheets(SignedLogs(points, holes, signs)):
        return order
    cut = 0.0
    for code in ahead:
        place = order.index(code)
        logs = SignedLogs(points, holes, np.where(codes == code, 1, -1)).take(np.isin(codes, order[place:]))
        if not (finds_layers and find_layer(logs)):
            cut += shares[code]
        if cut > _MOST_CUT:
            return [*order[:place], *sorted(order[place:], key=lambda each: each in barren)]
    return order


def _shares_of_walls(points: np.ndarray, holes: np.ndarray, codes: np.ndarray, body: list[int]) -> np.ndarray:
    """Return each type's share of the contacts down the holes between the `body` and the other types."""
    rows = down_holes(points, holes)[0]
    codes, is_in = codes[rows], np.isin(codes[rows], body)
    is_contact = (np.diff(holes[rows]) == 0) & (is_in[1:] != is_in[:-1])
    walls = np.where(is_in[1:], codes[:-1], codes[1:])[is_contact]
    return np.bincount(walls, minlength=int(codes.max()) + 1) / max(len(walls), 1)
