"""Stratigraphy with a secondary variable, with geology and with moved samples, and their maps."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from tests import oracle
from tests.combinations.truths import (
    SEAM,
    WITH_MEAN,
    Seam,
    cokriged,
    gaussian,
    is_exact,
    kriged,
    method_tables,
    secondary_file,
)
from tests.studies import as_points, columns, simulate, write_job

MANY, MODEL, SHARES, BLOCK_VOLUME = 3000, SEAM.model, SEAM.shares, 200
MAP = {"kriged_map": True}


def job(folder, method, kriging="simple", realizations=8, seam=SEAM, **more):
    tables, variable = method_tables(method, realizations, 200, kriging=kriging), gaussian(MODEL)
    tables["search"]["radii"] = [1e4] * 3
    if kriging not in ("simple", "ordinary"):
        keys = {"correlation": 0.6} if kriging == "collocated" else {}
        variable["secondary"] = secondary_file(folder, seam.secondary, **keys)
    return seam.tables(folder, **tables, variables={"v": variable}, output=MAP) | more


def laid_flat(tables, seam=SEAM):
    return {title: table for title, table in tables.items() if title != "stratigraphy"} | {
        "grid": seam.flat_grid
    }


def exact(kriging, secondary, samples=slice(None)):
    """Over the flat blocks."""
    known = secondary[SEAM.drilled[samples]], secondary
    return kriged(kriging, MODEL, SEAM.points[samples], SEAM.values[samples], SEAM.flat, *known)


@pytest.mark.parametrize(
    ("method", "kriging"),
    [("turning-bands", "simple"), *((method, kind) for method in ("sgs", "spectral") for kind in WITH_MEAN)],
)
def test_a_folded_seam_has_the_exact_distribution(method, kriging, tmp_path):
    result = simulate(tmp_path, job(tmp_path, method, kriging, MANY), SEAM.samples())
    ensemble, (mean, cov) = SEAM.within(result.v), exact(kriging, SEAM.flat_secondary())
    print(errors := oracle.errors(ensemble, SHARES @ mean, SHARES @ cov @ SHARES.T))
    assert is_exact(method, errors, MANY), errors
    np.testing.assert_allclose(SEAM.within(result.v_kriged), SHARES @ mean, atol=2e-5)
    is_drilled = SHARES[:, SEAM.drilled].sum(axis=1) > 0.999
    assert np.abs(ensemble - SHARES[:, SEAM.drilled] @ SEAM.values)[:, is_drilled].max() < 1e-6
    # Neither kriging in the real coordinates nor leaving out the secondary would pass.
    unfolded, _ = oracle.conditional(MODEL, SEAM.real(SEAM.points), SEAM.values, SEAM.centres[SEAM.inside])
    for wrong in (unfolded, SHARES @ exact("ordinary", SEAM.flat_secondary())[0])[
        : 1 + (kriging != "simple")
    ]:
        assert not is_exact(method, oracle.errors(ensemble, wrong, SHARES @ cov @ SHARES.T), MANY)


def test_collocated_cokriging_in_a_seam(tmp_path):
    """Flat blocks within one real block tie, so this seam has one layer of blocks per layer of rock."""
    floor = 2.0 * (SEAM.flat[:40, 0] // 10 % 3)
    tables = job(tmp_path, "sgs", "collocated")
    pd.DataFrame(columns(SEAM.flat[:40, :2], floor=floor, roof=floor + 10)).to_csv(
        tmp_path / "seam.csv", index=False
    )
    blocks = np.arange(200) + 40 * np.tile(floor // 2, 5).astype(int)
    secondary = np.random.default_rng(0).normal(size=480)
    secondary_file(tmp_path, secondary)
    result = simulate(tmp_path, tables, SEAM.samples() | columns(SEAM.centres[blocks[SEAM.drilled]]))
    mean, _ = cokriged(MODEL, SEAM.points, SEAM.values, SEAM.flat, secondary[blocks], 0.6)
    np.testing.assert_allclose(result.v_kriged.values.ravel()[blocks], mean, atol=1e-5)


@pytest.mark.parametrize("kriging", ["simple", "local-mean"])
def test_samples_move_to_the_flat_nodes(kriging, tmp_path):
    tables, astray = job(tmp_path, "turning-bands", kriging), SEAM.points.astype(float)
    astray[:, 2] += np.random.default_rng(0).uniform(-0.9, 0.9, len(astray))
    samples = SEAM.samples() | columns(SEAM.real(astray))
    expected, unmoved = simulate(tmp_path, tables, SEAM.samples()), simulate(tmp_path, tables, samples)
    moved = simulate(tmp_path, tables | {"samples": {"hole": "hole", "move_to_nodes": True}}, samples)
    assert moved.v.equals(expected.v) and moved.v_kriged.equals(expected.v_kriged)
    assert np.abs(unmoved.v_kriged - expected.v_kriged).max() > 0.3


@pytest.mark.parametrize(
    ("method", "keys"),
    [
        ("sgs", {"barren": ["cap"]}),
        ("turning-bands", {"filter": True, "method": "sgs"}),
        ("random-walk", {"barren": ["lean"], "zone_cutoff": 0.2}),
    ],
)
def test_rock_types_and_grades_are_simulated_flat_and_averaged(method, keys, tmp_path):
    tables = job(tmp_path, method, realizations=32, geology=SEAM.geology(**keys))
    real, flat = (
        simulate(tmp_path, tables, SEAM.samples()),
        simulate(tmp_path, laid_flat(tables), SEAM.samples(True)),
    )

    def averaged(values):
        return np.reshape(np.asarray(values), (*values.shape[:-3], -1)) @ SHARES.T

    def assert_commonest(found, codes):
        votes = np.array([averaged(codes == code) for code in range(3)])
        chosen = np.take_along_axis(votes, SEAM.within(found).astype(int)[None], 0)[0]
        np.testing.assert_allclose(chosen, votes.max(axis=0), atol=1e-6)
        return votes

    assert_commonest(real.geology_model, flat.geology_model)
    volumes = BLOCK_VOLUME * assert_commonest(real.geology, flat.geology).sum(axis=2).T
    np.testing.assert_allclose(real.geology_volume, volumes, rtol=1e-4)
    assert np.ptp(volumes, axis=0).min() > 0 and np.abs(flat.geology_volume / volumes - 1).max() > 0.1
    graded = averaged(flat.v.notnull())
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(SEAM.within(real.v), averaged(flat.v.fillna(0)) / graded, atol=1e-5)
    if "barren" in keys:
        np.testing.assert_allclose(SEAM.within(real.geology_graded), graded, atol=1e-6)
    for name in ("geology_u", "geology_probability"):
        np.testing.assert_allclose(SEAM.within(real[name]), averaged(flat[name]), atol=1e-6)
    shares = np.array([(SEAM.within(real.geology) == code).mean(axis=0) for code in range(3)])
    entropy = -(shares * np.log(shares.clip(1e-30))).sum(axis=0)
    np.testing.assert_allclose(SEAM.within(real.geology_entropy), entropy, atol=1e-6)


def test_the_true_layers_and_volumes_are_found(tmp_path):
    tables = as_points(SEAM.tables(tmp_path, geology=SEAM.geology(), simulation={"realizations": 16}))
    truth = SHARES @ (SEAM.rock(SEAM.flat)[:, None] == SEAM.names)
    result = simulate(tmp_path, tables, SEAM.samples())
    unfolded = simulate(tmp_path, laid_flat(tables) | {"grid": SEAM.grid}, SEAM.samples())
    right = [
        (each.geology.values.reshape(16, -1)[:, SEAM.inside] == truth.argmax(axis=1)).mean()
        for each in (result, unfolded)
    ]
    volumes = result.geology_volume.mean("realization").values
    print(right, volumes / (BLOCK_VOLUME * truth.sum(axis=0)))
    assert right[0] > max(0.9, right[1])
    np.testing.assert_allclose(volumes, BLOCK_VOLUME * truth.sum(axis=0), rtol=0.1)
    np.testing.assert_allclose(result.geology_volume.sum("category"), BLOCK_VOLUME * len(truth), rtol=1e-5)
    # In a hole, a block that has samples of one type alone is that type in every realization.
    logged = SHARES[:, SEAM.drilled] @ (SEAM.rocks[:, None] == SEAM.names)
    assert (SEAM.within(result.geology) == logged.argmax(axis=1))[:, logged.max(axis=1) > 0.501].all()


def test_the_servo_steers_real_volumes(tmp_path):
    seam, targets = Seam(12), {"cap": 0.35, "lean": 0.3, "rich": 0.35}
    tables = seam.tables(tmp_path, geology=seam.geology(proportions=targets), simulation={"realizations": 16})
    real = simulate(tmp_path, tables, seam.samples())
    flat = simulate(tmp_path, laid_flat(tables, seam), seam.samples(True))
    found = [
        np.bincount(seam.within(real.geology_model).astype(int)) / len(seam.shares),
        real.geology_volume.mean("realization").values / (BLOCK_VOLUME * len(seam.shares)),
        np.bincount(flat.geology_model.values.ravel().astype(int), seam.shares.mean(axis=0)),
    ]
    print(found)
    model, realized, steered_flat = np.abs(np.subtract(found, list(targets.values()))).max(axis=1)
    assert model < 0.02 and realized < 0.01 and steered_flat > 0.04
    assert "The servo system brought" not in real.log


@pytest.mark.parametrize("kriging", [*WITH_MEAN, "collocated"])
def test_a_level_seam_changes_nothing(kriging, tmp_path):
    tables = job(
        tmp_path, "sgs", kriging, geology=SEAM.geology(barren=["cap"], filter=True, proportions={"cap": 0.3})
    )
    tables |= {"grid": SEAM.flat_grid | {"discretization": [2, 1, 3]}, "search": {}}
    tables["samples"]["move_to_nodes"] = kriging == "local-mean"
    pd.DataFrame(columns(SEAM.flat[:40, :2], floor=0, roof=10)).to_csv(tmp_path / "seam.csv", index=False)
    secondary_file(tmp_path, SEAM.flat_secondary())
    level = simulate(tmp_path, tables, SEAM.samples(True))
    del tables["stratigraphy"]
    xr.testing.assert_allclose(level, simulate(tmp_path, tables, SEAM.samples(True)), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("kriging", ["simple", *WITH_MEAN])
@pytest.mark.parametrize("is_folded", [False, True], ids=["geology", "geology in a seam"])
def test_a_block_s_kriged_value_is_that_of_its_type(is_folded, kriging, tmp_path):
    tables = job(tmp_path, "turning-bands", kriging, 1, geology=SEAM.geology(barren=["lean"]))
    if not is_folded:
        secondary_file(tmp_path, SEAM.flat_secondary())
    result = simulate(tmp_path, tables if is_folded else laid_flat(tables), SEAM.samples(not is_folded))
    codes, found = (
        SEAM.within(each) if is_folded else each.values.ravel()
        for each in (result.geology_model, result.v_kriged)
    )
    assert set(codes) == {0, 1, 2} and np.isnan(found[codes == 1]).all()
    for code in (0, 2):
        # A flat block has the secondary of its type's real blocks, if any overlaps it.
        secondary, own = SEAM.flat_secondary(), codes == code
        if is_folded:
            secondary = np.where(SHARES[own].any(axis=0), SEAM.flat_secondary(own), secondary)
        mean, _ = exact(kriging, secondary, SEAM.rocks == SEAM.names[code])
        np.testing.assert_allclose(found[own], (SHARES @ mean if is_folded else mean)[own], atol=5e-5)


@pytest.mark.parametrize(
    ("is_folded", "has_geology", "kriging"),
    [(False, True, "external-drift"), (True, False, "local-mean"), (True, True, "simple")],
)
def test_cross_validation_is_flat_and_within_each_type(is_folded, has_geology, kriging, tmp_path):
    tables = job(tmp_path, "walks alone", kriging, MANY)
    tables["random_walk"]["cross_validation"] = True
    if has_geology:
        tables["geology"] = SEAM.geology(barren=["lean"], method="sgs")
    if not is_folded:
        secondary_file(tmp_path, SEAM.flat_secondary())
    file = write_job(tmp_path, tables if is_folded else laid_flat(tables), SEAM.samples(not is_folded))
    stored = xr.load_dataset(hpcsim.run(hpcsim.load_job(file)), group="cross_validation/v")
    samples = np.abs(stored.observed.values[:, None] - SEAM.values).argmin(axis=1)
    assert sorted(samples) == np.flatnonzero((SEAM.rocks != "lean") | (not has_geology)).tolist()
    np.testing.assert_allclose(stored.points, SEAM.points[samples])
    if has_geology:
        assert (np.array(SEAM.names)[stored.domain] == SEAM.rocks[samples]).all()

    def errors(by_type):
        means, variances = np.empty((2, len(samples)))
        for place, own in enumerate(samples):
            others = (SEAM.holes != SEAM.holes[own]) & ((SEAM.rocks == SEAM.rocks[own]) | (not by_type))
            known = SEAM.flat_secondary()[SEAM.drilled]
            given = SEAM.points[others], SEAM.values[others], SEAM.points[[own]], known[others], known[[own]]
            [means[place]], [[variances[place]]] = kriged(kriging, MODEL, *given)
        return oracle.errors(stored.simulated.values, means, np.diag(variances))

    print(found := errors(has_geology))
    assert is_exact("walks alone", found, MANY), found
    assert not is_exact("walks alone", errors(not has_geology), MANY)
