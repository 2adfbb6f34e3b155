"""Named domains and masks."""

import numpy as np
import pytest

from tests.small_study import rocks, samples, tables, variogram, write_domains
from tests.studies import as_points, simulate

WEST, EAST = {"x": slice(0, 6)}, {"x": slice(6, 12)}


def named(folder, labels=None, skip=(), **changes):
    section = {**write_domains(folder, rocks() if labels is None else labels), "skip": skip}
    return tables(samples={"domain": "rock"}, domains=section, **changes)


def test_each_domain_has_its_own_samples(tmp_path):
    labels = rocks()
    labels[0, :2] = "NA"
    result = simulate(tmp_path, named(tmp_path, labels), samples())
    assert 1 < result.v[WEST].min() < result.v[WEST].max() < 2
    assert 11 < result.v[EAST].min() < result.v[EAST].max() < 12
    assert (result.v.isnull() == (labels == "NA")).all()
    names = np.array([*result.domain.flag_meanings.split(), "NA"])
    assert (names[result.domain.values[0]] == labels).all()
    assert result.domain.flag_values.tolist() == [0, 1]


@pytest.mark.parametrize(
    "keys",
    [
        {"column": "w"},
        {"cap": 11.5},
        {"limits": [0, 20]},
        {"weights": "w"},
        {"declustering": "nearest"},
        {"transform": "none"},
        {"variogram": variogram(20, 20)},
        {"search": {"max_samples": 2}},
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_a_domain_s_key_acts_as_the_variable_s_but_there_alone(tmp_path, keys):
    table = samples()
    plain, everywhere, local = (
        simulate(tmp_path, as_points(named(tmp_path, v=given)), table).v
        for given in ({}, keys, {"domains": {"EAST": keys}})
    )
    assert local[WEST].equals(plain[WEST])
    assert local[EAST].equals(everywhere[EAST])
    assert not local[EAST].equals(plain[EAST])


def test_a_domain_s_weighting_replaces_the_variable_s(tmp_path):
    mixed = {"declustering": "nearest", "domains": {"east": {"weights": "w"}}}
    result, weighted = (
        simulate(tmp_path, named(tmp_path, v=v), samples()) for v in (mixed, {"weights": "w"})
    )
    assert result.v[EAST].equals(weighted.v[EAST])


def test_skipping_a_domain_leaves_the_others_as_they_were(tmp_path):
    result = simulate(tmp_path, named(tmp_path, skip=["East"]), samples())
    assert result.v[EAST].isnull().all()
    assert result.v[WEST].equals(simulate(tmp_path, named(tmp_path), samples()).v[WEST])
    assert "have no block" not in result.log


def test_a_mask_uses_all_samples_and_0_is_outside(tmp_path):
    inside = rocks() == "west"
    result = simulate(
        tmp_path,
        as_points(tables(domains=write_domains(tmp_path, inside.astype(int)), v={"declustering": "none"})),
        samples(),
    )
    assert (result.v.notnull() == inside).all()
    assert result.v.max() > 10


def test_0_is_a_domain_when_samples_have_it(tmp_path):
    table = samples()
    table["rock"] = (table["rock"] == "east").astype(float)
    result = simulate(tmp_path, named(tmp_path, (rocks() == "east").astype(int)), table)
    assert (result.v[WEST] < 2).all()
    assert (result.v[EAST] > 11).all()


def test_unused_domains_are_warned_of(tmp_path):
    table = samples()
    table["rock"][:3] = "dyke"
    assert "no block are not used: dyke (3)" in simulate(tmp_path, named(tmp_path), table).log
    assert "plain mask" in simulate(tmp_path, tables(domains=write_domains(tmp_path, rocks())), table).log


def test_unconditional_domains_have_their_own_variograms(tmp_path):
    keys = {"domains": {"east": {"variogram": {"nugget": 9.0}}}}
    job = tables(domains=write_domains(tmp_path, rocks()), simulation={"realizations": 200}, v=keys)
    values = simulate(tmp_path, job).v
    assert [values[side].var() for side in (WEST, EAST)] == pytest.approx([1, 9], rel=0.1)
