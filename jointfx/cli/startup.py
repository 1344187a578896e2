"""Importing the libraries takes longer than analysing most trials. This leaves out what a command has no use for.

It changes nothing that they compute, and the Python API leaves them as they are.
"""

import gc
import importlib.util
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from jointfx.core.caching import without_collection
from jointfx.output.plots import quietly

UNUSED_IN_NUMPY = ("f2py", "testing")  # SciPy asks NumPy for every attribute, which imports these


@contextmanager
def importing() -> Iterator[None]:
    with without_collection():
        yield
        gc.freeze()  # so that later collections pass over the modules too


def import_numerical_libraries() -> None:
    _import_numpy()
    with _without("coverage"):  # numba only asks if that is running
        importlib.import_module("numba")


def _import_numpy() -> None:
    """With its unused parts left to be imported if anything in them is asked for."""
    numpy = importlib.import_module("numpy")
    for part in UNUSED_IN_NUMPY:
        spec = None if f"numpy.{part}" in sys.modules else importlib.util.find_spec(f"numpy.{part}")
        if spec and spec.loader:
            sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
            importlib.util.LazyLoader(spec.loader).exec_module(module)
            setattr(numpy, part, module)


def import_plots() -> None:
    with importing(), quietly(), _without("mpl_toolkits.mplot3d"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unable to import Axes3D")
        artist: Any = importlib.import_module("matplotlib.artist")
        # A third of the import would go on listing each class's properties in its help.
        artist.kwdoc = artist.Artist._update_set_signature_and_docstring = lambda *_: ""
        importlib.import_module("jointfx.output.plots.page")


@contextmanager
def _without(module: str) -> Iterator[None]:
    """An optional import of it fails for a while, unless it is imported already."""
    is_hidden = sys.modules.setdefault(module, None) is None  # type: ignore[arg-type]
    try:
        yield
    finally:
        if is_hidden:
            del sys.modules[module]
