"""Windows: boxes of blocks, as slices along z, y and x."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod

Window = tuple[slice, ...]


def shape_of(window: Window) -> tuple[int, ...]:
    return tuple(along.stop - along.start for along in window)


def whole(shape: Sequence[int]) -> Window:
    return tuple(slice(0, length) for length in shape)


def boxes(window: Window, shape: Sequence[int]) -> Iterator[Window]:
    """Cut `window` into boxes of at most `shape`."""
    return product(
        *(
            [slice(low, min(low + size, along.stop)) for low in range(along.start, along.stop, size)]
            for along, size in zip(window, shape, strict=True)
        )
    )


def slabs(window: Window, most: int) -> Iterator[Window]:
    """Cut `window` into runs of at most `most` blocks that follow each other with x fastest."""
    shape = shape_of(window)
    return boxes(window, [max(most // prod(shape[axis + 1 :]), 1) for axis in range(3)])
