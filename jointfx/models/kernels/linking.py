"""Make machine code only for an Entry, with its own copies of the kernels that it uses.

numba optimizes and compiles each callee, and then again inside each of its callers, which takes most of a first run.
It also links callees as weak symbols, so a process that compiles would run their earlier, differently optimized copies,
and one that reads the cache would not. Their sums round differently, so a first run would not equal the second.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _EntryLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        super()._optimize_final_module()


class _CalleeLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_specific(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # keeps the copy that callers link
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = Linkage.available_externally
        super()._finalize_specific()


class EntryCompiler(Compiler):
    library_class: type = _EntryLibrary

    def compile_extra(self, func: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class CalleeCompiler(EntryCompiler):
    library_class = _CalleeLibrary
