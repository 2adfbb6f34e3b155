"""Thousands of dots as one bitmap, whose size does not depend on their number."""

import numpy as np
from numpy.typing import NDArray
from PIL.ImageColor import getrgb

from hpcsim.report.drawing.colour_scale import BLACK, CLEAR
from hpcsim.report.drawing.shapes import POINT, Bitmap, Box

_PIXELS_PER_INCH = 208  # Twice the page's, so that edges look smooth.
_MOST_LAYERS = 7  # More dots than this on one pixel make it no darker.


def plain_dots(box: Box, shares: np.ndarray, size: float, colour: str, opacity: float) -> Bitmap:
    """Draw dots of one colour, at `shares` [dot, 2] of the box's width and height from its bottom left."""
    shape, pixels, _, _ = _covered(box, shares, size)
    layers = _MOST_LAYERS if opacity < 1 else 1
    codes = np.zeros(shape, np.uint8)
    if opacity < 1:
        codes.ravel()[:] = np.bincount(pixels.ravel(), minlength=codes.size).clip(max=layers)
    else:
        codes.ravel()[pixels] = 1
    palette = [(*getrgb(colour), round(255 * (1 - (1 - opacity) ** count))) for count in range(layers + 1)]
    return _bitmap(box, codes, np.array(palette, np.uint8))


def coloured_dots(
    box: Box,
    shares: np.ndarray,
    size: float,
    codes: NDArray[np.uint8],
    palette: NDArray[np.uint8],
    edge: float,
) -> Bitmap:
    """Return a bitmap of dots in the colours of their `codes`. Later dots hide earlier ones.

    The dots lie at `shares` of the box, as in `plain_dots`. `size` and their black `edge` are in points.
    """
    shares, codes = shares[codes != CLEAR], codes[codes != CLEAR]
    shape, pixels, is_shown, radii = _covered(box, shares, size + edge)
    image = np.full(shape, CLEAR, np.uint8)
    is_edge = radii > (size - edge) / 2 if edge else np.zeros(len(radii), bool)
    image.ravel()[pixels.ravel()] = np.where(is_edge, np.uint8(BLACK), codes[is_shown, None]).ravel()
    return _bitmap(box, image, palette)


def _covered(
    box: Box, shares: np.ndarray, size: float
) -> tuple[tuple[int, int], np.ndarray, np.ndarray, np.ndarray]:
    """Return the bitmap's shape, the pixels [dot, pixel] of the dots in the box, and which those are.

    The last array has the distance of each of a dot's pixels from its centre, in points. The bitmap has
    a border, so that no dot runs off it.
    """
    radius = max(size * POINT * _PIXELS_PER_INCH / 2, 1.0)
    border = int(radius) + 1
    down, across = np.indices((2 * border + 1,) * 2).reshape(2, -1) - border
    is_inside = (radii := np.hypot(down, across)) <= radius
    height, width = _size_of(box)
    is_shown = (abs(shares - 0.5) <= 0.5).all(axis=1)
    columns, rows = (abs(shares[is_shown] - [0, 1]) * [width, height]).astype(np.int64).T + border
    shape = height + 2 * border + 1, width + 2 * border + 1
    pixels = (rows * shape[1] + columns)[:, None] + (down * shape[1] + across)[is_inside]
    return shape, pixels, is_shown, radii[is_inside] / (POINT * _PIXELS_PER_INCH)


def _bitmap(box: Box, codes: NDArray[np.uint8], palette: NDArray[np.uint8]) -> Bitmap:
    """Return the `codes` as a bitmap that fills the box, without the border that `_covered` adds."""
    height, width = _size_of(box)
    border = (len(codes) - height) // 2
    return Bitmap(box, codes[border : border + height, border : border + width], palette, is_smooth=True)


def _size_of(box: Box) -> tuple[int, int]:
    """Return the height and the width of a panel's box in pixels."""
    return max(round(box.height * _PIXELS_PER_INCH), 1), max(round(box.width * _PIXELS_PER_INCH), 1)
