"""The section viewer of the report, worked with the mouse and the keyboard in Chromium and in Firefox."""

import base64
import io
import json
import re
from contextlib import closing
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image

import hpcsim
from hpcsim.report.pages import study_page
from hpcsim.resource.composites import Composites
from hpcsim.resource.intercepts import Intercepts
from hpcsim.resource.variables import ReportVariable
from hpcsim.results.stored import StoredResult
from tests.methods.cases import structure
from tests.report.browser import DOWN, ESCAPE, FITS, HOME, LAPTOP, LEFT, PAGE_UP, PHONE, RIGHT, SHIFT, TAB, UP
from tests.small_study import variogram
from tests.studies import columns, toml_value, write_job
from tests.support import until

NAME, HOLE = "Cu <b>%{x}<br> $a$", "</script><a href='http://x'>%{y}"
ORE, WASTE = "<i>west</i>", "east&amp;"
CORNER, SIZE, SHAPE = np.array([548_205, 7_345_005, 102.5]), np.array([10, 10, 5]), (12, 8, 6)
ALONG_Y, ALONG_X, PLAN = VIEWS = 0, 1, 2  # Each view is known by the axis that it cuts.
PLOT = "document.getElementById('viewer-plot')"


def centre(*block):
    return CORNER + SIZE * block


def number(label):
    return float(label.rstrip(" %"))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Two variables in simulated ore, which is in the west. The holes in the east have no assays."""
    folder, random = tmp_path_factory.mktemp("viewer"), np.random.default_rng(3)
    collars = np.array([(1, 1), (2, 6), (4, 3), (5, 0), (7, 1), (8, 6), (11, 3)])
    blocks = np.array([(*collar, level) for collar in collars for level in range(6)])
    holes, is_ore = [HOLE if x == 4 else f"H{x}" for x in blocks[:, 0]], blocks[:, 0] < 8
    grades = (random.lognormal(0, 0.4, (2, len(blocks))) * np.where(blocks[:, 2] == 1, 3, 0.5)).round(3)
    v, w = np.where(is_ore, grades, np.nan)
    rocks = np.where(is_ore, ORE, WASTE)
    samples = pd.DataFrame(columns(CORNER + SIZE * blocks, hole=holes, rock=rocks, v=v, w=w))
    contacts = {"nugget": 0.01, "structures": [structure("spherical", 0.99, [60, 60, 30])]}
    model = {"variogram": variogram(90, 90, 6)}
    tables = {
        "samples": {"hole": "hole"},
        "grid": {"origin": CORNER.tolist(), "spacing": SIZE.tolist(), "shape": SHAPE},
        "geology": {
            "column": "rock",
            "ranges": [1, 1, 1],
            "model": "truncated-gaussian",
            "variogram": contacts,
            "barren": [WASTE],
        },
        "simulation": {"realizations": 10, "support": "nodes"},
        f"variables.{toml_value(NAME)}": {"column": "v", "units": "%", **model},
        "variables.w": model,
        "report": {
            "primary": NAME,
            "cutoffs": {NAME: [2], "w": [1]},
            "classification": {"spacing": {"measured": 500}},
        },
    }
    result = hpcsim.run(hpcsim.load_job(write_job(folder, tables, samples)))
    return result, hpcsim.make_report(result, folder / "report"), samples


@pytest.fixture(scope="module")
def grades(study):
    """[realization, x, y, z]"""
    return xr.load_dataset(study[0])[NAME].values.transpose(0, 3, 2, 1)


class Viewer:
    """The viewer in a browser. Places are along the two axes of the view, in the grid's coordinates."""

    def __init__(self, browser, page):
        self.browser = browser
        browser.open(page)
        self.opening = self.text("place")

    def of(self, name, attribute):
        return self.browser.value(f"document.getElementById('viewer-{name}').{attribute}")

    def text(self, name):
        return self.of(name, "textContent")

    def show(self, layer, normal, level, composites=False):
        """Set the controls by script, since no driver can point at the list that a browser drops down."""
        self.browser.value(f"""(() => {{
            const control = name => document.getElementById('viewer-' + name);
            const set = (name, key, value, kind = 'change') => {{
                if (control(name)[key] == value) return;
                control(name)[key] = value;
                control(name).dispatchEvent(new Event(kind));
            }};
            const options = [...control('layer').options];
            set('layer', 'value', options.find(each => each.text.includes({json.dumps(layer)})).value);
            set('view', 'value', {normal});
            set('slice', 'value', {level}, 'input');
            set('composites', 'checked', {json.dumps(composites)});
            document.getElementById('viewer').scrollIntoView();
        }})()""")

    def click(self, name, share=0.5):
        box = self.of(name, "getBoundingClientRect()")
        self.browser.click((box["left"] + share * box["width"], box["top"] + box["height"] / 2))

    @property
    def area(self):
        return self.of("plot", "querySelector('.nsewdrag').getBoundingClientRect()")

    @property
    def ranges(self):
        return np.array(self.browser.value(f"[{PLOT}.layout.xaxis.range, {PLOT}.layout.yaxis.range]"))

    def pixels(self, *places):
        area, ranges = self.area, self.ranges
        shares = (np.array(places) - ranges[:, 0]) / np.ptp(ranges, axis=1)
        return (shares * [area["width"], -area["height"]] + [area["left"], area["bottom"]]).tolist()

    def read(self, place):
        """Point at a place, and return the lines of the label that appears."""
        lines = f"[...{PLOT}.querySelectorAll('.hovertext .line')].map(line => line.textContent)"
        self.browser.point((1, 1))
        until(lambda: not self.browser.value(lines), 20, 0.02)
        self.browser.point(*self.pixels(place))
        return until(lambda: self.browser.value(lines), 20, 0.02)

    def colours_at(self, *places):
        pixels = self.pixels(*places)
        with Image.open(io.BytesIO(self.browser.screenshot())) as image:
            return np.array([image.convert("RGB").getpixel((round(x), round(y))) for x, y in pixels], int)

    def shows_all(self, normal):
        """Return whether the view's blocks are all in sight, and fill most of the plot's width or height."""
        whole = np.delete(np.column_stack([CORNER, centre(*SHAPE)]) - SIZE[:, None] / 2, normal, axis=0)
        ranges = self.ranges
        is_inside = (ranges[:, 0] <= whole[:, 0]).all() and (whole[:, 1] <= ranges[:, 1]).all()
        return is_inside and (np.ptp(whole, axis=1) / np.ptp(ranges, axis=1)).max() > 0.8


@pytest.fixture(scope="module")
def viewer(study, browser):
    return Viewer(browser, study[1])


def test_it_opens_on_the_level_with_the_most_ore(viewer):
    assert re.fullmatch(f"{re.escape(NAME)} · Mean.* · Plan at z = 107.5", viewer.opening)


@pytest.mark.parametrize("normal", VIEWS)
def test_a_zoom_lasts_through_steps_and_layers_until_it_is_reset(viewer, grades, normal):
    def place(*block):
        return np.delete(centre(*block), normal)

    viewer.show("at P90", normal, 0)
    assert viewer.shows_all(normal)
    corners = place(1, 1, 1), place(4, 4, 3)
    viewer.browser.drag(*viewer.pixels(*corners))
    zoom, dragged = viewer.ranges, np.transpose(corners)
    np.testing.assert_allclose(zoom.mean(axis=1), dragged.mean(axis=1), rtol=0, atol=0.5)
    assert (np.ptp(dragged, axis=1) / np.ptp(zoom, axis=1)).max() == pytest.approx(1, abs=0.03)

    viewer.click("slice")
    viewer.browser.press(HOME, RIGHT, RIGHT)
    title = viewer.text("place")
    assert title.endswith(f"{'xyz'[normal]} = {centre(2, 2, 2)[normal]:,.10g}")
    np.testing.assert_allclose(viewer.ranges, zoom, rtol=0, atol=1e-6)
    realization = int(re.search(r"Realization (\d+)", title)[1])
    where, value = viewer.read(place(2, 2, 2))
    assert where == "Block at {:,.10g}, {:,.10g}".format(*place(2, 2, 2))
    assert number(value) == pytest.approx(grades[realization, 2, 2, 2], rel=1e-3)

    viewer.show("Class", (normal + 1) % 3, 2)
    assert viewer.shows_all((normal + 1) % 3)
    viewer.show("Mean", normal, 2)
    np.testing.assert_allclose(viewer.ranges, zoom, rtol=0, atol=1e-6)

    viewer.browser.click(*viewer.pixels(place(2, 2, 2)), times=2)
    assert until(lambda: viewer.shows_all(normal), 20)
    viewer.click("in")
    assert not viewer.shows_all(normal)
    viewer.click("all")
    assert viewer.shows_all(normal)
    assert number(viewer.read(place(2, 2, 2))[1]) == pytest.approx(grades[:, 2, 2, 2].mean(), rel=1e-3)


@pytest.mark.parametrize("normal", VIEWS)
def test_the_keyboard_zooms_steps_reads_and_resets(viewer, grades, normal):
    viewer.show("Chance", normal, 1)
    viewer.of("drag", "focus()")
    whole = viewer.ranges
    viewer.browser.press(TAB, "+", "+")
    np.testing.assert_allclose(np.ptp(viewer.ranges, axis=1), np.ptp(whole, axis=1) / 4)
    # The cursor goes to the bottom left corner, and then to block (2, 2, 2). The zoom follows it.
    viewer.browser.press(UP, SHIFT + LEFT, SHIFT + DOWN, RIGHT, RIGHT, UP, UP, PAGE_UP)
    place, ranges = np.delete(centre(2, 2, 2), normal), viewer.ranges
    assert (ranges[:, 0] < place).all() and (place < ranges[:, 1]).all()
    where, value = viewer.text("reading").split(": ")
    assert where == "Block at {:,.10g}, {:,.10g}".format(*place)
    assert number(value) == pytest.approx(100 * np.mean(grades[:, 2, 2, 2] >= 2))
    viewer.browser.press("-")
    np.testing.assert_allclose(np.ptp(viewer.ranges, axis=1), np.ptp(whole, axis=1) / 2)
    viewer.browser.press("0", ESCAPE)
    assert viewer.shows_all(normal) and not viewer.text("reading")


def test_a_drag_can_pan_and_that_lasts_too(viewer):
    viewer.show("Mean", ALONG_X, 2)
    viewer.of("drag", "focus()")
    viewer.browser.press(DOWN)
    before = viewer.ranges
    viewer.browser.drag(*viewer.pixels(centre(6, 0, 3)[::2], centre(3, 0, 2)[::2]))
    viewer.show("Mean", ALONG_X, 3)
    np.testing.assert_allclose(viewer.ranges - before, [[30, 30], [5, 5]], atol=0.3)
    viewer.of("drag", "focus()")
    viewer.browser.press(UP, TAB, HOME)
    assert viewer.shows_all(ALONG_X) and viewer.of("drag", "value") == "zoom"


def test_composites_have_their_holes_and_grades_and_names_stay_text(viewer, study):
    own = study[2].query("hole == @HOLE and z == 122.5").v.item()
    viewer.show("Mean", PLAN, 4, composites=True)
    name, value = viewer.read(centre(4, 3, 0)[:2])
    assert name == f"Composite in hole {HOLE}" and number(value) == pytest.approx(own, rel=1e-3)
    assert viewer.of("plot", "querySelectorAll('.hoverlayer a, .colorbar a').length") == 0
    assert viewer.read(centre(11, 3, 0)[:2]) == ["Composite in hole H11", f"no assay, {WASTE}"]
    viewer.show("Rock type", PLAN, 4, composites=True)
    assert viewer.read(centre(11, 3, 0)[:2]) == ["Composite in hole H11", WASTE]
    assert viewer.read(centre(2, 2, 0)[:2])[1] == ORE and ORE in viewer.text("key")
    viewer.of("plot", "focus()")
    viewer.browser.press(UP, SHIFT + RIGHT, SHIFT + DOWN, UP, UP, UP)
    assert viewer.text("reading").endswith(f": {WASTE} · Composite in hole H11: {WASTE}")
    viewer.browser.press(ESCAPE)


def test_a_composite_has_its_blocks_colour_but_stands_out_from_a_chance(viewer, grades):
    """The composite is the block's one node, and so all realizations have its grade there."""
    assert np.ptp(grades[:, 4, 3, 4]) == 0 and grades[0, 4, 3, 4] < 2
    on_it, beside = centre(4, 3, 0)[:2], centre(4.3, 3.3, 0)[:2]
    viewer.browser.point((1, 1))
    viewer.show("at P90", PLAN, 4, composites=True)
    dot, block = viewer.colours_at(on_it, beside)
    assert abs(dot - block).max() <= 3
    viewer.show("Chance", PLAN, 4, composites=True)
    dot, block = viewer.colours_at(on_it, beside)
    assert block.max() < 10 and dot.mean() > 100


def test_grades_and_rock_types_show_the_same_realizations(viewer, grades):
    titles = viewer.browser.value("[...document.getElementById('viewer-layer').options].map(own => own.text)")
    shown = [
        [int(found[1]) for title in titles if (found := re.match(re.escape(start) + r" (\d+)", title))]
        for start in (f"{NAME}: Realization", "w: Realization", "Rock type in realization")
    ]
    assert len(shown[0]) == 3 and shown[0] == shown[1] == shown[2]
    for realization in shown[0]:
        viewer.show(f"Rock type in realization {realization},", PLAN, 3)
        rocks = np.array(viewer.of("plot", "data[0].text")).T
        assert (np.char.find(rocks, "west") >= 0).tolist() == np.isfinite(
            grades[realization, ..., 3]
        ).tolist()


def test_a_hole_in_barren_rock_has_its_name_and_has_missed_the_ore(study):
    with closing(StoredResult(study[0])) as result:
        model = result.model
    variables = {NAME: ReportVariable(NAME, "%")}
    samples = Composites.of(model, variables)
    assert (
        samples.all_holes.tolist()
        == study[2].set_index(["x", "y", "z"]).hole[[*map(tuple, samples.points)]].tolist()
    )
    misses = Intercepts.of(samples, NAME, 0).misses
    assert sorted(misses[:, :2].tolist()) == [centre(*collar, 0)[:2].tolist() for collar in ((8, 6), (11, 3))]


def test_the_fixed_maps_show_one_realization_of_every_variable_and_of_the_rock_types(study):
    pictures = re.findall('data:image/svg.xml;base64,([^"]*)', study[1].read_text("utf-8"))
    shown = [re.findall(r">Realization (\d+)<", base64.b64decode(each).decode()) for each in pictures]
    firsts = [own[0] for own in shown if own]
    assert len(firsts) == 3 and len(set(firsts)) == 1


def test_on_a_phone_the_plot_has_most_of_the_width_and_its_numbers_stand_apart(viewer):
    for size in (PHONE, LAPTOP):
        viewer.browser.resize(size)
        viewer.show("Mean", PLAN, 4)
        assert until(lambda: 0.68 * size[0] < viewer.area["width"] < size[0], 20)  # noqa: B023
        assert viewer.shows_all(PLAN) and viewer.browser.value(FITS)
        texts = f"[...{PLOT}.querySelectorAll('text')].map(each => each.getBoundingClientRect())"
        boxes, frame = viewer.browser.value(texts), viewer.of("plot", "getBoundingClientRect()")
        assert len(boxes) > 9 and all(overlap(box, frame) > 0.9 * overlap(box, box) for box in boxes)
        assert not any(overlap(*pair) for pair in combinations(boxes, 2))


def overlap(one, other):
    """Return the area that two boxes share."""
    width = min(one["right"], other["right"]) - max(one["left"], other["left"])
    return max(width, 0) * max(min(one["bottom"], other["bottom"]) - max(one["top"], other["top"]), 0)


def test_coming_back_to_the_page_keeps_the_controls_and_the_plot_as_they_were(viewer, tmp_path):
    def seen():
        controls = [viewer.of(name, "value") for name in ("layer", "view", "slice")]
        return controls, viewer.text("place"), viewer.ranges.tolist(), viewer.of("plot", "data[0].z")

    viewer.show("Chance", ALONG_Y, 3)
    viewer.click("in")
    before = seen()
    assert "Chance" in before[1]
    viewer.browser.value("new Promise(done => setTimeout(done, window.isTheOldPage = 200))")
    (tmp_path / "other.html").write_text("<!DOCTYPE html><meta charset='utf-8'><title>Other</title>")
    viewer.browser.open(tmp_path / "other.html")
    viewer.browser.back()
    assert not viewer.browser.value("window.isTheOldPage ?? false")
    assert seen() == before


def test_a_large_model_is_thinned_with_a_note_and_keeps_its_blocks_in_place(
    study, grades, chromium, tmp_path, monkeypatch
):
    monkeypatch.setattr(study_page, "_VIEWER_BYTES", (9000, 9000))
    page = hpcsim.make_report(study[0], tmp_path / "report")
    data = json.loads(re.search('id="viewer-data">(.*?)</script>', page.read_text("utf-8"))[1])
    assert np.prod(data["steps"]) > 1
    assert len(data["cells"]) + sum(len(layer["values"]) for layer in data["layers"]) < 9000
    block, viewer = np.multiply(data["steps"], [1, 1, 1]), Viewer(chromium, page)
    assert "one block in" in viewer.text("note")
    viewer.show("Mean", PLAN, 1)
    assert number(viewer.read(centre(*block)[:2])[1]) == pytest.approx(grades[(..., *block)].mean(), rel=1e-3)
