"""Data frames as reticulate hands them over from R."""

import sys

import numpy as np
import pandas as pd
import pytest
from data.clean_trial import SPEC, assert_holds, clean

from jointfx.io.read import read_study
from jointfx.spec.analysis import AnalysisSpec
from jointfx.spec.load import load_spec


def study_of(frame, **keys):
    return read_study(load_spec(SPEC | keys, AnalysisSpec), frame)[0]


@pytest.mark.parametrize("dtype", ["int32", "int64", "Int32"])
def test_the_number_that_r_stores_for_a_missing_integer_is_missing(dtype):
    is_lost = clean().index == 5
    frame = clean().assign(age=clean()["age"].mask(is_lost, np.iinfo(np.int32).min).astype(dtype))
    assert_holds(study_of(frame).cohorts[0].trial, clean().assign(age=clean()["age"].mask(is_lost)))


@pytest.mark.parametrize(
    ("inside_r", "dtype", "warns"), [(True, bool, True), (False, bool, False), (True, "boolean", False)]
)
def test_a_logical_column_that_cannot_hold_na_is_warned_of(monkeypatch, inside_r, dtype, warns):
    if inside_r:
        monkeypatch.setitem(sys.modules, "rpycall", sys)
    frame = clean().assign(quit=pd.array(clean()["quit"] == "Yes", dtype), unused=True)
    study = study_of(frame, primary={"column": "quit", "type": "binary"})
    messages = [warning.message for warning in study.warnings if warning.code == "logical_from_r"]
    assert [("quit" in message, "unused" in message) for message in messages] == [(True, False)] * warns
