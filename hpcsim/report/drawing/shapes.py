"""The shapes that every picture is made of."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple
from unicodedata import east_asian_width

import numpy as np
from numpy.typing import NDArray
from PIL import Image

POINT = 1 / 72  # In inches.
LETTER_SIZE = 9.0
_TRIM_MARGIN = 0.05  # In inches.
# Widths as shares of the letter size, in DejaVu Sans. The fonts that browsers choose are no wider.
_WIDTHS = dict.fromkeys("fijlrtIJ .,:;'!|/()[]-", 0.37) | dict.fromkeys("mwMW%@\N{HORIZONTAL ELLIPSIS}", 0.97)


class Box(NamedTuple):
    """A rectangle on a sheet, in inches from its top left corner."""

    left: float
    top: float
    width: float
    height: float

    @property
    def right(self) -> float:
        return self.left + self.width

    @property
    def bottom(self) -> float:
        return self.top + self.height


class Path(NamedTuple):
    """Lines through `points` [point, 2], with a gap at each NaN. If it has a `fill`, each run is closed."""

    points: np.ndarray
    stroke: str | None
    fill: str | None = None
    width: float = 0.8
    dashes: Sequence[float] = ()  # The lengths of a dash and a gap, as multiples of the width.

    def runs(self) -> Iterator[slice]:
        """Yield the rows of each unbroken run of points."""
        is_drawn = np.isfinite(self.points).all(axis=1)
        ends = np.flatnonzero(np.diff(is_drawn, prepend=False, append=False)).tolist()
        return map(slice, ends[::2], ends[1::2])


class Words(NamedTuple):
    """One line of text. Its point (x, y) is halfway up the letters.

    `anchor` says where the point lies along the text: 0 is its start, 0.5 its middle and 1 its end.
    """

    x: float
    y: float
    text: str
    size: float = LETTER_SIZE
    anchor: float = 0.5
    colour: str = "black"
    is_bold: bool = False
    is_turned: bool = False  # It then reads upwards.

    @property
    def box(self) -> Box:
        """The rectangle that the text is expected to cover."""
        length, height = text_width(self.text, self.size) * (1.12 if self.is_bold else 1), self.size * POINT
        if self.is_turned:
            return Box(self.x - height / 2, self.y - (1 - self.anchor) * length, height, length)
        return Box(self.x - self.anchor * length, self.y - height / 2, length, height)

    def fitted(self, room: float) -> "Words":
        """Return these words, in smaller letters if they are longer than `room`."""
        return self._replace(size=self.size * min(1.0, room / (text_width(self.text, self.size) or room)))


class Bitmap(NamedTuple):
    """Pixels that fill a box. They are smoothed if they stand for dots, and are sharp if for cells."""

    box: Box
    codes: NDArray[np.uint8]  # [row from the top, column], which index the palette.
    palette: NDArray[np.uint8]  # [code, red or green or blue or opacity]
    is_smooth: bool = False

    def image(self) -> Image.Image:
        """Return the pixels as a Pillow image with a palette."""
        image = Image.fromarray(np.ascontiguousarray(self.codes))
        image.putpalette(self.palette.tobytes(), "RGBA")
        return image


class Clipped(NamedTuple):
    """Shapes of which only the part within a box is seen."""

    box: Box
    shapes: "Sequence[Shape]"


Shape = Path | Words | Bitmap | Clipped


class Drawing(NamedTuple):
    """Shapes from the back to the front, and the white box that holds them all."""

    box: Box
    shapes: Sequence[Shape]

    def trimmed(self) -> "Drawing":
        """Return the drawing without the blank room at its sides, which on a phone would fill the screen."""
        places = [
            each.points[:, 0] if isinstance(each, Path) else [each.box.left, each.box.right]
            for each in self.shapes
        ]
        every = np.concatenate([[self.box.left + self.box.width / 2], *places])
        left, right = float(np.nanmin(every)) - _TRIM_MARGIN, float(np.nanmax(every)) + _TRIM_MARGIN
        return self._replace(box=self.box._replace(left=left, width=right - left))


def text_width(text: str, size: float = LETTER_SIZE) -> float:
    """Return about how many inches a line of text takes, erring on the long side."""
    return size * POINT * sum(_WIDTHS.get(letter) or _usual_width(letter) for letter in text)


def _usual_width(letter: str) -> float:
    return 1.0 if east_asian_width(letter) in "WF" else 0.72 if letter.isupper() else 0.64


def printable(text: str) -> str:
    """Return the text with a space for each character that a picture's file cannot hold."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def joined(runs: np.ndarray) -> np.ndarray:
    """Turn `runs` [run, point, 2] into the points of one path."""
    return np.concatenate([runs, np.full((len(runs), 1, 2), np.nan)], axis=1).reshape(-1, 2)


def rectangle(box: Box, stroke: str | None, fill: str | None = None) -> Path:
    """Return the outline of a box as a path."""
    left, top, right, bottom = box.left, box.top, box.right, box.bottom
    return Path(
        np.array([[left, top], [right, top], [right, bottom], [left, bottom], [left, top]]), stroke, fill
    )
