"""How kernels are compiled: lazily, once for each likelihood, and cached on disk where that is possible."""

import gc
import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload, register_jitable

from jointfx.models.kernels.cache import cache_folder
from jointfx.models.kernels.linking import CalleeCompiler, EntryCompiler

Array = np.ndarray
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
_numba_settings: Any = numba.config


def kernel(function: Function) -> Function:
    """Make a function callable from compiled code."""
    return register_jitable(**OPTIONS)(function)


def inlined(function: Function) -> Function:
    """A kernel that is short, or has one caller, and so is merged into its caller."""
    return register_jitable(**OPTIONS | {"forceinline": True})(function)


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
    return np.require(array, requirements=["C", "W"])


class Entry:
    """A kernel that Python calls. It releases the GIL. Arrays must be `compilable`.

    Each likelihood (the classes in the first argument) gets a function of its own: processes that add different
    signatures to one numba index at the same moment can end up loading each other's code.
    """

    def __init__(self, function: Any) -> None:
        self._function = function
        self._compiled: dict[str, Callable[..., None]] = {}
        self.__doc__ = function.__doc__

    def __call__(self, *arguments: Any) -> None:
        likelihood = _likelihood_name(arguments[0])
        if likelihood not in self._compiled:
            with _compiling, _without_collection():
                if likelihood not in self._compiled:
                    self._compiled[likelihood] = self._compile(likelihood, tuple(map(numba.typeof, arguments)))
        self._compiled[likelihood](*arguments)

    def _compile(self, likelihood: str, signature: tuple[Any, ...]) -> Callable[..., None]:
        function = FunctionType(self._function.__code__, self._function.__globals__)
        function.__qualname__ = self._function.__name__ + likelihood
        folder = cache_folder()
        if folder is None or not any(folder.glob(f"*/*.{function.__qualname__}-*.nbi")):
            _announce_compilation()
        if folder is not None:
            users_setting, _numba_settings.CACHE_DIR = _numba_settings.CACHE_DIR, str(folder)
            try:
                return numba.njit(signature, cache=True, **ENTRY_OPTIONS)(function)
            except Exception:  # a full disk or a damaged file; any other cause is raised again below
                _announce_compilation()
                for damaged in folder.glob(f"*/*.{function.__qualname__}-*.nb[ic]"):
                    with suppress(OSError):
                        damaged.unlink()
            finally:
                _numba_settings.CACHE_DIR = users_setting
        return numba.njit(signature, **ENTRY_OPTIONS)(function)


@contextmanager
def _without_collection() -> Iterator[None]:
    """numba makes millions of objects, and searching them for garbage takes a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _likelihood_name(argument: Any) -> str:
    if not isinstance(argument, tuple):
        return ""
    return f"_{type(argument).__name__}" + "".join(map(_likelihood_name, argument))


def stay_silent() -> None:
    """For a caller that tells of the compiling itself."""
    _is_announced.set()


def _announce_compilation() -> None:
    if _is_announced.is_set():
        return
    _is_announced.set()
    later = "Later runs reuse them." if cache_folder() else "Set JOINTFX_CACHE_DIR to a writable folder to keep them."
    logging.getLogger("jointfx").info("Compiling the numerical routines for this machine (up to a minute). %s", later)
