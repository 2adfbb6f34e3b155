"""Installed in a clean environment outside the checkout, hpcsim runs a job on its embedded MPI.

Both ways of installing share one environment, so that the dependencies are installed once.
"""

import json
import os
import shutil
import sys
import venv

import numpy as np
import pytest
import xarray as xr

from tests.support import ROOT, lacking, launch, system_program

JOB = """
[samples]
file = "samples.csv"
x = "x"
y = "y"

[grid]
origin = [0.0, 0.0]
spacing = [1.0, 1.0]
shape = [30, 20]

[simulation]
realizations = 3
support = "nodes"

[variables.grade.variogram]
nugget = 0.1
structures = [{ type = "spherical", sill = 0.9, ranges = [12, 8] }]

[output]
preview = true
"""
SAMPLES = np.array([(x, y, 1 + (x * y) % 17) for x in range(1, 30, 4) for y in range(1, 20, 4)])


def call(*command, cwd, **variables):
    clean = {key: value for key, value in os.environ.items() if key not in ("PYTHONPATH", "VIRTUAL_ENV")}
    done = launch(command, timeout=900, cwd=cwd, env=clean | variables)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def read_only(folder):
    """Words that run a command with the folder mounted read-only, since permissions do not bind root."""
    mount = 'mount --bind "$0" "$0" && mount -o remount,bind,ro "$0" && exec "$@"'
    user = [] if os.geteuid() == 0 else ["--map-root-user"]
    words = [system_program("unshare"), *user, "--mount", "sh", "-c", mount, folder]
    if (refusal := launch([*words, "true"])).returncode:
        lacking(f"this machine allows no private mounts: {refusal.stderr}")
    return words


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("environment")
    venv.create(folder, symlinks=True)
    yield folder
    shutil.rmtree(folder)  # pytest would keep hundreds of megabytes from each of its last runs


def from_wheel(folder):
    call(sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT, cwd=folder)
    (wheel,) = folder.glob("*.whl")
    return wheel.as_uri()


def from_git(folder):
    """The last commit, without uncommitted changes."""
    system_program("git")
    if not (ROOT / ".git").exists():
        lacking("these sources are not a git checkout")
    # Older pips refuse a git URL that names no host.
    return ROOT.as_uri().replace("file://", "git+file://localhost", 1)


@pytest.mark.parametrize("source", [from_wheel, from_git])
def test_a_read_only_install_runs_a_job_on_four_ranks(source, environment, tmp_path):
    programs = environment / "bin"
    pip = sys.executable, "-m", "pip", "--python", programs / "python", "--disable-pip-version-check"
    call(*pip, "uninstall", "--yes", "hpcsim", cwd=tmp_path)
    assert not (programs / "hpcsim").exists()
    call(*pip, "install", "--no-compile", f"hpcsim[mpich] @ {source(tmp_path)}", cwd=tmp_path)
    # pip would compile every module of every library. Without any bytecode, each rank parses all it imports.
    usual = "hpcsim.workflow.run, matplotlib.figure, numba.np.arraymath, pandas, scipy.fft, scipy.spatial"
    call(programs / "python", "-c", f"import {usual}", cwd=tmp_path, PYTHONDONTWRITEBYTECODE="")

    (tmp_path / "job.toml").write_text(JOB)
    np.savetxt(tmp_path / "samples.csv", SAMPLES, fmt="%d", delimiter=",", header="x,y,grade", comments="")
    run = programs / "hpcsim", "run", "job.toml", "--output", "result.nc"
    # The kernel cache starts empty, as a new user's does, and serves both installs.
    cache = str(environment.with_name("kernels"))
    mpiexec = *read_only(environment), programs / "mpiexec", "-n", 4
    assert launch([*read_only(environment), "touch", environment / "trial"]).returncode
    call(*mpiexec, *run, cwd=tmp_path, HPCSIM_CACHE=cache)
    script = call(programs / "hpcsim", "submit", "job.toml", "--overwrite", "--dry-run", cwd=tmp_path)
    assert "scontrol requeue" in script
    assert str(programs) in script

    assert json.loads((tmp_path / "result.timing.json").read_text())["ranks"] == 4
    assert len(list(tmp_path.glob("*.png"))) == 1
    grades = xr.load_dataset(tmp_path / "result.nc").grade.values
    assert grades.shape == (3, 1, 20, 30)
    assert np.isfinite(grades).all()
    x, y, sampled = SAMPLES.T
    np.testing.assert_allclose(grades[:, 0, y, x], np.tile(sampled, (3, 1)), rtol=1e-4)
