"""Reading a job file, overriding its keys, and pointing at mistakes."""

import numpy as np
import pytest

from hpcsim import InputError, load_job

JOB = """\
[samples]
file = "data/samples.csv"

[grid]
origin = [5, 5]
spacing = [10, 10]
shape = [12, 8]

[variables.v.variogram]
structures = [
  { type = "spherical", sill = 0.5, ranges = [50, 30] },
  { type = "cubic", sill = 0.5, ranges = [70, 40] },
]

[[variables.w.variogram.structures]]
type = "spherical"
sill = 0.5
ranges = [51, 31]

[[variables.w.variogram.structures]]
type = "gaussian"
sill = 0.5
ranges = [71, 41]
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "job.toml").write_text(JOB)
    return tmp_path / "job.toml"


def refusal(path, overrides=()):
    with pytest.raises(InputError) as caught:
        load_job(path, overrides)
    return caught.value


def test_paths_stay_beside_the_job_when_the_working_folder_changes(path, monkeypatch):
    monkeypatch.chdir(path.parent)
    job = load_job("job.toml")
    monkeypatch.chdir(path.parent.parent)
    assert job.samples.file == path.parent / "data" / "samples.csv"
    assert job.result_file == path.parent / "result.nc"


def test_a_tilde_is_the_home_folder_or_else_a_letter(path, monkeypatch):
    monkeypatch.setenv("HOME", str(path.parent / "home"))
    assert load_job(path, ["samples.file=~/a.csv"]).samples.file == path.parent / "home" / "a.csv"
    assert load_job(path, ["samples.file=~a.csv"]).samples.file == path.parent / "~a.csv"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_job_saved_on_windows_is_read(path, encoding):
    expected = load_job(path).model_dump()
    path.write_text(JOB, encoding, newline="\r\n")
    assert load_job(path).model_dump() == expected


@pytest.mark.parametrize(
    ("old", "new", "place", "words"),
    [
        ("[50, 30]", "[-50, 30]", "line 11, variables.v.variogram.structures[1].ranges[1]", "above 0"),
        ("[70, 40]", "[70, 0]", "line 12, variables.v.variogram.structures[2].ranges[2]", "above 0"),
        ("[51, 31]", "[51, 31, 5]", "line 18, variables.w.variogram.structures[1].ranges", "Give 2 numbers"),
        ("[71, 41]", "[nan, 41]", "line 23, variables.w.variogram.structures[2].ranges[1]", "finite"),
        ("spacing", "spaceing", "line 6, grid.spaceing", "Did you mean 'spacing'?"),
        ("[grid]", "[gird]", "line 4, gird", "Did you mean 'grid'?"),
        ("[grid]", "[grid]\nseed = 3", "line 5, grid.seed", "It belongs in [simulation]."),
        ("spacing = [10, 10]", "", "line 4, grid.spacing", "required"),
        ("[12, 8]", '[12, "8"]', "line 7, grid.shape[2]", "without quotes"),
        ('"data/samples.csv"', "data/samples.csv", "line 2, column 8", "not valid TOML"),
    ],
)
def test_a_mistake_is_placed_and_explained(path, old, new, place, words):
    path.write_text(JOB.replace(old, new))
    error = refusal(path)
    assert (error.file, error.place) == (path, place)
    assert words in str(error)


def test_settings_are_toml_values_or_bare_words_and_the_last_wins(path):
    settings = [
        "simulation.seed=3",
        "simulation.seed = 7",
        "simulation.sampling=lhs",
        "grid.shape=[3, 4]",
        "variables.v.variogram.structures[2].ranges.1=99",
        'variables."Fe.2".column="a=b"',
    ]
    job = load_job(path, settings)
    assert (job.simulation.seed, job.simulation.sampling, job.grid.shape) == (7, "lhs", [3, 4])
    assert [structure.ranges for structure in job.variables["v"].variogram.structures] == [[50, 30], [99, 40]]
    assert job.variables["Fe.2"].column == "a=b"


def test_overrides_from_python_take_python_values(path):
    search = {"radii": (30, 20)}
    overrides = {"simulation.seed": np.int64(7), "grid.shape": np.array([3, 4]), "search": search}
    job = load_job(path, {**overrides, "search.max_nodes": 5})
    assert (job.simulation.seed, job.grid.shape, job.search.radii) == (7, [3, 4], [30, 20])
    assert search == {"radii": (30, 20)}
    assert load_job(path, "simulation.seed=9").simulation.seed == 9


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["simulation.seed"], "KEY=VALUE"),
        (["=3"], "not a dotted key"),
        (["simulaton.seed=3"], "Did you mean 'simulation'?"),
        (["simulation.sampling=latin"], "'random' or 'lhs'"),
        (["simulation.realizations=2000000"], "at most 1,000,000"),
        (["simulation.paths=101"], "more than the 100 realizations"),
        (["grid.shape.3=1"], "[12, 8] has no entry '3'"),
        (["grid.shape=[100000, 100000]"], "counts blocks"),
        (["grid.discretization=[2, 2, 2]"], "2-D"),
        (["grid.spacing=[1e-300, 1]"], "at least 1e-30"),
        (["samples.z=Elev"], "2-D"),
        (["samples.domain=rock"], "Add a [domains] table"),
        (["samples.missing=[nan]"], "finite number"),
        (["search.angles=[30]"], "without radii"),
        (["search.radii=[9, 9]", "search.angles=[30, 10]"], "no dip"),
        (["search.per_hole=2"], "samples.hole"),
        (["search.per_octant=2", "search.spread=true"], "replaces the spread"),
        (["search.per_octant=1", "search.min_samples=5"], "more than per_octant allows"),
        (["search.max_samples=0"], "no sample would condition"),
        (["search.min_samples=5", "variables.v.search.max_samples=4"], "more than max_samples"),
        (["variables={}"], "nothing to simulate"),
        (["variables.x={}"], "cannot name a variable"),
        (['variables."g/t"={}'], "cannot name a variable"),
        (["variables.v.nugget=0.1"], "[variables.NAME.variogram]"),
        (["variables.v.limits=[5, 1]"], "lower limit and then"),
        (["variables.v.weights=w", "variables.v.declustering=nearest"], "Keep one"),
        (["variables.v.variogram={}"], "no sill"),
        (["variables.v.domains.ore.cap=1"], "no named domains"),
    ],
)
def test_a_bad_setting_is_blamed_on_the_setting(path, settings, words):
    error = refusal(path, settings)
    assert error.place.startswith(("override ", "`overrides` "))
    assert words in str(error)


def test_a_domain_inherits_its_variable_s_search(path):
    named = ["samples.domain=rock", "domains.file=d.csv", "variables.v.search={radii=[9, 9], max_samples=4}"]
    job = load_job(path, [*named, "variables.v.domains.ore.search.angles=[30]"])
    assert job.variables["v"].domains["ore"].search.angles == [30]
    error = refusal(path, [*named, "variables.v.domains.ore.search.min_samples=5"])
    assert "more than max_samples" in error.cause
