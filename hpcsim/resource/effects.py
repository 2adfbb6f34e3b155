"""The sizes that warnings give as their effect on a figure."""

# The effect of a fault that may take away a whole figure. An effect of 1 would be read as a factor of two.
NEARLY_ALL = 0.999


def effect_of_ratio(ratio: float) -> float:
    """Return the effect of an error by this positive `ratio`: 3 for both four times and a quarter."""
    return max(ratio, 1 / ratio) - 1
