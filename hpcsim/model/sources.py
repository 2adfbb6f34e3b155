"""What is known of a source of samples that are not exact."""

from typing import NamedTuple


class Source(NamedTuple):
    """A source of inexact samples, which read `bias` times the true grade, with a relative `error`.

    That error is a standard deviation. For values that are Gaussian already, the error is in their own units.
    """

    name: str
    bias: tuple[float, ...]  # [variable]
    error: tuple[float, ...]  # [variable]
    doubt: tuple[float, ...]  # [variable]: the relative standard error of a fitted bias, or 0
