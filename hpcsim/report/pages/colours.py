"""The colours of blocks, which the pictures and the viewer share."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize, to_hex

SPREAD = "cividis"
CLASS_COLOURS = ("#d55e00", "#009e73", "#56b4e9", "#888888")
# Okabe and Ito's.
_ROCKS = ("#56b4e9", "#e69f00", "#009e73", "#f0e442", "#0072b2", "#d55e00", "#cc79a7", "#000000")
_WASTE, _ORE = ("#27408b", "#5b8fc9", "#bfe0f0"), ("#ffe680", "#f98e3c", "#d7301f", "#67001f")


def grade_colours(values: np.ndarray, cutoff: float) -> ScalarMappable | None:
    """Blue below the cutoff, and yellow to red from it on. A few extreme grades do not wash it out."""
    if not len(values := values[np.isfinite(values)]):
        return None
    low, high = np.percentile(values, [1, 99])
    span = max(high - low, abs(high) * 1e-3) or 1.0
    low, high = min(low, cutoff - span / 10), max(high, cutoff + span / 10)
    # Neither side may shrink to a sliver of the bar.
    low, high = max(low, cutoff - 6 * (high - cutoff)), min(high, cutoff + 4 * (cutoff - low))
    steps = max(round(256 * (cutoff - low) / (high - low)), 1)
    low = cutoff - (high - cutoff) * steps / (256 - steps)  # So that the colour changes at the very cutoff.
    sides = ((_WASTE, steps), (_ORE, 256 - steps))
    table = np.vstack([LinearSegmentedColormap.from_list("", own)(np.linspace(0, 1, n)) for own, n in sides])
    return ScalarMappable(Normalize(low, high), ListedColormap(table))


def chance_colours() -> ScalarMappable:
    # The palest end of the map is left out, since it would pass for the grey of empty blocks.
    return ScalarMappable(Normalize(0, 1), ListedColormap(colormaps["magma"](np.linspace(0, 0.9, 50))))


def rock_colours(count: int) -> ScalarMappable:
    many = (
        colormaps["tab20"](np.arange(count)) if count <= 20 else colormaps["turbo"](np.linspace(0, 1, count))
    )
    return code_colours(_ROCKS[:count] if count <= len(_ROCKS) else [*map(to_hex, many)])


def code_colours(colours: Sequence[str]) -> ScalarMappable:
    return ScalarMappable(Normalize(-0.5, len(colours) - 0.5), ListedColormap(colours))
