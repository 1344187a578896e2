"""How kernels are compiled: lazily, once for each likelihood, and cached on disk where that is possible.

numba optimizes and compiles each callee, and then again inside each of its callers, which takes most of a first run.
It also links callees as weak symbols, so a process that compiles would run their earlier, differently optimized copies,
and one that reads the cache would not. Their sums round differently, so a first run would not equal the second.
"""

import hashlib
import logging
import os
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from llvmlite.binding import Linkage
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys
from numba.extending import overload, register_jitable

from jointfx.core.caching import without_collection
from jointfx.core.folders import check_writable

Array = np.ndarray


@cache
def cache_folder() -> Path | None:
    """A private, writable folder for this source on this processor, or None if there is no such place."""
    for root in _roots():
        with suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # numba unpickles what it finds, so nobody else may be able to write here.
            if hasattr(os, "getuid") and (root.lstat().st_uid != os.getuid() or root.stat().st_mode & 0o022):
                continue
            folder = root / _build_key()
            folder.mkdir(exist_ok=True)
            check_writable(folder)
            return folder
    return None


def _roots() -> Iterator[Path]:
    for variable in ("JOINTFX_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if os.environ.get(variable):
            yield Path(os.environ[variable]) / "jointfx"
    with suppress(RuntimeError):
        yield Path.home() / ".cache" / "jointfx"
    with suppress(OSError):
        yield Path(tempfile.gettempdir()) / f"jointfx-{os.getuid() if hasattr(os, 'getuid') else 'cache'}"


def _build_key() -> str:
    """numba notices no change in a callee's file, and races when unlike cluster nodes share one index."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    processor = [llvm.get_host_cpu_name(), os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")]
    with suppress(RuntimeError):
        processor.append(llvm.get_host_cpu_features().flatten())
    digest.update(repr((__file__, sys.version, numba.__version__, np.__version__, processor)).encode())
    return digest.hexdigest()[:16]


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        with _numba_setting("OPT", 1):  # each is optimized in full once it is in its entry
            super()._optimize_functions(module)


class _EntryLibrary(_Library):
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        super()._optimize_final_module()

    def serialize_using_object_code(self) -> tuple[Any, ...]:
        """Beside its machine code numba saves its LLVM code, for callers. An entry has none, so the names will do."""
        names = ir.Module()
        for function in self._final_module.functions:
            if not function.is_declaration:
                empty = ir.Function(names, ir.FunctionType(ir.VoidType(), []), function.name)
                ir.IRBuilder(empty.append_basic_block()).ret_void()
        return self.name, "object", (self._get_compiled_object(), llvm.parse_assembly(str(names)).as_bitcode())


class _CalleeLibrary(_Library):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_specific(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # keeps the copy that callers link
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = Linkage.available_externally
        super()._finalize_specific()


class _CalledLibrary(_CalleeLibrary):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration:
                function.attributes.add("noinline")
        super().add_ir_module(module)


class EntryCompiler(Compiler):
    library_class: type = _EntryLibrary

    def compile_extra(self, func: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class CalleeCompiler(EntryCompiler):
    library_class = _CalleeLibrary


class CalledCompiler(EntryCompiler):
    library_class = _CalledLibrary


Function = TypeVar("Function", bound=Callable[..., Any])
OPTIONS: Any = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},  # sums may be vectorized; inf and NaN keep their meaning
    "no_cfunc_wrapper": True,
    "forceinline": False,  # or a callee would inherit it
    "_nrt": False,  # reference counting of array arguments would cost more than the arithmetic of a small fit
    "pipeline_class": CalleeCompiler,
}
ENTRY_OPTIONS: Any = {**OPTIONS, "nogil": True, "pipeline_class": EntryCompiler}
_compiling, _is_announced = threading.Lock(), threading.Event()


def kernel(function: Function) -> Function:
    """Make a function callable from compiled code."""
    return register_jitable(**OPTIONS)(function)


def inlined(function: Function) -> Function:
    """A kernel that is short, or has one caller, and so is merged into its caller."""
    return register_jitable(**OPTIONS | {"forceinline": True})(function)


def called(function: Function) -> Function:
    """A kernel with loops and many callers, which is never merged into them: each copy would be optimized anew."""
    return register_jitable(**OPTIONS | {"pipeline_class": CalledCompiler})(function)


def spliced(function: Function) -> Function:
    """A kernel that is copied into its caller before compilation, so that all it calls is optimized once less."""
    return cast(Function, numba.njit(inline="always", **OPTIONS)(function))


def implements(interface: Callable[..., Any], likelihood: type) -> Callable[[Function], Function]:
    """Use the decorated function wherever compiled code calls `interface` with a `likelihood` first."""

    def register(function: Function) -> Function:
        @overload(interface, jit_options=OPTIONS, strict=False)
        def choose(first: Any, *rest: Any) -> Function | None:
            return function if getattr(first, "instance_class", None) is likelihood else None

        return function

    return register


def compilable(array: Array) -> Array:
    """C-contiguous and writable, as an Entry needs. What came over a network may be neither."""
    return array if array.flags.carray else array.copy()


class _Cache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba would first import all that it can compile. Loading needs only its runtime."""
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)


class Entry:
    """A kernel that Python calls. It releases the GIL. Arrays must be `compilable`.

    Each likelihood (the classes in the first argument) gets a function of its own: processes that add different
    signatures to one numba index at the same moment can end up loading each other's code.
    """

    seconds_compiling = 0.0  # or loading, of all entries, which a forecast must not take for work

    def __init__(self, function: Any) -> None:
        self._function = function
        self._compiled: dict[str, Callable[..., None]] = {}
        self.__doc__ = function.__doc__

    def __call__(self, *arguments: Any) -> None:
        likelihood = _likelihood_name(arguments[0])
        if likelihood not in self._compiled:
            with _compiling, without_collection(), _numba_setting("LOOP_VECTORIZE", not _is_in_lanes(arguments[0])):
                if likelihood not in self._compiled:
                    start = time.thread_time()
                    self._compiled[likelihood] = self._compile(likelihood, tuple(map(numba.typeof, arguments)))
                    Entry.seconds_compiling += time.thread_time() - start
        self._compiled[likelihood](*arguments)

    def _compile(self, likelihood: str, signature: tuple[Any, ...]) -> Callable[..., None]:
        function = FunctionType(self._function.__code__, self._function.__globals__)
        function.__qualname__ = self._function.__name__ + likelihood
        folder = cache_folder()
        if folder is None or not any(folder.glob(f"*/*.{function.__qualname__}-*.nbi")):
            _announce_compilation()
        if folder is not None:
            try:
                with _numba_setting("CACHE_DIR", folder):
                    dispatcher = numba.njit(**ENTRY_OPTIONS)(function)
                    dispatcher._cache = _Cache(function)
                    dispatcher.compile(signature)
                    dispatcher.disable_compile()
                    return dispatcher
            except Exception:  # a full disk or a damaged file; any other cause is raised again below
                _announce_compilation()
                for damaged in folder.glob(f"*/*.{function.__qualname__}-*.nb[ic]"):
                    with suppress(OSError):
                        damaged.unlink()
        return numba.njit(signature, **ENTRY_OPTIONS)(function)


@contextmanager
def _numba_setting(name: str, value: Any) -> Iterator[None]:
    users_setting = getattr(numba.config, name)
    setattr(numba.config, name, type(users_setting)(value))
    try:
        yield
    finally:
        setattr(numba.config, name, users_setting)


def _is_in_lanes(argument: Any) -> bool:
    """Then the loops left are short, and vectorizing them would only slow the compiling."""
    return isinstance(argument, tuple) and (hasattr(argument, "integrator") or any(map(_is_in_lanes, argument)))


def _likelihood_name(argument: Any) -> str:
    if not isinstance(argument, tuple):
        return ""
    parts = [_likelihood_name(part) for part in argument if isinstance(part, tuple)]
    return f"_{type(argument).__name__}{''.join(parts)}"


def stay_silent() -> None:
    """For a caller that tells of the compiling itself."""
    _is_announced.set()


def _announce_compilation() -> None:
    if _is_announced.is_set():
        return
    _is_announced.set()
    later = "Later runs reuse them." if cache_folder() else "Set JOINTFX_CACHE_DIR to a writable folder to keep them."
    logging.getLogger("jointfx").info("Compiling the numerical routines for this machine (up to a minute). %s", later)
