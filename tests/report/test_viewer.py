"""The section viewer of the report, moved and read in a browser as a user would."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from hpcsim.report.pages import study_page
from tests.report.browser import evaluate
from tests.small_study import variogram
from tests.studies import columns, toml_value, write_job

NAME, HOLE = "Cu <b>%{x}<br> $a$", "</script><a href='http://x'>%{y}"
ROCKS = "<i>west</i>", "east&amp;"
CORNER, SIZE, SHAPE = np.array([548_205, 7_345_005, 102.5]), np.array([10, 10, 5]), (12, 8, 6)

# `show` works the controls, and `read` points at a place and gives the label that appears.
CONTROLS = """
const control = name => page.getElementById('viewer-' + name), plot = control('plot');
const pause = () => new Promise(done => setTimeout(done, 200));
const set = async (name, key, value) => {
    control(name)[key] = value;
    control(name).dispatchEvent(new view.Event('input'));
    await pause();
};
const show = async (layer, normal, slice, composites = false) => {
    await set('layer', 'value', [...control('layer').options].find(each => each.text.includes(layer)).value);
    await set('view', 'value', normal);
    await set('slice', 'value', slice);
    await set('composites', 'checked', composites);
    return control('place').textContent;
};
const read = async (across, up) => {
    const area = plot.querySelector('.nsewdrag'), box = area.getBoundingClientRect();
    const { xaxis, yaxis } = plot._fullLayout;
    const at = { clientX: box.left + xaxis.l2p(across), clientY: box.top + yaxis.l2p(up) };
    area.dispatchEvent(new view.MouseEvent('mousemove', { ...at, bubbles: true }));
    await pause();
    return [...plot.querySelectorAll('.hovertext .line')].map(line => line.textContent);
};
"""


def centre(*block):
    return (CORNER + SIZE * block).tolist()


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("viewer"), np.random.default_rng(3)
    collars = np.array([(1, 1), (2, 6), (4, 3), (7, 1), (8, 6), (10, 3)])
    blocks = np.array([(*collar, level) for collar in collars for level in range(6)])
    holes = [HOLE if x == 4 else f"H{x}" for x in blocks[:, 0]]
    grades = (random.lognormal(0, 0.4, len(blocks)) * np.where(blocks[:, 2] == 1, 3, 0.5)).round(3)
    samples = pd.DataFrame(columns(CORNER + SIZE * blocks, hole=holes, v=grades))
    every = np.indices(SHAPE).reshape(3, -1).T
    rocks = columns(CORNER + SIZE * every, rock=np.where(every[:, 0] < 6, *ROCKS))
    pd.DataFrame(rocks).to_csv(folder / "rocks.csv", index=False)
    tables = {
        "samples": {"hole": "hole"},
        "grid": {"origin": CORNER.tolist(), "spacing": SIZE.tolist(), "shape": SHAPE},
        "domains": {"file": "rocks.csv", "flag_samples": True},
        "simulation": {"realizations": 10},
        f"variables.{toml_value(NAME)}": {"column": "v", "units": "%", "variogram": variogram(90, 90, 6)},
        "report": {"cutoffs": {NAME: [2]}, "classification": {"spacing": {"measured": 500}}},
    }
    result = hpcsim.run(hpcsim.load_job(write_job(folder, tables, samples)))
    return result, hpcsim.make_report(result, folder / "report"), samples


def look(page, folder, **steps):
    answers = evaluate(page, f"[{', '.join(steps.values())}]", folder, CONTROLS)
    return dict(zip(steps, answers, strict=True))


@pytest.fixture(scope="module")
def seen(study, tmp_path_factory):
    (x, y, z), (hole_x, hole_y, _) = centre(9, 2, 4), centre(4, 3, 0)
    return look(
        study[1],
        tmp_path_factory.mktemp("browser"),
        opening="control('place').textContent",
        plan=f"[await show('Mean', 2, 4), await read({x}, {y})]",
        along_x=f"[await show('Mean', 1, 2), await read({x}, {z})]",
        along_y=f"[await show('at P90', 0, 9), await read({y}, {z})]",
        chance=f"[await show('Chance', 2, 1), await read({x}, {y})]",
        domain=f"[await show('Domain', 2, 0), await read({x}, {y}), await read({hole_x}, {y})]",
        category=f"[await show('Class', 2, 0), await read({x}, {y})]",
        composite=f"[await show('Mean', 2, 4, true), await read({hole_x}, {hole_y})]",
        colours="""[plot.data[0].colorscale, plot.data[0].zmin, plot.data[0].zmax,
            plot.data[1].marker.colorscale, plot.data[1].marker.cmin, plot.data[1].marker.cmax]""",
        dots="plot.querySelectorAll('.scatterlayer .point').length",
        links="plot.querySelectorAll('.hoverlayer a, .colorbar a').length",
        ticks="[...plot.querySelectorAll('.xtick text')].map(each => each.getBoundingClientRect())",
    )


def number(label):
    return float(label.rstrip(" %"))


def test_it_opens_on_the_level_with_the_most_ore(seen):
    assert seen["opening"] == f"{NAME} · Mean · Plan at z = 107.5"


def test_a_block_has_its_value_in_plans_and_sections(study, seen):
    grades = xr.load_dataset(study[0])[NAME].values
    assert seen["plan"][0].endswith("Plan at z = 122.5") and seen["along_x"][0].endswith("y = 7,345,025")
    assert seen["plan"][1][0] == "Block at 548,295, 7,345,025"
    for view in ("plan", "along_x"):
        assert number(seen[view][1][1]) == pytest.approx(grades[:, 4, 2, 9].mean(), rel=1e-3)
    realization = int(re.search(r"Realization (\d+)", seen["along_y"][0])[1])
    assert number(seen["along_y"][1][1]) == pytest.approx(grades[realization, 4, 2, 9], rel=1e-3)
    assert number(seen["chance"][1][1]) == pytest.approx(100 * np.mean(grades[:, 1, 2, 9] >= 2))
    assert seen["category"][1][1] == "Measured"


def test_composites_lie_over_the_blocks_in_their_colours(study, seen):
    own = study[2].query("hole == @HOLE and z == 122.5").v.item()
    assert number(seen["composite"][1][1]) == pytest.approx(own, rel=1e-3)
    assert seen["dots"] == 6 and seen["colours"][:3] == seen["colours"][3:]


def test_names_stay_text(seen):
    assert [lines[1] for lines in seen["domain"][1:]] == [ROCKS[1], ROCKS[0]]
    assert seen["composite"][1][0] == f"Composite {HOLE}" and seen["links"] == 0


def test_map_coordinates_stand_apart(seen):
    ticks = seen["ticks"]
    assert len(ticks) > 2 and all(ticks[n]["right"] < ticks[n + 1]["left"] for n in range(len(ticks) - 1))


def test_a_large_model_is_thinned_with_a_note_and_keeps_its_blocks_in_place(study, tmp_path, monkeypatch):
    monkeypatch.setattr(study_page, "_VIEWER_BYTES", (6000, 6000))
    page = hpcsim.make_report(study[0], tmp_path / "report")
    data = json.loads(re.search('id="viewer-data">(.*?)</script>', page.read_text("utf-8"))[1])
    assert np.prod(data["steps"]) > 1
    assert len(data["cells"]) + sum(len(layer["values"]) for layer in data["layers"]) < 6000
    block = np.multiply(data["steps"], [3, 2, 1])
    x, y, _ = centre(*block)
    seen = look(
        page,
        tmp_path,
        note="control('note').textContent",
        mean=f"[await show('Mean', 2, 1), await read({x}, {y})]",
    )
    assert "one block in" in seen["note"]
    expected = xr.load_dataset(study[0])[NAME].values[(..., *block[::-1])].mean()
    assert number(seen["mean"][1][1]) == pytest.approx(expected, rel=1e-3)
