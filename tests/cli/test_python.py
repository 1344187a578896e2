"""The Python interface."""

import json
import re
import warnings
from pathlib import Path

import pandas as pd
import pytest
from cli.small_study import ANALYSIS, contents, small_trial, succeed

import jointfx

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.filterwarnings("ignore::jointfx.JointfxWarning")


@pytest.mark.parametrize(
    ("command", "spec", "table"),
    [
        ("analyze", "trial.yaml", "estimates"),
        ("simulate", "study.yaml", "summary"),
        ("stress", "trial.yaml", "summary"),
    ],
)
@pytest.mark.slow
def test_python_gives_what_the_command_gives(study, command, spec, table):
    before = contents(study)
    result = getattr(jointfx, command)(spec, jobs=1.0)  # as R passes it
    assert contents(study) == before
    succeed(command, spec, "--out", "typed")
    assert {path.name for path in result.save("saved")} == set(contents(Path("typed")))
    assert contents(Path("saved")) == contents(Path("typed"))
    assert result.to_dict() == json.loads(Path("typed/results.json").read_text())
    frame, written = getattr(result, table), pd.read_csv(f"typed/{table}.csv")
    assert list(frame) == list(written)
    pd.testing.assert_frame_equal(frame.dropna(axis=1, how="all"), written.dropna(axis=1, how="all"), check_dtype=False)
    assert "Super Learner" in repr(result)
    assert "<table" in result._repr_html_()


def test_a_mapping_and_a_data_frame_give_the_difference_in_means():
    trial = small_trial().dropna()
    untouched = trial.copy()
    spec = {key: value for key, value in ANALYSIS.items() if key != "data"}
    estimates = jointfx.analyze(spec, trial).estimates.set_index("estimator")
    assert estimates.estimate["saturated"] == pytest.approx(trial.groupby("arm").pain.mean().diff()[1])
    pd.testing.assert_frame_equal(trial, untouched)


def test_warnings_point_at_the_callers_line():
    trial = small_trial().dropna()
    trial.loc[5, "mood"] = -999
    with warnings.catch_warnings(record=True, action="always", category=jointfx.JointfxWarning) as caught:
        result = jointfx.analyze(ANALYSIS, trial)
    expected = [f"[{warning['code']}] {warning['message']}" for warning in result.to_dict()["warnings"]]
    assert [str(warning.message) for warning in caught] == expected
    assert any("-999" in text for text in expected)
    assert {warning.filename for warning in caught} == {__file__}


def test_a_notebook_shows_users_text_as_text():
    trial = small_trial().dropna().replace({"north": "<script>alert(1)</script>"})
    shown = jointfx.analyze(ANALYSIS | {"subgroups": ["site"]}, trial)._repr_html_()
    assert "<script" not in shown
    assert "&lt;script&gt;" in shown


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"spec": "absent.yaml"}, "absent.yaml"),
        ({"spec": ANALYSIS | {"sead": 1}}, "seed"),
        ({"spec": small_trial()}, "DataFrame"),
        ({"spec": ANALYSIS, "data": [[1, 2]]}, "`data` must be"),
        ({"spec": ANALYSIS, "jobs": -1}, "`jobs` must be"),
        ({"spec": ANALYSIS, "jobs": 1.5}, "`jobs` must be"),
    ],
)
def test_bad_input_raises_input_error(arguments, cause):
    with pytest.raises(jointfx.InputError, match=cause):
        jointfx.analyze(**arguments)


def test_no_module_takes_a_public_name():
    assert not {path.stem for path in Path(jointfx.__file__).parent.iterdir()} & set(jointfx.__all__)


@pytest.mark.slow
def test_the_manuals_examples_run(study):
    for folder in ("configs", "sample_data"):
        (study / folder).symlink_to(ROOT / folder)
    manual = (ROOT / "docs/running.md").read_text()
    exec("\n".join(re.findall(r"```python\n(.*?)```", manual, re.DOTALL)), {})
    assert Path("results/licorice/report.html").exists()
