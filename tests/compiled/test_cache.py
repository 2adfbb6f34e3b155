import os
import sys

from tests.support import launch

PROGRAM = (
    "import numpy as np; from hpcsim.kriging.search import place_keys; print(place_keys(np.ones((1, 3))))"
)


def test_an_unusable_cache_folder_is_announced_and_survived(tmp_path):
    (tmp_path / "file").touch()
    good, bad = (
        launch([sys.executable, "-c", PROGRAM], env=os.environ | {"HPCSIM_CACHE": str(folder)})
        for folder in (tmp_path / "cache", tmp_path / "file" / "cache")
    )
    assert (good.returncode, bad.returncode, good.stderr) == (0, 0, "")
    assert good.stdout == bad.stdout
    assert list((tmp_path / "cache").rglob("*.nbc"))
    assert "HPCSIM_CACHE" in bad.stderr
