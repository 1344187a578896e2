import json
import re
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import yaml

from jointfx.core.errors import InputError
from jointfx.core.sections import spec_schema
from jointfx.spec.analysis import AnalysisSpec
from jointfx.spec.load import load_spec
from jointfx.spec.simulation import SimulationSpec

ROOT = Path(__file__).parents[2]
SPEC = """\
data: trial.csv
treatment: {column: arm, treated: A, control: B}
primary: {column: y, type: binary}
secondary:
  - {column: s1, type: continuous}
  - {column: s2, type: ordinal}
"""


@pytest.fixture
def load(tmp_path):
    def load(content, *overrides):
        (tmp_path / "plan.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_spec(tmp_path / "plan.yaml", AnalysisSpec, overrides)

    return load


def test_labels_stay_as_typed(load):
    labels = ["Yes", "No", "On", "off", "010", "1.10", "None", "NULL", "1:30", "2024-01-02", "1e4", "0x1F", "7", "-0.5"]
    assert load(f"{SPEC}where: {{No: [{', '.join(labels)}]}}").spec.where == {"No": tuple(labels)}


@pytest.mark.parametrize("written", ["20000", "2e4", "2.0E+4", "20,000", "'20,000'", "20_000", "020000"])
@pytest.mark.parametrize("layout", ["\n  draws: {}", " {{draws: {}}}", " {{draws: {}, save: no}}", " {}"])
def test_numbers_as_people_write_them(load, written, layout):
    assert load(f"{SPEC}bootstrap:{layout.format(written)}").spec.bootstrap.draws == 20_000


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_line_ends(load, encoding):
    assert load(f"{SPEC}id:\u00a0Größe\n".replace("\n", "\r\n").encode(encoding)).spec.id == "Größe"


@pytest.mark.parametrize(
    "written", [r"new\trial.csv", r'"new\trial.csv"', r'"new\\trial.csv"', r"{path: 'new\trial.csv'}"]
)
def test_windows_paths(load, tmp_path, written):
    loaded = load(SPEC.replace("trial.csv", written))
    assert loaded.resolve(loaded.spec.data.path) == tmp_path / "new" / "trial.csv"
    assert loaded.name == "plan"


def test_anchors_merge_and_an_override_changes_one_copy(load):
    text = (
        SPEC.split("secondary")[0]
        + "id: p\nsecondary:\n- &a {column: s1, type: continuous, where: {v: 1}}\n- {<<: *a, column: s2}"
    )
    secondary = load(text, "secondary.1.where.v=2").spec.secondary
    assert [(e.column, e.where) for e in secondary] == [("s1", {"v": ("1",)}), ("s2", {"v": ("2",)})]


def test_overrides(load):
    overrides = ["data.sheet=2", "bootstrap.draws=1e3", "secondary[0].transform=log", r"where.V5\.site=[a, No]"]
    spec = load(SPEC, *overrides, "secondary.2={column: s3, type: binary}").spec
    assert (spec.data.path, spec.data.sheet, spec.bootstrap.draws) == ("trial.csv", "2", 1000)
    assert (spec.secondary[0].transform, spec.secondary[2].column, spec.where) == (
        "log",
        "s3",
        {"V5.site": ("a", "No")},
    )


@pytest.mark.parametrize(
    ("override", "phrase"),
    [
        ("seed", "key.path=value"),
        ("sed=1", 'command line, sed: unknown key. Did you mean "seed"?'),
        ("secondary.5.type=binary", "2 items"),
        ("secondary.type=binary", "its number"),
    ],
)
def test_bad_overrides(load, override, phrase):
    with pytest.raises(InputError, match=re.escape(phrase)):
        load(SPEC, override)


def test_a_mapping_may_hold_python_objects():
    spec = yaml.safe_load(SPEC) | {"data": Path("a.csv"), "seed": np.int64(3), "missing": {"delta": np.array([0.5, 1])}}
    spec = load_spec(spec, AnalysisSpec).spec
    assert (spec.data.path, spec.seed, spec.missing.delta.values) == ("a.csv", 3, (0.5, 1))


def test_all_problems_are_reported_at_once_with_their_lines(load):
    text = (
        SPEC.replace("type: ordinal", "tpye: ordinal")
        + "seed: 1\nseed: 2\nconfidence: 95\nestimands: concordance\nstrta: a"
    )
    with pytest.raises(InputError) as caught:
        load(text)
    for phrase in [
        "5 problems",
        'plan.yaml, line 6, secondary.1.tpye: unknown key. Did you mean "type"?',
        'line 8: the key "seed" is repeated from line 7',
        "line 9, confidence: 95 is too large",
        'line 10, estimands: a binary primary endpoint has no "concordance"',
        'line 11, strta: unknown key. Did you mean "strata"?',
    ]:
        assert phrase in str(caught.value)


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]\n" for n in range(60))
REFUSED = {
    "at least two secondary": SPEC.rsplit("  -", 1)[0],
    '"y" is listed twice': SPEC.replace("s2, type: ordinal", "y, type: binary"),
    "limit of 20": SPEC + "".join(f"  - {{column: x{n}, type: binary}}\n" for n in range(18)),
    "limit of 30": SPEC.replace("ordinal", f"ordinal, levels: {list(range(31))}"),
    "limit is 10,000,000": SPEC + "bootstrap: {draws: 10,000,001}",
    "10,000,000 in all": SPEC + "missing: {method: impute, imputations: 50}\nbootstrap: 1e6",
    "limit of 1 MB": SPEC + "#" * 1_000_000,
    "aliases written out": BOMB,
    "limit of 20 levels": "a: " + "[" * 30 + "]" * 30,
    "nesting": "a: " + "[" * 100_000,
    "refers to nothing complete": "a: &a [*a]",
    "has no meaning": SPEC + "seed: !!python/name:os.getpid ''",
    "second YAML document": SPEC + "---\nseed: 2",
    "not tabs": SPEC.replace("  - {column: s2", "\t- {column: s2"),
    "not a spec": "a,b\n1,2",
    "line 7: the text is in an unknown code page": (SPEC + "id: Номер").encode("cp1251"),
    '"0,95" is not a number': SPEC + "confidence: 0,95",
    "Write 1000, not 1,000": SPEC + "missing: {delta: [1,000]}",
    "not a whole number": SPEC + "seed: 1.5",
    "space after the colon": SPEC + "bootstrap: {draws:5}",
    "only a binary endpoint has an event": SPEC.replace("ordinal", "ordinal, event: 1"),
    "only a continuous column can be transformed": SPEC.replace("binary", "binary, transform: log"),
    "also the treated arm": SPEC.replace("B", "A"),
    '"s1" is an endpoint': SPEC + "covariates: [s1]",
    'strata: "s1" is an endpoint': SPEC + "strata: [s1]",
    'subgroups: "s2" is an endpoint': SPEC + "subgroups: [s2]",
    'not a secondary endpoint. Did you mean "s2"?': SPEC + "candidates: {a: [s1, s22]}",
    '"a" needs at least two': SPEC + "candidates: {a: [s1]}",
    "needs `method: impute`": SPEC + "missing: {method: complete_case, delta: 1}",
    "Add `id": SPEC.replace("binary", "binary, where: {visit: 2}"),
    'Did you mean "super_learner"?': SPEC + "estimators: [superlearner]",
}


@pytest.mark.parametrize("phrase", REFUSED)
def test_refusals(load, phrase):
    with pytest.raises(InputError, match=f"(?s)plan.yaml.*{re.escape(phrase)}"):
        load(REFUSED[phrase])


@pytest.fixture(scope="module")
def schema():
    schema = json.loads(json.dumps(spec_schema(AnalysisSpec)))
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


@pytest.mark.parametrize("name", ["licorice", "licorice_ordinal", "smoking", "supraclavicular"])
def test_the_schema_accepts_the_samples(schema, name):
    assert schema.is_valid(yaml.safe_load((ROOT / "configs" / f"{name}.yaml").read_text()))


@pytest.mark.parametrize(
    ("keys", "valid"),
    [
        ({"treatment": "arm", "covariates": "age", "missing": {"delta": 1}, "bootstrap": 10, "where": {"a": 1}}, True),
        ({"sed": 1}, False),
        ({"confidence": 95}, False),
        ({"secondary": [{"column": "a"}, {"column": "b"}]}, False),
        ({"primary": {"column": "y", "type": "counts"}}, False),
    ],
)
def test_the_schema_takes_short_forms_and_refuses_mistakes(schema, keys, valid):
    assert schema.is_valid(yaml.safe_load(SPEC) | keys) == valid


def test_too_many_comparisons(load):
    arms = ", ".join(f"a{number}: {number}" for number in range(21))
    with pytest.raises(InputError, match=r"treatment\.comparisons: 21 comparisons are past the limit of 20\. Drop"):
        load(SPEC.replace("treated: A", f"comparisons: {{{arms}}}"))


def test_a_list_in_place_of_a_word(load):
    with pytest.raises(InputError, match="one name or value is needed here"):
        load(SPEC, "data.delimiter=[a, b]")


def test_an_overlong_list_in_a_simulation():
    scenario = {"primary": {"type": "continuous"}, "secondary": [{"type": "continuous"}] * 21}
    with pytest.raises(InputError, match="the list is past the limit of 20 items"):
        load_spec({"n": 80, "scenarios": [scenario]}, SimulationSpec)
