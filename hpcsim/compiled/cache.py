"""A cache of machine code that many ranks can share.

numba's own cache misses changes in other files, needs a writable install, and is corrupted by
processes that write it at once. This one lives in the user's cache folder under a hash of the sources
and the CPU type, and has a lock for each kernel. A process that finds one taken compiles other kernels
meanwhile.
"""

import atexit
import hashlib
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

import numba
import platformdirs
from llvmlite import binding
from numba.core import caching, codegen, cpu, event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from hpcsim.compiled.compiler import LeanCompiler
from hpcsim.compiled.usual import Usual, usual_kernels
from hpcsim.errors import InputError
from hpcsim.locks import locked
from hpcsim.timing import clock

log = logging.getLogger(__name__)
_SOURCES = Path(__file__).parents[2]
_COMPILER = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten(), numba.__version__


def check_numba() -> None:
    """Refuse a version of numba that lacks any of the internal names which this package uses.

    The cache, the compiler and the inlined routines rest on names that numba does not promise to keep.
    """
    used = (
        (caching.FunctionCache, "_load_overload"),
        (numba.njit(lambda: None), "_cache"),
        (codegen.JITCPUCodegen, "_library_class"),
        (codegen.JITCodeLibrary, "_finalize_final_module"),
        (codegen.JITCodeLibrary, "_get_module_for_linking"),
        (cpu.CPUTargetOptions, "_nrt"),
    )
    if lacking := [name for holder, name in used if not hasattr(holder, name)]:
        cause = f"numba {numba.__version__} no longer has {', '.join(lacking)}, which hpcsim needs"
        raise InputError(
            cause, "Install hpcsim again, and pip takes a version of numba that it is tested with."
        )


check_numba()


class Kernel(CPUDispatcher):
    """A function that is compiled for each set of argument types once, by whichever process is first."""

    defined: ClassVar[dict[str, "Kernel"]] = {}
    _cache: Any
    _compiling = 0  # How many kernels this process is in the middle of, as one may call another.

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]):
        super().__init__(function, targetoptions={"nopython": True, **options}, pipeline_class=LeanCompiler)
        self.full_name = f"{function.__module__}.{function.__name__}"
        self._folder = _folder() / _fingerprint(function.__module__)
        self.defined[self.full_name] = self

    def compile(self, signature: Any) -> Any:
        """Load the code for these argument types from the cache, or else compile it under the lock.

        While another process has the lock, this one compiles other usual kernels.
        """
        with global_compiler_lock:
            with suppress(_NotCached):
                self._open_cache()
                return super().compile(signature)
            # If it took any other lock while it holds one, a process might wait for one that waits for it.
            for usual in () if Kernel._compiling else self._others():
                with suppress(BlockingIOError):
                    return self._compile_locked(signature, waits=False)
                # The entry may be taken too, or out of date. A real fault shows when its kernel is called.
                with suppress(Exception):
                    self.defined[usual.kernel]._compile_locked(usual.signature(), waits=False)
            return self._compile_locked(signature, waits=True)

    def _open_cache(self) -> "_SharedCache":
        """Return this kernel's cache. Opening it writes to the folder, so that waits until first use."""
        if not isinstance(self._cache, _SharedCache):
            self._cache = _SharedCache.within(self._folder, self.py_func)
        return self._cache

    def _compile_locked(self, signature: Any, waits: bool) -> Any:
        """Take the kernel's lock and compile it, unless another process has just done so.

        If the lock is taken and `waits` is false, raise BlockingIOError.
        """
        lock = locked(self._open_cache().lock_path(), waits)
        self._cache.is_locked = True
        Kernel._compiling += 1
        try:
            return super().compile(signature)
        finally:
            Kernel._compiling -= 1
            self._cache.is_locked = False
            os.close(lock)

    def _others(self) -> list[Usual]:
        """Return the usual kernels whose modules are imported.

        Those that take about as long to compile as this one come first, so that ranks are ready together.
        """
        usual = [each for each in usual_kernels() if each.kernel in self.defined]
        seconds = max((each.seconds for each in usual if each.kernel == self.full_name), default=0.0)
        return sorted(usual, key=lambda each: abs(each.seconds - seconds))


class _NotCached(Exception):
    """The code must be compiled, and this process does not have the kernel's lock."""


class _SharedCache(caching.FunctionCache):
    """numba's cache of one function, which lets only the holder of its lock go on to compile."""

    is_locked = False

    @classmethod
    def within(cls, folder: Path, function: Callable[..., Any]) -> "_SharedCache":
        """Return the cache of `function`, with its files under `folder`."""
        usual = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder)
        try:
            return cls(function)
        finally:
            numba.config.CACHE_DIR = usual

    def lock_path(self) -> Path:
        """Return the path of this function's lock file, after making its folder if need be."""
        folder = Path(self.cache_path)
        folder.mkdir(parents=True, exist_ok=True)  # The cache may be deleted at any time.
        return folder / f"{self._impl.filename_base}.lock"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the cached code for a signature.

        If there is none, return None to the holder of the lock, and raise `_NotCached` for anyone else.
        """
        # The base class would also import all that compiling needs, which takes longer than the loading.
        rtsys.initialize(context)
        code = self._load_overload(signature, context)
        if code is None and not self.is_locked:
            raise _NotCached
        return code

    def save_overload(self, signature: Any, code: Any) -> None:
        """Store compiled code in the cache, and only warn if it cannot be written."""
        try:
            super().save_overload(signature, code)
        except OSError as error:
            log.warning("Compiled code could not be kept for the next run: %s", error)


@cache
def _folder() -> Path:
    """Return the user's cache folder, or a temporary one if that cannot be written or locked."""
    folder = Path(os.environ.get("HPCSIM_CACHE") or platformdirs.user_cache_dir("hpcsim"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as trial:
            os.close(locked(Path(trial) / "lock", waits=False))
        return folder
    except OSError as error:
        log.warning(
            "The cache folder %s cannot be used (%s), so the kernels are compiled for this run alone. "
            "Set HPCSIM_CACHE to a writable folder with file locks, such as one on each node's own disk.",
            folder,
            error,
        )
    private = tempfile.mkdtemp(prefix="hpcsim-")
    atexit.register(shutil.rmtree, private, ignore_errors=True)
    return Path(private)


@cache
def _source(module: str) -> str:
    path = _SOURCES.joinpath(*module.split("."))
    path = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    return path.read_text(encoding="utf-8")


@cache
def _imported(module: str) -> list[str]:
    """Return the modules of hpcsim that a module imports at its top level."""
    return re.findall(r"^from (hpcsim\.[\w.]+) import", _source(module), re.MULTILINE)


@cache
def _fingerprint(module: str) -> str:
    """Return a hash of the CPU type, numba's version, and the sources of a module and its imports."""
    modules = [module] if module.startswith("hpcsim.") else ["hpcsim.compiled"]
    for name in modules:
        modules.extend(other for other in _imported(name) if other not in modules)
    facts = [*_COMPILER, *map(_source, modules)]
    return hashlib.sha256("\0".join(facts).encode()).hexdigest()[:16]


class _CompileTimer(event.Listener):
    """A listener that charges the time in numba's compiler to the phase "compile"."""

    def on_start(self, event: Any) -> None:
        clock.enter("compile")

    def on_end(self, event: Any) -> None:
        clock.leave()


event.register("numba:compiler_lock", _CompileTimer())
