"""Samples with no rock type, and `geology.unlogged`."""

from types import SimpleNamespace

import numpy as np
import pytest

import hpcsim
from hpcsim.inputs.reading import Inputs
from hpcsim.inputs.rock_types import logged_types
from hpcsim.journal import Journal
from tests.small_study import samples, tables
from tests.studies import write_job


def read(folder, counts, **keys):
    """Read a job whose samples have the rock types of `counts`, where "" is none."""
    rocks = np.repeat([*counts], [*counts.values()])
    job = tables(geology={"column": "rock", **keys})
    return Inputs.read(
        hpcsim.load_job(write_job(folder, job, samples(len(rocks)) | {"rock": rocks})), Journal(), None
    )


def types(inputs):
    names, rows = logged_types(inputs.job, inputs.job.geology, inputs.table, inputs.grid)
    return dict(zip(names, np.bincount(rows.values[:, 0].astype(int)).tolist(), strict=True))


def test_over_a_twentieth_of_the_samples_are_not_dropped_unasked(tmp_path):
    assert types(read(tmp_path, {"a": 50, "b": 45, "": 5})) == {"a": 50, "b": 45}
    with pytest.raises(hpcsim.InputError, match=r"6 of 100 samples .* geology\.unlogged"):
        types(read(tmp_path, {"a": 50, "b": 44, "": 6}))


def test_skipped_types_count_neither_as_unlogged_nor_as_logged(tmp_path):
    assert types(read(tmp_path, {"a": 20, "b": 20, "fill": 60}, skip=["FILL"])) == {"a": 20, "b": 20}
    with pytest.raises(hpcsim.InputError, match="3 of 43 samples"):
        types(read(tmp_path, {"a": 20, "b": 20, "fill": 60, "": 3}, skip=["FILL"]))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"unlogged": "skip"}, {"a": 20, "b": 30}),
        ({"unlogged": "waste"}, {"a": 20, "b": 30, "waste": 50}),
        ({"unlogged": 9}, {"9": 50, "a": 20, "b": 30}),
        ({"unlogged": "B"}, {"a": 20, "b": 80}),
        ({"unlogged": "waste", "groups": {"host": ["b", "waste"]}}, {"a": 20, "host": 80}),
    ],
)
def test_the_job_says_what_they_are(tmp_path, keys, expected):
    assert types(read(tmp_path, {"a": 20, "b": 30, "": 50}, **keys)) == expected


def test_one_logged_type_and_the_unlogged_rest_make_a_model(tmp_path):
    with pytest.raises(hpcsim.InputError, match=r"geology\.unlogged"):
        types(read(tmp_path, {"ore": 20, "": 80}))
    with pytest.raises(hpcsim.InputError, match='Give "skip"'):
        types(read(tmp_path, {"ore": 20, "": 80}, unlogged="missing"))
    assert types(read(tmp_path, {"ore": 20, "": 80}, unlogged="waste")) == {"ore": 20, "waste": 80}


@pytest.mark.parametrize(("keys", "label"), [({"unlogged": "waste"}, "waste"), ({}, "")])
def test_held_back_samples_are_named_alike_and_never_refused(tmp_path, keys, label):
    own, journal = read(tmp_path, {"a": 20, "b": 30, "": 50}, **keys), Journal()
    model = SimpleNamespace(grid=own.grid, coordinates=own.coordinates, domains=None, categories=None)
    further = Inputs.for_new_samples(model, own.job, tmp_path / "samples.csv", journal, is_held_back=True)
    assert further.table.labels[50:].tolist() == [label] * 50
    assert any("no rock type" in line for line in journal.lines) == (not label)
