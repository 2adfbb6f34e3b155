"""The preview, judged by what its sheet holds."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from netCDF4 import Dataset
from PIL import Image

from hpcsim.report.drawing.shapes import Words
from hpcsim.report.pages import preview

pytestmark = pytest.mark.filterwarnings("error")

ORIGIN = (412_005.0, 7_345_005.0, 902.5)


def write_result(path, variables, domain=None, spacing=(10.0, 10.0, 5.0), azimuth=0.0):
    shape = next(iter(variables.values())).shape
    with Dataset(path, "w") as data:
        for name, length in zip(("realization", "z", "y", "x"), shape, strict=True):
            data.createDimension(name, length)
        for axis, name in enumerate("xyz"):
            centres = ORIGIN[axis] + spacing[axis] * np.arange(shape[3 - axis])
            data.createVariable(name, "f8", name)[:] = centres
        if domain is not None:
            data.createVariable("domain", "i2", ("z", "y", "x"), fill_value=-1)[:] = domain
        for name, values in variables.items():
            data.createVariable(name, "f4", ("realization", "z", "y", "x"), fill_value=np.nan)[:] = values
        data.grid_origin, data.grid_spacing, data.grid_azimuth = ORIGIN, spacing, azimuth
        data.grid_dimension = 2 if shape[1] == 1 else 3
    return path


@pytest.fixture
def draw(tmp_path):
    """Preview a made-up result, and return its sheet."""

    def draw(variables, **options):
        result = write_result(tmp_path / "result.nc", variables, **options)
        preview.write_preview(result, tmp_path / "preview.png")
        with Image.open(tmp_path / "preview.png") as image:
            assert np.std(image) > 0
        return preview.preview_of(result)

    return draw


def noise(*shape):
    return np.random.default_rng(1).lognormal(size=shape).astype(np.float32)


def images(figure):
    """Return the panels that show a map. Colour bars have no title."""
    return [panel for panel in figure.panels if panel.cells and panel.title]


def planes(figure):
    return [panel.cells.values for panel in images(figure)]


def words(figure):
    return "\n".join(each.text for each in figure.drawing().shapes if isinstance(each, Words))


def exaggeration(panel):
    """Inches per unit upwards, over inches per unit across."""
    left, _, bottom, _ = panel.cells.extent
    across, down = np.diff(panel.places([left, left + 1], [bottom, bottom + 1]), axis=0)[0]
    return -down / across


def test_maps_are_the_statistics_of_the_fullest_level_and_section(draw, monkeypatch):
    monkeypatch.setattr(preview, "MOST_VALUES", 500)
    monkeypatch.setattr("hpcsim.report.pages.cuts.MOST_VALUES", 500)
    domain = np.full((20, 12, 18), -1)
    domain[17, 1:, 2:] = 0
    domain[3:, 9, 1:] = 1
    # Single-precision sums of squares would lose this spread beside this mean.
    values = np.where(domain >= 0, 50_000 + noise(7, *domain.shape), np.nan)
    figure = draw({"Cu": values}, domain=domain)

    exact = values.astype(float)
    cuts = exact[:, 17], exact[:, :, 9]
    expected = [plane for cut in cuts for plane in (cut[0], cut.mean(axis=0), cut.std(axis=0, ddof=1))]
    for shown, wanted in zip(planes(figure), expected, strict=True):
        np.testing.assert_allclose(shown, wanted, rtol=1e-9)
    assert "Cu: Plan at z = 987.5" in words(figure)
    assert "Cu: Section at y = 7345095" in words(figure)


def test_maps_are_true_to_scale_with_north_up_and_northings_in_full(draw):
    figure = draw({"Cu": noise(3, 8, 30, 20)})
    plan, section = images(figure)[0], images(figure)[3]
    assert list(plan.cells.extent) == [412_000, 412_200, 7_345_000, 7_345_300]
    assert list(section.cells.extent) == [7_345_000, 7_345_300, 900, 940]
    assert [exaggeration(plan), exaggeration(section)] == pytest.approx([1, 1], rel=1e-6)
    assert "7,345,200" in words(figure).split()
    assert "exaggeration" not in words(figure)


def test_a_thin_seam_is_stretched_by_the_stated_factor(draw):
    figure = draw({"Al2O3": noise(3, 10, 30, 40)}, spacing=(50.0, 50.0, 0.5), azimuth=30.0)
    assert "vertical exaggeration 50:1" in words(figure)
    assert exaggeration(images(figure)[3]) == pytest.approx(50, rel=1e-6)
    assert "grid y (azimuth 30°)" in words(figure)
    assert "north" not in words(figure)


def test_only_four_variables_are_drawn_and_names_are_plain_text(draw):
    names = [r"US$\per_t$", "銅", "c", "d", "fifth"]
    figure = draw({name: noise(2, 1, 4, 9) for name in names})
    assert len(images(figure)) == 4 * 3
    assert "the first 4 of 5 variables" in words(figure)
    assert r"US$\per_t$: Plan" in words(figure)
    assert "fifth" not in words(figure)


def test_one_realization_has_no_spread(draw):
    figure = draw({"Cu": noise(1, 1, 6, 8)})
    np.testing.assert_array_equal(*planes(figure))
    assert "Needs two realizations" in words(figure)


def test_constant_and_empty_variables(draw):
    figure = draw({"flat": np.full((3, 1, 5, 8), 2.5), "empty": np.full((3, 1, 5, 8), np.nan)})
    assert [np.unique(plane).tolist() for plane in planes(figure)] == [[2.5], [2.5], [0.0]]
    assert (scale := images(figure)[0].cells.scale).low + scale.high == pytest.approx(5)
    assert images(figure)[2].cells.scale.low == 0
    assert words(figure).count("Nothing simulated here") == 3


@pytest.mark.parametrize("shape", [(1, 1, 90), (1, 90, 1), (90, 1, 1), (1, 1, 1)])
def test_a_single_line_of_blocks_is_visible(draw, shape):
    values = noise(2, *shape)
    figure = draw({"Cu": values})
    np.testing.assert_array_equal(planes(figure)[-3].ravel(), values[0].ravel())
    assert min(images(figure)[-3].box[2:]) > 0.3


def test_a_large_slice_is_thinned(draw):
    values = noise(2, 1, 700, 1300)
    figure = draw({"Cu": values})
    np.testing.assert_array_equal(planes(figure)[0], values[0, 0, ::2, ::3])
    assert "thinned to 1 block in 6" in words(figure)


def test_memory_does_not_grow_with_the_ensemble(tmp_path, monkeypatch):
    monkeypatch.setattr(preview, "MOST_VALUES", 100_000)
    values = np.ones((600, 1, 100, 150), np.float32)
    result = write_result(tmp_path / "result.nc", {"Cu": values})
    tracemalloc.start()
    preview.write_preview(result, tmp_path / "preview.png")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < values.nbytes / 3


def test_matplotlib_is_not_loaded(tmp_path):
    result = write_result(tmp_path / "result.nc", {"Cu": noise(2, 1, 4, 4)})
    script = (
        "import sys, pathlib, hpcsim.report.pages.preview as preview;"
        "preview.write_preview(*map(pathlib.Path, sys.argv[1:]));"
        "assert 'matplotlib' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, result, tmp_path / "preview.png"], check=True)
