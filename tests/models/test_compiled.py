"""The two private features of numba that the kernels rely on. Each is also turned off, to show that this is noticed."""

import re

import numba
import numpy as np
import pytest
from numba.core.compiler import Compiler

from jointfx.models.kernels import compiled
from jointfx.models.kernels.bivariate import _far_corner


@pytest.fixture(autouse=True)
def no_cache(monkeypatch):
    """The LLVM code of a cached function cannot be read."""
    monkeypatch.setattr(compiled, "cache_folder", lambda: None)
    monkeypatch.setattr(compiled, "_announce_compilation", lambda: None)


def llvm_of(function):
    entry, table = compiled.Entry(function), np.full((2, 2), -0.5)
    entry(table)
    return entry._compiled[""].inspect_llvm((numba.typeof(table),))


def test_an_entry_counts_no_references(monkeypatch):
    def takes_a_view(table):
        table[0][0] = 1.0

    assert "@NRT_" not in llvm_of(takes_a_view)
    monkeypatch.delitem(compiled.ENTRY_OPTIONS, "_nrt")
    assert "@NRT_" in llvm_of(takes_a_view)


def test_an_entry_calls_its_own_copies_of_kernels(monkeypatch):
    def calls_a_kernel(table):  # one that is too long to be merged into its caller
        table[0, 0] = _far_corner(table[0, 0], table[0, 1], table[1, 0], table[1, 1])

    def linkages():
        return re.findall(r"^define (\w+) .*far_corner", llvm_of(calls_a_kernel), re.MULTILINE)

    assert linkages() == ["internal"]
    monkeypatch.setitem(compiled.ENTRY_OPTIONS, "pipeline_class", Compiler)
    assert linkages() == ["linkonce_odr"]
