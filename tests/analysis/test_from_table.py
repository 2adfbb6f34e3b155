"""A formula fitted to a covariance table, and how `explore` offers it."""

import html
import tomllib

import numpy as np
import pytest

import hpcsim
from hpcsim.analysis.variograms.from_table import formula_for_tables
from hpcsim.covariance.model import Covariance, Structure
from hpcsim.covariance.table import LagTable
from hpcsim.geometry.ellipsoid import Ellipsoid
from tests import oracle, small_study
from tests.studies import columns, write_job


def tabulated(model, dimension, sill=1.0):
    """Return a structure that holds a model's exact correlations, on cells of 4 by 4 by 2."""
    steps, half = np.array([4.0, 4.0, 2.0]), [40, 40, 40 * (dimension == 3)]
    cells = np.mgrid[tuple(slice(-n, n + 1) for n in half[::-1])][::-1]
    values = model(np.moveaxis(cells, 0, -1) * steps)
    table = LagTable(np.pad(values, 1).astype(np.float32), np.diag(1 / steps))
    return Structure("table", sill, table.ranges(dimension), table)


@pytest.mark.parametrize(
    ("kind", "ranges", "angles"),
    [
        ("spherical", [120, 50], [60]),
        ("exponential", [90, 45], [140]),
        ("spherical", [120, 70, 25], [30, -20, 10]),
    ],
)
def test_a_known_structure_comes_back(kind, ranges, angles):
    truth = Covariance(0.0, (Structure(kind, 1.0, Ellipsoid.of(ranges, angles)),))
    dimension, other = len(ranges), Structure("spherical", 0.1, Ellipsoid.of([500, 500]))
    found = formula_for_tables(Covariance(0.2, (tabulated(truth, dimension, 0.7), other)), dimension)
    fitted, kept = found.covariance.structures
    assert (fitted.type, kept) == (kind, other)
    assert fitted.ranges.radii[:dimension] == pytest.approx(ranges, rel=0.02)
    assert fitted.ranges.angles[: len(angles)] == pytest.approx(angles, abs=1)
    assert found.covariance.nugget == pytest.approx(0.2, abs=0.005)
    assert found.covariance.sill == pytest.approx(1) and found.gap < 0.005


def test_known_nested_structures_and_their_nugget_come_back():
    short, long = Ellipsoid.of([30, 20], [60]), Ellipsoid.of([140, 80], [60])
    truth = Covariance(0.2, (Structure("spherical", 0.4, short), Structure("spherical", 0.4, long)))
    found = formula_for_tables(Covariance(0.0, (tabulated(truth, 2),)), 2).covariance
    assert found.nugget == pytest.approx(0.2, abs=0.02)
    assert [each.sill for each in found.structures] == pytest.approx([0.4, 0.4], abs=0.02)
    radii = [radius for each in found.structures for radius in each.ranges.radii[:2]]
    assert radii == pytest.approx([30, 20, 140, 80], rel=0.05)


def test_a_formula_needs_no_other():
    assert formula_for_tables(Covariance.from_table(small_study.variogram(50, 30)), 2) is None


def test_turning_bands_take_the_formula_that_their_refusal_points_to(tmp_path):
    points = np.random.default_rng(0).uniform(0, [120, 80], (200, 2))
    samples = columns(points, v=np.exp(oracle.draw(small_study.variogram(40, 20), points)))

    def job(variogram, method):
        tables = small_study.tables(simulation={"method": method}) | {
            "variables": {"v": {"variogram": variogram}}
        }
        return hpcsim.load_job(write_job(tmp_path, tables, samples))

    table = {"structures": [{"type": "table"}]}
    with pytest.raises(hpcsim.InputError, match="explore` also fits a formula"):
        job(table, "turning-bands")
    page, models = hpcsim.explore(job(table, "sgs"), tmp_path / "explore")
    lines = models.read_text("utf-8").split("in place of the job's variogram.\n")[1].splitlines()
    text = "\n".join(line.removeprefix("# ") for line in lines)
    assert text in html.unescape(page.read_text("utf-8"))
    assert hpcsim.run(job(tomllib.loads(text)["variables"]["v"]["variogram"], "turning-bands")).exists()
