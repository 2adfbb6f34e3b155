import json
import os
import sys

import numba
import numpy as np

from hpcsim.compiled.usual import Usual, spell
from tests.compiled.kernels import Pair
from tests.support import ROOT, launch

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


def test_cached_kernels_load_without_the_compiler_s_imports(tmp_path):
    program = f"{PROGRAM}; import sys; print('numba.np.arraymath' in sys.modules)"
    cold, warm = (
        launch([sys.executable, "-c", program], env=os.environ | {"HPCSIM_CACHE": str(tmp_path)}).stdout
        for _ in range(2)
    )
    assert cold.endswith("True\n") and warm == cold.replace("True", "False")


WAITING = """
import os, threading, time
import numpy as np
from hpcsim.compiled import cache, usual
from hpcsim.locks import locked
from tests.compiled.kernels import Pair, double, total

pair = Pair(np.arange(3.0), (2, True))
name = total.full_name
cache.usual_kernels = lambda: [
    usual.Usual("gone.kernel", 0.0, []),
    usual.Usual(name, 0.1, [{"gone.Class": []}]),
    usual.Usual(name, 0.2, ["float64", "float64"]),
    usual.Usual(name, 0.3, [usual.spell(total.typeof_pyval(pair))]),
]
held = locked(double._open_cache().lock_path(), waits=False)  # As by another rank.

def release():
    while not total.signatures:
        time.sleep(0.01)
    print(len(double.signatures))
    os.close(held)

threading.Thread(target=release, daemon=True).start()
print(double(4), total(pair), len(total.signatures))
"""


def test_a_process_that_waits_for_one_kernel_compiles_another_and_passes_over_stale_entries(tmp_path):
    settings = os.environ | {"HPCSIM_CACHE": str(tmp_path)}
    done = launch([sys.executable, "-c", WAITING], timeout=100, cwd=ROOT, env=settings)
    assert done.stdout.split() == ["0", "8", "6.0", "1"], done.stderr


def test_every_type_of_argument_is_read_as_it_was_spelt():
    fixed = np.zeros((2, 3), np.int16)
    fixed.flags.writeable = False
    arrays = fixed, fixed.copy().T, np.ones(4, bool)[::2]
    values = None, True, 1, np.float32(1), (1, 2), (), *arrays, Pair(fixed, (1, 2.0)), Pair(fixed, fixed)
    kinds = tuple(map(numba.typeof, values))
    assert Usual("", 0.0, json.loads(json.dumps([*map(spell, kinds)]))).signature() == kinds


def test_a_user_s_own_function_can_use_what_a_kernel_has_compiled(tmp_path):
    program = (
        "import numba, numpy as np; from tests.compiled.kernels import ramp; print(ramp(3)); "
        "print(numba.njit(lambda n: np.zeros(n) + ramp(n), error_model='numpy')(2))"
    )
    settings = os.environ | {"HPCSIM_CACHE": str(tmp_path)}
    for _ in ("cold", "warm"):
        done = launch([sys.executable, "-c", program], cwd=ROOT, env=settings)
        assert done.stdout == "[0. 2. 4.]\n[0. 2.]\n", done.stderr
