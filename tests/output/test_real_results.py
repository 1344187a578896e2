"""The output of real analyses, so that the made-up records cannot drift from what the product makes."""

import re
from pathlib import Path

import pytest
import yaml

import jointfx

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.filterwarnings("ignore::jointfx.JointfxWarning")


def analysed(name, **changes):
    spec = yaml.safe_load((ROOT / "configs" / f"{name}.yaml").read_text(encoding="utf-8"))
    quick = {"data": ROOT / "configs" / spec["data"], "bootstrap": {"draws": 50}, "super_learner": {"repeats": 2}}
    return jointfx.analyze(spec | quick | changes)


def test_the_licorice_report_states_the_trials_own_counts(tmp_path):
    analysed("licorice", missing="complete_case", estimators=["saturated", "sem"]).save(tmp_path)
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"was {24 / 117:.1%} in the Licorice arm and {46 / 116:.1%} in the Sugar water arm" in html
    assert f"Risk difference {24 / 117 - 46 / 116:.3f}" in html


def test_arms_coded_one_and_zero_are_named_in_words():
    text = str(analysed("licorice", treatment={"column": "treat", "treated": 0, "control": 1}, bootstrap=0))
    assert "Treated: treat = 0. Control: treat = 1." in text
    assert re.search(r"Risk difference, Treated minus Control\n.*\n-+\nSaturated \* +0\.191 ", text)


def test_the_report_says_whom_it_covers_but_names_no_participant(tmp_path):
    analysed("smoking", subgroups=["sex"], missing={"imputations": 2, "delta": [-1]}).save(tmp_path)
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert html.index("restricted to race = Black") < html.index("<h2>")
    assert all(part in html for part in ("<h3>sex=F</h3>", "Tipping points", "imputed 2 times"))
    assert "SYN-" not in html
