"""About how far the gap that a check finds moves the ore's tonnes, grade and metal.

The factors are those of lognormal grades with a cutoff at their median. The ore's grade is then 2 Φ(s) times
the mean, where s is the deviation of the logarithms, and the factors change little for s from 0.6 to 1.2.
"""

from statistics import NormalDist

_PER_VARIANCE = 0.14  # The change in the ore's grade, for a change of all of the blocks' variance.
_PER_CORRELATION = 0.4  # The change in the ore's second grade, for a change of 1 in their correlation.


def of_variance(share: float) -> float:
    """Return the share by which the ore's grade moves, if the blocks' variance is wrong by this `share`."""
    return _PER_VARIANCE * abs(share)


def of_correlation(gap: float) -> float:
    """Return the share by which a second grade of the ore moves, if a correlation is wrong by this `gap`."""
    return _PER_CORRELATION * abs(gap)


def of_coverage(stated: float, found: float) -> float:
    """Return the share by which a range must change, if it claims a `stated` chance and has that `found`."""
    claimed, held = (NormalDist().inv_cdf(0.5 + min(max(each, 0.02), 0.98) / 2) for each in (stated, found))
    return abs(claimed / held - 1)
