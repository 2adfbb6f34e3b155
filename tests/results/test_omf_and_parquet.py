"""Exports for other programs put every block in its place."""

import numpy as np
import omf
import pandas as pd
import pytest

import hpcsim
from tests import small_study
from tests.studies import write_job
from tests.support import public_data


def blocks_of(path):
    """Read a model as the specification says: the attributes are arrays (u, v, w), flattened in C order."""
    project = omf.OMFReader(str(path)).get_project()
    [element] = project.elements
    shape = element.geometry
    sizes = [np.array(each) for each in (shape.tensor_u, shape.tensor_v, shape.tensor_w)]
    indices = np.indices([*map(len, sizes)]).reshape(3, -1)
    along = np.column_stack([(own.cumsum() - own / 2)[at] for own, at in zip(sizes, indices, strict=True)])
    centres = along @ np.array([shape.axis_u, shape.axis_v, shape.axis_w]) + np.array(shape.origin)
    return indices, centres, {each.name: np.array(each.array.array) for each in element.data}


def test_that_reading_agrees_with_the_indices_of_a_public_model():
    indices, _, data = blocks_of(public_data("omf/rotated_block_model_ijk.omf"))
    np.testing.assert_array_equal(indices, [data[each] for each in "ijk"])


@pytest.fixture(scope="module", params=[0, 35])
def result(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    rocks = np.random.default_rng(0).choice(["ore", "low, grade", ""], (3, 4, 5))
    tables = {
        "grid": {
            "origin": [5e5, 7e6, 5],
            "spacing": [10, 8, 4],
            "shape": [5, 4, 3],
            "azimuth": request.param,
        },
        "domains": small_study.write_domains(folder, rocks),
        "simulation": {"realizations": 2},
        "variables": {"v": {"variogram": {"nugget": 1.0}, "domains": {"ore": {}}}},
    }
    return hpcsim.run(write_job(folder, tables))


def test_omf_has_each_block_where_csv_has_it(result, tmp_path):
    rows = pd.read_csv(hpcsim.export(result, "csv", tmp_path / "a.csv"))
    _, centres, data = blocks_of(hpcsim.export(result, "omf", tmp_path / "a.omf"))
    gaps = np.linalg.norm(rows[[*"xyz"]].to_numpy()[:, None] - centres, axis=2)
    assert gaps.min(axis=1).max() < 1e-6 and np.isfinite(data["v_1"]).sum() == len(rows) > 30
    np.testing.assert_allclose(data["v_1"][gaps.argmin(axis=1)], rows.v_1, rtol=1e-6)
    assert (data["domain"][gaps.argmin(axis=1)] == (rows.domain == "ore")).all()


@pytest.mark.parametrize("summary", [False, True])
def test_parquet_has_the_table_of_csv(summary, result, tmp_path):
    text, typed = (
        hpcsim.export(result, each, tmp_path / f"a.{each}", summary=summary) for each in ("csv", "parquet")
    )
    pd.testing.assert_frame_equal(pd.read_parquet(typed), pd.read_csv(text), check_dtype=False, rtol=1e-6)
