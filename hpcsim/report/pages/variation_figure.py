"""The picture of a composition's variation matrix, in the realizations and in the samples."""

import numpy as np

from hpcsim.checks.findings import VariationMatrix
from hpcsim.errors import rounded
from hpcsim.report.drawing.colour_scale import ColourScale
from hpcsim.report.drawing.shapes import Words, text_width
from hpcsim.report.drawing.sheet import Sheet
from hpcsim.report.pages.colours import CORRELATIONS
from hpcsim.report.pages.pictures import WIDTH, picture, short

_EXCESS = 50  # The colours end at this difference from the samples, in percent.


@picture
def variation_table(matrix: VariationMatrix) -> Sheet:
    """Draw the variance of each log-ratio of two parts, at the simulated nodes and at the samples.

    The cells are coloured by the difference, and have their numbers where there is room.
    """
    rows, columns = matrix.parts[1:], [short(name, 12) for name in matrix.parts[:-1]]
    found, expected = matrix.simulated[1:, :-1], matrix.samples[1:, :-1]
    excess = np.where(np.tri(len(rows), dtype=bool), 100 * (found / expected - 1), np.nan)
    width, scale = min(1.5, (WIDTH - 2.4) / len(rows)), ColourScale.through(CORRELATIONS, -_EXCESS, _EXCESS)
    height, longest = 0.4 * len(rows), max(map(text_width, columns))
    below = 0.4 if longest < width else longest + 0.25  # Long names may be turned upright.
    sheet = Sheet(WIDTH, height + below + 0.7)
    panel = sheet.panel((WIDTH - width * len(rows)) / 2, 0.1, width * len(rows), height)
    panel.fill(excess[::-1].clip(-_EXCESS, _EXCESS), (-0.5, len(rows) - 0.5, 0.5 - len(rows), 0.5), scale)
    for row, column in np.argwhere(np.isfinite(excess)).tolist() if width > 0.5 else ():
        colour = "white" if abs(excess[row, column]) > 0.6 * _EXCESS else "black"
        panel.write(Words(column, 0.2 - row, rounded(found[row, column], 3), 8, colour=colour))
        panel.write(Words(column, -0.2 - row, f"({rounded(expected[row, column], 3)})", 8, colour=colour))
    panel.x.ticks = dict(enumerate(columns))
    panel.y.ticks = {-row: short(name, 16) for row, name in enumerate(rows)}
    sheet.colour_bar(scale, WIDTH / 2, 0.1 + height + below, 3.0, "Excess over the samples' variance (%)")
    return sheet
