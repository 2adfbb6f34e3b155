"""A cache of machine code that many ranks can share.

numba's own cache misses changes in other files, needs a writable install, and is corrupted by
processes that write it at once. This one lives in the user's cache folder under a hash of the sources
and the CPU type, and lets one process compile while the others wait for its result.
"""

import atexit
import hashlib
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from llvmlite import binding
from numba.core import caching, cpu, event
from numba.core.runtime import rtsys

from hpcsim.errors import InputError
from hpcsim.locks import locked
from hpcsim.timing import clock

log = logging.getLogger(__name__)
_SOURCES = Path(__file__).parents[2]
_COMPILER = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten(), numba.__version__


def check_numba() -> None:
    """The cache and the inlined routines rest on names that numba does not promise to keep."""
    used = (
        (caching.FunctionCache, "_load_overload"),
        (numba.njit(lambda: None), "_cache"),
        (cpu.CPUTargetOptions, "_nrt"),
    )
    if lacking := [name for holder, name in used if not hasattr(holder, name)]:
        cause = f"numba {numba.__version__} no longer has {', '.join(lacking)}, which hpcsim needs"
        raise InputError(
            cause, "Install hpcsim again, and pip takes a version of numba that it is tested with."
        )


check_numba()


class SharedCache(caching.FunctionCache):
    @classmethod
    def of(cls, function: Callable[..., Any]) -> "SharedCache":
        usual = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(_lock_path().parent / _fingerprint(function.__module__))
        try:
            return cls(function)
        finally:
            numba.config.CACHE_DIR = usual

    def load_overload(self, signature: Any, context: Any) -> Any:
        # The base class would also import all that compiling needs, which takes longer than the loading.
        rtsys.initialize(context)
        if (code := self._load_overload(signature, context)) is None:
            _lock.acquire()  # Held until the code is saved, unless another process has just saved it.
            if (code := self._load_overload(signature, context)) is not None:
                _lock.release()
        return code

    def save_overload(self, signature: Any, code: Any) -> None:
        try:
            super().save_overload(signature, code)
        except OSError as error:
            log.warning("Compiled code could not be kept for the next run: %s", error)
        finally:
            _lock.release()


@cache
def _lock_path() -> Path:
    folder = Path(os.environ.get("HPCSIM_CACHE") or platformdirs.user_cache_dir("hpcsim"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as trial:
            os.close(locked(Path(trial) / "lock", waits=False))
        return folder / "lock"
    except OSError as error:
        log.warning(
            "The cache folder %s cannot be used (%s), so the kernels are compiled for this run alone. "
            "Set HPCSIM_CACHE to a writable folder with file locks, such as one on each node's own disk.",
            folder,
            error,
        )
    private = tempfile.mkdtemp(prefix="hpcsim-")
    atexit.register(shutil.rmtree, private, ignore_errors=True)
    return Path(private) / "lock"


class _Lock:
    """A kernel that is being compiled may compile others, so one process can hold it many times."""

    depth = file = 0

    def acquire(self) -> None:
        if not self.depth:
            self.file = locked(_lock_path(), waits=True)
        self.depth += 1

    def release(self) -> None:
        if self.depth == 1:
            os.close(self.file)
        self.depth = max(self.depth - 1, 0)


_lock = _Lock()


@cache
def _source(module: str) -> str:
    path = _SOURCES.joinpath(*module.split("."))
    path = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    return path.read_text(encoding="utf-8")


@cache
def _imported(module: str) -> list[str]:
    return re.findall(r"^from (hpcsim\.[\w.]+) import", _source(module), re.MULTILINE)


@cache
def _fingerprint(module: str) -> str:
    """A hash of the CPU type, the compiler, the module and all of this package that it imports."""
    modules = [module] if module.startswith("hpcsim.") else ["hpcsim.compiled"]
    for name in modules:
        modules.extend(other for other in _imported(name) if other not in modules)
    facts = [*_COMPILER, *map(_source, modules)]
    return hashlib.sha256("\0".join(facts).encode()).hexdigest()[:16]


class _CompileTimer(event.Listener):
    def on_start(self, event: Any) -> None:
        clock.enter("compile")

    def on_end(self, event: Any) -> None:
        clock.leave()


event.register("numba:compiler_lock", _CompileTimer())
