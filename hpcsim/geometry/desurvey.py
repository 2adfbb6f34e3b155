"""The path of a drill hole, by minimum curvature."""

import numpy as np


def directions(azimuths: np.ndarray, dips: np.ndarray) -> np.ndarray:
    """Return the unit vector [station, 3] along a drill hole at each survey station.

    Azimuths are in degrees clockwise from north, and dips in degrees below the horizontal.
    """
    azimuth, dip = np.radians(azimuths), np.radians(dips)
    return np.column_stack([np.cos(dip) * np.sin(azimuth), np.cos(dip) * np.cos(azimuth), -np.sin(dip)])


def doglegs(tangents: np.ndarray) -> np.ndarray:
    """Return the angles between successive unit vectors, in radians. Small ones keep their precision."""
    upper, lower = tangents[:-1], tangents[1:]
    return 2 * np.arctan2(np.linalg.norm(lower - upper, axis=1), np.linalg.norm(lower + upper, axis=1))


def offsets(stations: np.ndarray, tangents: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """Return the offset [depth, 3] from the collar of each of the `depths` down a drill hole.

    `stations` are the distinct, ascending depths of the surveys, and `tangents` the hole's directions there.
    The hole is a circular arc between stations, and straight above the first and below the last.
    """
    spans, turns = np.diff(stations), doglegs(tangents)
    legs = _arc(tangents[:-1], tangents[1:], turns, np.ones(len(spans))) * spans[:, None]
    places = np.cumsum(np.vstack([stations[0] * tangents[0], legs]), axis=0)
    above = np.maximum(np.searchsorted(stations, depths, side="right") - 1, 0)
    along = depths - stations[above]
    steps = along[:, None] * tangents[above]
    curved = (along > 0) & (above < len(spans))
    leg = above[curved]
    shares = along[curved] / spans[leg]
    steps[curved] = _arc(tangents[leg], tangents[leg + 1], turns[leg], shares) * spans[leg, None]
    return places[above] + steps


def _arc(upper: np.ndarray, lower: np.ndarray, turn: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Return the offset after a `share` of a circular arc of length 1 that turns by the angle `turn`.

    The arc starts in the direction `upper` and ends in `lower`. The offset is the integral over s in
    [0, share] of (sin((1 - s) turn) upper + sin(s turn) lower) / sin(turn).
    """
    half, half_turns = share / 2, turn / np.pi
    chord = share * np.sinc(half * half_turns) / np.sinc(half_turns)
    first, second = (chord * part * np.sinc(part * half_turns) for part in (1 - half, half))
    return first[:, None] * upper + second[:, None] * lower
