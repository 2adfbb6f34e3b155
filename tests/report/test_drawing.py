"""The pictures' own drawing, judged by the pixels of the PNG and of a browser's view of the SVG."""

from itertools import combinations, pairwise
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from hpcsim.errors import rounded
from hpcsim.report.drawing.axis import Axis
from hpcsim.report.drawing.colour_scale import ColourScale
from hpcsim.report.drawing.panel import EDGE
from hpcsim.report.drawing.png import write_png
from hpcsim.report.drawing.shapes import Words
from hpcsim.report.drawing.sheet import Sheet
from hpcsim.report.drawing.svg import as_svg, data_url
from hpcsim.report.pages.colours import grade_colours
from hpcsim.report.pages.cuts import Cut
from hpcsim.report.pages.pictures import charts
from hpcsim.report.pages.risk_maps import Layer, Scale, map_row

pytestmark = pytest.mark.filterwarnings("error")

RED, GREEN, BLUE, WHITE, BLACK = (255, 0, 0), (0, 255, 0), (0, 0, 255), (255, 255, 255), (0, 0, 0)


@pytest.mark.parametrize("renderer", ["pillow", "chromium"])
def test_everything_is_seen_at_its_own_coordinates(renderer, tmp_path, request):
    sheet, scale = Sheet(6, 6), ColourScale.through(["#ff0000", "#0000ff"], 0, 2, 2)
    panel = sheet.panel(1, 1, 4, 4)
    panel.fill(np.array([[0.9, 1.0], [np.nan, -5]]), (100, 104, 10, 14), scale)
    panel.x.span(100, 108)
    panel.y.span(10, 18)
    panel.boxes((107, 112), (10, 11), "#00ff00")
    panel.line([-EDGE, EDGE], 17.5, "#00ff00", width=6)
    panel.line([104.5, 105, np.nan, 107, 107.5], 14.5, "#ff0000", width=6)
    panel.marks([105, 109], [12, 12], "#0000ff", size=12)
    panel.dots([101], [16], "black", size=10)
    panel.valued_dots([103, 103, 105, 107], [16] * 4, np.array([0, 2, 0, np.nan]), scale, 10, edge=1)
    if renderer == "pillow":
        write_png(sheet.drawing(), tmp_path / "picture.png", 100)
    else:
        address, browser = (
            data_url("svg+xml", as_svg(sheet.drawing()).encode()),
            request.getfixturevalue(renderer),
        )
        (tmp_path / "page.html").write_text(f'<body style="margin: 0"><img src="{address}" width="600">')
        browser.open(tmp_path / "page.html")
        (tmp_path / "picture.png").write_bytes(browser.screenshot())
    expected = {
        "the cells, with the first row at the bottom": [(101, 11, RED), (103, 11, BLUE), (103, 13, RED)],
        "a cell with no value": [(101, 13, WHITE)],
        "a box, clipped to the panel": [(107.5, 10.5, GREEN), (108.5, 10.5, WHITE)],
        "a line from edge to edge": [(100.2, 17.5, GREEN), (107.8, 17.5, GREEN)],
        "a line with a gap": [(104.75, 14.5, RED), (106, 14.5, WHITE), (107.25, 14.5, RED)],
        "marks within the limits alone": [(105, 12, BLUE), (109, 12, WHITE)],
        "dots, the later on top": [(101, 16, BLACK), (103, 16, BLUE), (105, 16, RED), (107, 16, WHITE)],
    }
    with Image.open(tmp_path / "picture.png") as image:
        pixels = image.convert("RGB")
    for what, points in expected.items():
        found = [
            pixels.getpixel((round(100 + 50 * (x - 100)), round(500 - 50 * (y - 10)))) for x, y, _ in points
        ]
        assert found == [colour for _, _, colour in points], what


@pytest.mark.parametrize("is_log", [False, True])
def test_ticks_are_several_and_say_where_they_are(is_log):
    rng = np.random.default_rng(3)
    for _ in range(200):
        low = 10 ** rng.uniform(-6, 7)
        values = low * np.array([1, 1 + 10 ** rng.uniform(-3, 4)]) * (1 if is_log else rng.choice([-1, 1]))
        axis = Axis(is_log=is_log)
        axis.include(values)
        ticks = axis.ticks_along(2.0, is_across=False)
        read = [float(text.replace(",", "").replace("\N{MINUS SIGN}", "-")) for text in ticks.values()]
        assert 2 <= len(ticks) <= 9 and read == pytest.approx([*ticks], rel=1e-6, abs=0)
        assert axis.limits[0] < values.min() < values.max() < axis.limits[1]


@pytest.mark.parametrize(
    "values", [[], [np.nan], [0, 0], [7, 7], [1e-30, 1e30], [-2e9, 3e9], [7_345_000, 7_345_900]]
)
@pytest.mark.parametrize("is_log", [False, True])
def test_no_words_overlap_or_leave_the_sheet(values, is_log):
    sheet, panels = charts(6, 4)
    for number, panel in enumerate(panels):
        panel.line(values, values, "black", f"A long entry in the legend, number {number}")
        panel.name("A title that is much too long for its panel", "Across (units)", "Upwards (units)")
        panel.x.is_log = panel.y.is_log = is_log
    box, shapes = sheet.drawing()
    words = [(each.text, each.box) for each in shapes if isinstance(each, Words)]
    for text, own in words:
        assert box.left < own.left and own.right < box.right, text
        assert box.top < own.top and own.bottom < box.bottom, text
    for (first, a), (second, b) in combinations(words, 2):
        assert a.right <= b.left or b.right <= a.left or a.bottom <= b.top or b.bottom <= a.top, (
            first,
            second,
        )


def test_a_user_s_name_stays_text():
    sheet = Sheet(3, 1, shapes=[Words(1, 0.5, "<b>銅 & $x$</b>\x00\udcff")])
    (text,) = ElementTree.fromstring(as_svg(sheet.drawing()).encode()).findall("{*}text")
    assert text.text == "<b>銅 & $x$</b>  "


def test_grades_turn_from_blue_to_yellow_at_the_cutoff():
    scale = grade_colours(np.random.default_rng(0).lognormal(size=500), 1.3)
    below, above = scale.colours[scale.codes(np.array([1.2999, 1.3001]))]
    assert below.tobytes().hex() == "bfe0f0" and above.tobytes().hex() == "ffe680"


def test_each_of_four_maps_in_a_row_has_a_scale_and_no_numbers_meet():
    """Map coordinates have so many digits that few of them fit."""
    random, counts = np.random.default_rng(0), []
    for _ in range(60):
        (left, bottom), (width, height) = random.uniform(4e5, 8e6, 2), 10 ** random.uniform(2.3, 3.1, 2)
        cut = Cut("Plan", (), ("x", "y"), (left, left + width, bottom, bottom + height), 1)
        layers = 4 * [Layer("Mean", [np.ones((2, 2))], Scale("", None))]
        sheet = map_row.__wrapped__([cut], layers)
        words = [each for each in sheet.drawing().shapes if isinstance(each, Words)]
        below = [each for each in words if each.y > sheet.panels[0].box.bottom and each.anchor == 0.5]
        numbers = [each.box for each in below if each.text[0].isdigit()]
        assert all(one.right < other.left for one, other in pairwise(numbers))
        counts.append(len(numbers) / 4)
        assert counts[-1] >= 2 or f"x, {rounded(width, 3)} wide" in [each.text for each in below]
        assert counts[-1] >= 2 or sheet.panels[0].box.width < 1.4
    assert min(counts) < 2 <= np.median(counts)


def test_a_lone_chart_has_no_blank_sides():
    sheet, (panel,) = charts(1)
    panel.line([0, 1], [0, 1], "black")
    box = sheet.drawing().trimmed().box
    assert box.left < panel.box.left - 0.2 and panel.box.right < box.right and box.width < sheet.width / 3
