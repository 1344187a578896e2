"""The private features of numba that the kernels rely on. Each is also turned off, to show that this is noticed."""

import re

import llvmlite.binding as llvm
import numba
import numpy as np
import pytest
from numba.core.compiler import Compiler

from jointfx.models.kernels import compiled
from jointfx.models.kernels.normal import truncated_quantile


@pytest.fixture(autouse=True)
def no_cache(monkeypatch):
    """The LLVM code of a cached function cannot be read."""
    monkeypatch.setattr(compiled, "cache_folder", lambda: None)
    monkeypatch.setattr(compiled, "_announce_compilation", lambda: None)


def llvm_of(function):
    signature = (numba.typeof(np.zeros((2, 2))),)
    return compiled.Entry(function)._compile("", signature).inspect_llvm(signature)


def test_an_entry_counts_no_references(monkeypatch):
    def takes_a_view(table):
        table[0][0] = 1.0

    assert "@NRT_" not in llvm_of(takes_a_view)
    monkeypatch.delitem(compiled.ENTRY_OPTIONS, "_nrt")
    assert "@NRT_" in llvm_of(takes_a_view)


def test_an_entry_calls_its_own_copies_of_kernels(monkeypatch):
    def calls_a_kernel(table):  # twice, so that it is not merged into its caller
        table[0, 0] = truncated_quantile(table[0, 0], table[0, 1], table[1, 0])
        table[0, 1] = truncated_quantile(table[1, 0], table[1, 1], table[0, 0])

    def linkages():
        return re.findall(r"^define (\w+) .*truncated_quantile", llvm_of(calls_a_kernel), re.MULTILINE)

    assert linkages() == ["internal"]
    monkeypatch.setitem(compiled.ENTRY_OPTIONS, "pipeline_class", Compiler)
    assert linkages() == ["linkonce_odr"]


def test_an_entry_is_saved_with_the_names_of_its_functions_but_not_their_llvm_code(monkeypatch):
    def triples(table):
        table[0, 0] *= 3

    def saved():
        (result,) = compiled.Entry(triples)._compile("", (numba.typeof(np.zeros((2, 2))),)).overloads.values()
        code = str(llvm.parse_bitcode(result.library.serialize_using_object_code()[2][1]))
        return result.fndesc.llvm_cpython_wrapper_name in code, "fmul" in code

    assert saved() == (True, False)
    monkeypatch.delattr(compiled._EntryLibrary, "serialize_using_object_code")
    assert saved() == (True, True)


def test_a_callee_gets_no_machine_code_of_its_own():
    def double(x):
        return 2 * x

    def linkage(**options):
        dispatcher = numba.njit("float64(float64)", no_cpython_wrapper=True, **compiled.OPTIONS | options)(double)
        return re.findall(r"^define (available_externally)?", dispatcher.inspect_llvm((numba.float64,)), re.MULTILINE)

    assert linkage() == ["available_externally"]
    assert linkage(pipeline_class=Compiler) == [""]
