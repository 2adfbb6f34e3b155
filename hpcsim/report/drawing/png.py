"""A drawing as a PNG file, for the pictures that stand outside a page."""

import pathlib
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.util import find_spec

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from hpcsim.report.drawing.shapes import POINT, Bitmap, Box, Clipped, Drawing, Path, Shape, Words, printable


def write_png(drawing: Drawing, path: pathlib.Path, dots_per_inch: int) -> None:
    """Write a drawing as a PNG file."""
    size = round(drawing.box.width * dots_per_inch), round(drawing.box.height * dots_per_inch)
    canvas = _Canvas(
        Image.new("RGB", size, "white"), np.multiply(drawing.box[:2], dots_per_inch), dots_per_inch
    )
    canvas.draw(drawing.shapes)
    canvas.image.save(path, "png", compress_level=2)


class _Canvas:
    """A Pillow image of part of a sheet. `corner` is the image's top left corner on the sheet, in pixels."""

    def __init__(self, image: Image.Image, corner: np.ndarray, dots_per_inch: int):
        self.image, self.corner, self.scale = image, corner, dots_per_inch
        self.pen = ImageDraw.Draw(image)

    def draw(self, shapes: Sequence[Shape]) -> None:
        """Paint the shapes in order, each over those before it."""
        for shape in shapes:
            match shape:
                case Path():
                    self._path(shape)
                case Words():
                    self._words(shape)
                case Bitmap():
                    left, top, right, bottom = self._pixels(shape.box)
                    rule = Image.Resampling.BOX if shape.is_smooth else Image.Resampling.NEAREST
                    pixels = shape.image().convert("RGBA").resize((right - left, bottom - top), rule)
                    self.image.paste(pixels, (left, top), pixels)
                case Clipped(box, inside):
                    edges = self._pixels(box)
                    part = _Canvas(self.image.crop(edges), self.corner + edges[:2], self.scale)
                    part.draw(inside)
                    self.image.paste(part.image, edges)

    def _pixels(self, box: Box) -> tuple[int, int, int, int]:
        corners = np.multiply([box[:2], (box.right, box.bottom)], self.scale) - self.corner
        left, top, right, bottom = np.rint(corners).astype(int).ravel().tolist()
        return left, top, max(right, left + 1), max(bottom, top + 1)

    def _path(self, path: Path) -> None:
        width = max(round(path.width * POINT * self.scale), 1)
        for run in path.runs():
            if len(points := np.rint(path.points[run] * self.scale - self.corner)) < 2:
                continue
            if path.fill:
                self.pen.polygon(points.ravel().tolist(), path.fill)
                points = np.vstack([points, points[0]])
            for line in _dashed(points, np.multiply(path.dashes, width)) if path.dashes else [points]:
                if path.stroke:
                    self.pen.line(line.ravel().tolist(), path.stroke, width)

    def _words(self, words: Words) -> None:
        text, size = printable(words.text), max(round(words.size * POINT * self.scale), 1)
        font = _font(size, words.is_bold)
        mask = Image.new("L", (int(font.getlength(text)) + 2, 2 * size))
        ImageDraw.Draw(mask).text((0, 1.36 * size), text, 255, font, anchor="ls")
        shift = np.array([words.anchor * mask.width, size])
        if words.is_turned:
            mask, shift = mask.rotate(90, expand=True), np.array([size, (1 - words.anchor) * mask.width])
        left, top = np.multiply((words.x, words.y), self.scale) - self.corner - shift
        self.image.paste(words.colour, (round(left), round(top)), mask)


def _dashed(points: np.ndarray, pattern: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the ends [2, 2] of each dash along a line, from the lengths of a dash and a gap."""
    along = np.append(0, np.hypot(*np.diff(points, axis=0).T).cumsum())
    for start in np.arange(0, along[-1], pattern.sum()):
        yield np.transpose([np.interp([start, start + pattern[0]], along, each) for each in points.T])


@cache
def _font(size: int, is_bold: bool) -> ImageFont.FreeTypeFont:
    """Return DejaVu Sans. A cluster's nodes may have no fonts, so it is matplotlib's copy."""
    package = find_spec("matplotlib")  # To import it would take longer than the picture.
    assert package and package.origin
    name = "DejaVuSans-Bold.ttf" if is_bold else "DejaVuSans.ttf"
    file = pathlib.Path(package.origin).with_name("mpl-data") / "fonts" / "ttf" / name
    return ImageFont.truetype(str(file), size, layout_engine=ImageFont.Layout.BASIC)
