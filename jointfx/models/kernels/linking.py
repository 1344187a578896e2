"""Make an Entry call its own copies of the kernels that it uses.

numba links callees as weak symbols. A process that compiles therefore runs their earlier, differently optimized copies,
and one that reads the cache does not. Their sums round differently, so a first run would not equal the second.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _SelfContainedLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal


class SelfContainedCompiler(Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _SelfContainedLibrary(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)
