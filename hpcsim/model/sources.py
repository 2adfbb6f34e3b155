"""What is known of a source of samples that are not exact."""

from typing import NamedTuple


class Source(NamedTuple):
    """One kind of sample reads `bias` times the true grade, with a relative standard deviation of `error`.

    For values that are Gaussian already, the error is in their own units.
    """

    name: str
    bias: tuple[float, ...]  # [variable]
    error: tuple[float, ...]  # [variable]
    doubt: tuple[float, ...]  # [variable]: the relative standard error of a fitted bias, or 0
