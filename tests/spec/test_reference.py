import re
from pathlib import Path

import yaml

from jointfx.core.sections import spec_schema
from jointfx.io.read import read_study
from jointfx.spec.analysis import AnalysisSpec
from jointfx.spec.load import load_spec

DOCS = Path(__file__).parents[2] / "docs"


def first_example(page):
    return yaml.safe_load(re.findall(r"```yaml\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)[0])


def test_the_reference_names_every_key():
    schema = spec_schema(AnalysisSpec)
    mappings = [form for part in [schema, *schema["$defs"].values()] for form in part.get("anyOf", [part])]
    keys = {key for mapping in mappings for key in mapping.get("properties", ())}
    code = " ".join(re.findall(r"`([^`\n]+)`", (DOCS / "reference/spec.md").read_text("utf-8")))
    assert len(keys) > 40
    assert keys <= set(re.findall(r"\w+", code))


def test_the_examples_are_valid(monkeypatch):
    monkeypatch.chdir(DOCS.parent)
    study, _ = read_study(load_spec(first_example("reference/spec.md"), AnalysisSpec))
    assert [cohort.subgroup for cohort in study.cohorts] == ["all", "sex=F", "sex=M"]
    assert load_spec(first_example("data.md"), AnalysisSpec).spec.where["DTYPE"] == ("",)
