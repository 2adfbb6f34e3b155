"""numba's compiler, less the work that no kernel needs.

numba gives each function a library of its own, and turns every library into machine code. But a kernel has
its own copy of all that it calls, be it a routine or numba's version of `np.zeros`. The machine code of
those would never run, and so is not made.
"""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class LeanCompiler(Compiler):
    """numba's compiler, with machine code only for the kernels that Python calls.

    Functions that are not kernels, or called by them, are not affected.
    """

    def compile_extra(self, function: Any) -> Any:
        """Compile a function as numba does, but into a `_LeanLibrary`."""
        generator = self.state.targetctx.codegen()
        usual, generator._library_class = generator._library_class, _LeanLibrary
        try:
            return super().compile_extra(function)
        finally:
            generator._library_class = usual


class _LeanLibrary(JITCodeLibrary):
    """A library of compiled code that is turned into machine code only if Python calls it."""

    _is_called_by_python = _is_only_linked = False

    def add_ir_module(self, module: Any) -> None:
        """Add a module of LLVM code, with any wrapper for Python unoptimized and none for C."""
        if module.name == "wrapper":
            self._is_called_by_python = True
            # The wrapper only unpacks the arguments, and is often longer than the kernel.
            for function in module.functions:
                if not function.is_declaration:
                    function.attributes.add("noinline")
                    function.attributes.add("optnone")
        if module.name != "cfunc_wrapper":  # That one is for callers in C.
            super().add_ir_module(module)

    def finalize(self) -> None:
        """Finish a library that has just been written. One that is loaded from the cache skips this."""
        self._is_only_linked = not self._is_called_by_python
        super().finalize()

    def _finalize_final_module(self) -> None:
        if self._is_only_linked:
            self._finalized = True
            code = self._get_module_for_linking()
            # The variables remain in which numba keeps the address of each function's environment.
            variables = [each for each in code.global_variables if each.linkage == binding.Linkage.common]
            self._final_module = binding.parse_assembly("\n".join(map(str, variables)))
        super()._finalize_final_module()
