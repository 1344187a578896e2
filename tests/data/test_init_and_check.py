import io
import re

import numpy as np
import pytest
from data.clean_trial import changed, clean, csv
from rich.console import Console

from jointfx.core.errors import InputError
from jointfx.io.read import read_study
from jointfx.io.starter import starter_spec
from jointfx.output.check import print_check
from jointfx.spec.analysis import AnalysisSpec
from jointfx.spec.load import load_spec


def test_the_starter_describes_each_column(read):
    read.path.write_text("A title\n" + csv(changed("age", 0, "old").assign(score=np.arange(40) % 4), sep=";"), "utf-8")
    text = starter_spec(str(read.path))
    assert re.search(r"\{column: id\} +# all different", text)
    assert re.search(r"\{column: arm, type: binary\} +# Drug, Placebo", text)
    assert re.search(r"\{column: score, type: ordinal\} +# 0, 1, 2, 3", text)
    assert re.search(r"\{column: site, type: categorical\} +# Genève, Köln, Oslo", text)
    assert re.search(r"\{column: tne, type: continuous\} +# .* to .*; 2 missing", text)
    assert re.search(r"\{column: age, type: continuous\} +# .*not numbers: old", text)


def test_the_starter_leaves_the_primary_open_and_works_once_its_lines_are_pasted(read, tmp_path):
    awkward = 'dose: "mg", #1'
    read.path.write_text(csv(clean().rename(columns={"tne": awkward})), "utf-8")
    text, path = starter_spec(str(read.path), delimiter="comma"), tmp_path / "spec.yaml"
    path.write_text(text, "utf-8")
    with pytest.raises(InputError, match='"primary" is missing'):
        load_spec(path, AnalysisSpec)
    _, _, quit_, dose, _, age, _ = re.findall(r"^#   (\{.*\})", text, re.MULTILINE)
    text = text.replace("\nprimary:", f"\nprimary: {quit_}").replace("\nsecondary:", f"\nsecondary: [{dose}, {age}]")
    path.write_text(text.replace("  column:\n  treated:", "  column: arm\n  treated: Drug"), "utf-8")
    study, _ = read_study(load_spec(path, AnalysisSpec))
    assert [column.name for column in study.design.secondary] == [awkward, "age"]


def test_check_shows_how_each_column_was_read_and_who_is_analysed(read):
    study, spec = read.resolved(clean().assign(kind=["[bold]a"] * 36 + ["b"] * 4), subgroups="kind")
    console = Console(file=io.StringIO(), width=160)
    print_check(study, spec, console)
    text, grades = " ".join(console.file.getvalue().split()), clean()["grade"].value_counts()
    assert f"grade ordinal None ({grades['None']}) < Mild ({grades['Mild']}) < Severe ({grades['Severe']}) 0" in text
    assert "quit binary, event: Yes" in text
    assert "To analyse 20 20 40 Subgroup kind=[bold]a 18 18 36" in text
    assert "kind=b will not be fitted" in text
    assert "20 imputations" in text
