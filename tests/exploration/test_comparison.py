"""The numbers behind the evidence of `explore`, against known answers."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

import hpcsim
from hpcsim.exploration.assays import Joined, assays_of
from hpcsim.exploration.caps import cap_table, metal_cut
from hpcsim.exploration.contacts import contact_profile, contacts_of
from hpcsim.exploration.factors import loadings
from hpcsim.exploration.variables import summary_of
from hpcsim.fitting.model import fit_inputs, reader_of
from hpcsim.journal import Journal
from tests import small_study
from tests.studies import write_job

MODEL = small_study.variogram(50, 30)


def explored(folder, tables, samples):
    job, journal = hpcsim.load_job(write_job(folder, tables, samples)), Journal()
    model = fit_inputs(job, read := reader_of(job, journal), journal)
    return job, model, [each for grades in model.grades for each in assays_of(read(), model, grades)]


def test_the_metal_that_caps_cut_is_that_of_a_lognormal(tmp_path):
    """The rich half is sampled twice, and its weights undo that."""
    values = np.exp(ndtri((np.arange(4000) + 0.5) / 4000))
    values = np.append(values, values[2000:])
    samples = small_study.samples(6000) | {"v": values, "w": np.where(values > 1, 1, 2)}
    samples["x"] = np.linspace(0, 120, 6000)
    _, model, [assays] = explored(tmp_path, small_study.tables(v={"cap": 5, "weights": "w"}), samples)

    def exact(cap):
        return ndtr(1 - np.log(cap)) - cap * ndtr(-np.log(cap)) / np.exp(0.5)

    table, caps = cap_table(assays), np.array([2, 8])
    np.testing.assert_allclose(metal_cut(*assays.weighed, caps), exact(caps), atol=0.002)
    assert table["P99"]["Cap"] == pytest.approx(np.exp(ndtri(0.99)), rel=0.01)
    for name in ("P95", "P99", "The job's cap"):
        assert table[name]["Metal cut (%)"] == pytest.approx(100 * exact(table[name]["Cap"]), abs=0.2)
        assert table[name]["Samples cut"] == np.sum(values > table[name]["Cap"])
    view = summary_of(assays, model.grid.dimension)
    assert [row["Maximum"] for row in view.statistics.values()] == pytest.approx([values.max(), 5, 5])


@pytest.mark.parametrize("size", [None, [33, 21]])
def test_the_curve_passes_through_the_mean_that_a_run_uses(size, tmp_path):
    """Joint variables share their cells, whichever samples have them."""
    samples = pd.DataFrame(small_study.samples(200))
    samples.loc[samples.y > 30, "w"] = np.nan
    joint = {"variables": ["v", "w"], "logratio": "none", "factors": "pca", "variogram": MODEL}
    joint |= {"declustering": "cell"} | ({"cell_size": size} if size else {})
    _, model, assays = explored(tmp_path, small_study.tables(multivariate=joint) | {"variables": {}}, samples)
    used = model.grades[0].samples
    for each, values in zip(assays, used.values.T, strict=True):
        known, scan = np.isfinite(values), each.scan
        [mean] = scan.means[(scan.sizes == scan.best).all(axis=1)]
        assert mean == pytest.approx(np.average(values[known], weights=used.weights[known]), rel=1e-9)
        assert size is None or scan.best[:2].tolist() == size


def test_loadings_are_those_of_the_principal_components(tmp_path):
    v, w = np.exp(np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 3000)).T
    joint = {"variables": ["v", "w"], "logratio": "none", "factors": "pca", "variogram": MODEL}
    tables = small_study.tables(multivariate=joint) | {"variables": {}}
    found = loadings(explored(tmp_path, tables, small_study.samples(3000) | {"v": v, "w": w})[1].grades[0])
    np.testing.assert_allclose(np.abs(found), [[0.8**0.5, 0.2**0.5]] * 2, atol=0.02)
    assert found[0, 0] * found[1, 0] > 0 > found[0, 1] * found[1, 1]


def test_a_contact_plot_shows_a_slope_and_a_step_of_the_raw_values(tmp_path):
    samples = pd.DataFrame(small_study.samples(400))
    samples = samples.assign(v=samples.x, w=np.where(samples.x > 60, 5, 1))
    tables = small_study.tables(
        samples={"domain": "rock"},
        domains=small_study.write_domains(tmp_path, small_study.rocks()),
        variables={"w": {"variogram": MODEL, "cap": 3}},
    )
    job, model, assays = explored(tmp_path, tables, samples[samples.index % 7 > 0])
    joined = {code: Joined.of([each for each in assays if each.code == code], ["v", "w"]) for code in (0, 1)}
    [contact] = contacts_of(job, model, joined)
    slope, step = (contact_profile(contact, model, joined, name) for name in "vw")
    signs = np.array([[1 if name == "east" else -1] for name in slope.names])
    assert slope.counts.sum() == np.sum((abs(samples.x - 60) < slope.span) & (samples.index % 7 > 0))
    np.testing.assert_allclose(slope.means, 60 + signs * slope.distances)
    np.testing.assert_allclose(step.means, np.broadcast_to(3 + 2 * signs, (2, 8)))
