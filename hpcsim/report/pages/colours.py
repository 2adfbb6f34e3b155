"""The colours of blocks, which the pictures and the viewer share."""

from collections.abc import Sequence

import numpy as np

from hpcsim.report.drawing.colour_scale import MOST_COLOURS, ColourScale


def _colours(codes: str) -> list[str]:
    return [f"#{each}" for each in codes.split()]


# Stops along viridis, cividis and magma, which keep their order in grey and to colour-blind readers.
GRADES = _colours("440154 482475 414487 355f8d 2a788e 21918c 22a884 44bf70 7ad151 bddf26 fde725")
SPREAD = _colours("00224e 083370 35456c 4f576c 666970 7d7c78 948e77 aea371 c8b866 e5cf52 fee838")
# The palest end is left out, since it would pass for the grey of empty blocks.
_CHANCES = _colours("000004 140e36 3b0f70 641a80 8c2981 b73779 de4968 f7705c fe9f6d fecf92")
# ColorBrewer's, from blue to red.
CORRELATIONS = _colours("053061 2166ac 4393c3 92c5de d1e5f0 f7f7f7 fddbc7 f4a582 d6604d b2182b 67001f")
CLASS_COLOURS = _colours("d55e00 009e73 56b4e9 888888")
INSIDE_COLOURS = _colours("888888 e69f00")  # For ground that is left, and for ground that is mined.
# Okabe and Ito's for a few rock types, Tableau's for up to twenty, and stops along Turbo for more.
_FEW_ROCKS = _colours("56b4e9 e69f00 009e73 f0e442 0072b2 d55e00 cc79a7 000000")
_MORE_ROCKS = _colours(
    "1f77b4 aec7e8 ff7f0e ffbb78 2ca02c 98df8a d62728 ff9896 9467bd c5b0d5 "
    "8c564b c49c94 e377c2 f7b6d2 7f7f7f c7c7c7 bcbd22 dbdb8d 17becf 9edae5"
)
_RAINBOW = _colours("30123b 4559cb 3e9bfe 19d5cd 46f884 a4fc3c e1dd37 fea431 f05b12 c32503 7a0403")
_WASTE, _ORE = _colours("27408b 5b8fc9 bfe0f0"), _colours("ffe680 f98e3c d7301f 67001f")


def grade_colours(values: np.ndarray, cutoff: float) -> ColourScale | None:
    """Return a scale that is blue below the cutoff and yellow to red from it on, or None without values.

    Its ends follow the 1st and 99th percentiles, so that a few extreme grades do not wash it out.
    """
    if not len(values := values[np.isfinite(values)]):
        return None
    low, high = np.percentile(values, [1, 99])
    span = max(high - low, abs(high) * 1e-3) or 1.0
    low, high = min(low, cutoff - span / 10), max(high, cutoff + span / 10)
    # Neither side may shrink to a sliver of the bar.
    low, high = max(low, cutoff - 6 * (high - cutoff)), min(high, cutoff + 4 * (cutoff - low))
    below = max(round(MOST_COLOURS * (cutoff - low) / (high - low)), 1)
    above = MOST_COLOURS - below
    low = cutoff - (high - cutoff) * below / above  # So that the colour changes at the very cutoff.
    sides = ColourScale.through(_WASTE, low, cutoff, below), ColourScale.through(_ORE, cutoff, high, above)
    return ColourScale(float(low), float(high), np.vstack([each.colours for each in sides]))


def colour_scale(
    stops: Sequence[str], planes: list[np.ndarray], low: float | None = None
) -> ColourScale | None:
    """Return a scale through the colours `stops` for the values of the `planes`, or None if none is finite.

    It runs from `low`, or else the 1st percentile, to the 99th, so that extremes do not wash it out.
    """
    values = np.concatenate([plane[np.isfinite(plane)] for plane in planes])
    if not len(values):
        return None
    for tail in (1, 0):
        least, most = np.percentile(values, [tail, 100 - tail])
        least = least if low is None else low
        if most > least:
            return ColourScale.through(stops, least, most)
    margin = abs(most) / 10 or 1.0
    return ColourScale.through(stops, least - margin if low is None else low, most + margin)


def chance_colours() -> ColourScale:
    """Return the scale of probabilities, from black at 0 to pale orange at 1."""
    return ColourScale.through(_CHANCES, 0, 1, 50)


def rock_colours(count: int) -> ColourScale:
    """Return a scale with a colour of its own for each of `count` rock types or domains."""
    for colours in (_FEW_ROCKS, _MORE_ROCKS):
        if count <= len(colours):
            return code_colours(colours[:count])
    return ColourScale.through(_RAINBOW, -0.5, count - 0.5, min(count, MOST_COLOURS))


def code_colours(colours: Sequence[str]) -> ColourScale:
    """Return a scale that gives the codes 0, 1, 2 and so on these colours."""
    return ColourScale.through(colours, -0.5, len(colours) - 0.5, len(colours))
