"""A drawing as SVG."""

import base64
import io
from html import escape

import numpy as np

from hpcsim.report.drawing.shapes import POINT, Bitmap, Box, Clipped, Drawing, Path, Shape, Words, printable

_UNITS = 720  # SVG units in an inch. They are so fine that places can be whole numbers.
_LEAST_PIXELS = 240  # About this many along each side of a map.
_ANCHORS = {0: "start", 0.5: "middle", 1: "end"}


def as_svg(drawing: Drawing) -> str:
    """Return the text of an SVG file that needs no other file."""
    box = drawing.box
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{box.width:.3f}in" height="{box.height:.3f}in" '
        f'{_viewed(box)} font-family="sans-serif" stroke-linejoin="round"><rect {_placed(box)} fill="white"/>'
        f"{''.join(map(_element, drawing.shapes))}</svg>"
    )


def data_url(kind: str, content: bytes) -> str:
    """Return an address that holds an image of this `kind`, such as png."""
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _element(shape: Shape) -> str:
    match shape:
        case Path():
            return _path(shape)
        case Words():
            return _text(shape)
        case Bitmap():
            if not shape.is_smooth:  # Readers of PDF blur large pixels, so a cell gets several.
                down, across = (max(_LEAST_PIXELS // count, 1) for count in shape.codes.shape)
                shape = shape._replace(codes=shape.codes.repeat(down, axis=0).repeat(across, axis=1))
            shape.image().save(stream := io.BytesIO(), "png", compress_level=3)
            look = "" if shape.is_smooth else ' style="image-rendering:pixelated"'
            address = data_url("png", stream.getvalue())
            return f'<image {_placed(shape.box)} preserveAspectRatio="none"{look} href="{address}"/>'
        case Clipped(box, shapes):
            return f"<svg {_placed(box)} {_viewed(box)}>{''.join(map(_element, shapes))}</svg>"


def _placed(box: Box) -> str:
    return 'x="{}" y="{}" width="{}" height="{}"'.format(*(round(each * _UNITS) for each in box))


def _viewed(box: Box) -> str:
    return 'viewBox="{} {} {} {}"'.format(*(round(each * _UNITS) for each in box))


def _path(path: Path) -> str:
    """Return the SVG element of a path, or nothing if it has no two points to join."""
    places = np.rint(np.nan_to_num(path.points) * _UNITS).astype(np.int64)
    steps = [*map(str, np.diff(places, axis=0).ravel().tolist())]  # They have fewer digits than places.
    ending = "z" if path.fill else ""
    route = "".join(
        "M{} {}l{}{}".format(*places[run.start], " ".join(steps[2 * run.start : 2 * run.stop - 2]), ending)
        for run in path.runs()
        if run.stop - run.start > 1
    )
    look, width = f'fill="{path.fill or "none"}"', path.width * POINT * _UNITS
    if path.stroke:
        look += f' stroke="{path.stroke}" stroke-width="{width:.1f}"'
    if path.dashes:
        look += f' stroke-dasharray="{" ".join(f"{each * width:.0f}" for each in path.dashes)}"'
    return f'<path {look} d="{route}"/>' if route else ""


def _text(words: Words) -> str:
    x, y, size = round(words.x * _UNITS), round(words.y * _UNITS), words.size * POINT * _UNITS
    look = f'font-size="{size:.0f}" text-anchor="{_ANCHORS[words.anchor]}" fill="{words.colour}"'
    if words.is_bold:
        look += ' font-weight="bold"'
    if words.is_turned:
        look += f' transform="rotate(-90 {x} {y})"'
    return f'<text x="{x}" y="{y + round(0.36 * size)}" {look}>{escape(printable(words.text))}</text>'
