"""The report's plain words, on made-up results."""

import math
import re

import pytest
from output import made_up

from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import ESTIMANDS, RiskDifference
from jointfx.output.content.answer import answer, verdict
from jointfx.results.analysis import Comparison
from jointfx.results.diagnostics import FitTest, Gap

EXCLUDES, INCLUDES = "does not include \u201cno difference\u201d", "includes \u201cno difference\u201d"


def trial(estimand="risk_difference", kind="binary", means=(0.205, 0.397), horizon=None, main="saturated", **rows):
    """Each of `rows` is an estimator's estimate and limits."""
    base = made_up.analysis(kind="binary", estimands=["risk_difference"], estimators=["saturated"])
    shared = {"estimand": estimand, "mean_treated": means[0], "mean_control": means[1], "std_error": 0.05}
    estimates = [
        base.estimates[0].model_copy(
            update=shared | {"estimator": name, "estimate": value, "conf_low": low, "conf_high": high}
        )
        for name, (value, low, high) in rows.items()
    ]
    primary = base.design.primary.model_copy(update={"type": kind, "horizon": horizon})
    design = base.design.model_copy(update={"primary": primary})
    spec = base.spec | {"estimands": [estimand], "main_estimator": main}
    return base.model_copy(update={"estimates": estimates, "design": design, "spec": spec})


def with_whole(results, **fields):
    return results.model_copy(update={"analyses": [results.analyses[0].model_copy(update=fields)]})


def with_sem(results, **fields):
    found = results.analyses[0].diagnostics
    return with_whole(results, diagnostics=found.model_copy(update={"sems": [found.sems[0].model_copy(update=fields)]}))


@pytest.mark.parametrize(
    ("estimand", "kind", "row", "size", "span"),
    [
        (
            "risk_difference",
            "binary",
            (-0.192, -0.3, -0.07),
            "19 percentage points lower",
            "7 to 30 fewer in every 100",
        ),
        ("risk_difference", "binary", (0.01, -0.06, 0.08), "1 percentage point higher", "6 fewer to 8 more"),
        ("risk_difference", "binary", (0.003, -0.1, 0.1), "0.3 more in every 100", "10 fewer to 10 more"),
        ("risk_difference", "binary", (-0.1, -0.2, -0.0004), "10 fewer in every 100", "0.04 to 20 fewer"),
        ("risk_difference", "binary", (-0.004, -0.007, -0.001), "0.4 percentage points", "1 to 7 fewer in every 1,000"),
        ("risk_difference", "binary", (1e-17, -0.1, 0.1), "the same for both arms", "10 fewer to 10 more"),
        ("risk_difference", "binary", (0.1, 0, 0.2), "10 more in every 100", "0 to 20 more"),
        ("risk_ratio", "binary", (0.52, 0.34, 0.79), "0.52 times that in the Placebo arm: 48% lower", "0.34 to 0.79"),
        ("risk_ratio", "binary", (1.25, 0.9, 1.7), "25% higher", "0.90 to 1.70 times"),
        ("risk_ratio", "binary", (1.002, 0.9, 1.1), "1.002 times that in the Placebo arm: 0.2% higher", "0.90 to"),
        ("risk_ratio", "binary", (3.1, 1.001, 9), "3.10 times that in the Placebo arm.", "1.001 to 9.00"),
        ("risk_ratio", "binary", (0, 0, 0.6), "is zero in these data", "0 to 0.60"),
        ("risk_ratio", "binary", (math.inf, 2, math.inf), "is infinite", "2.00 times upwards, with no upper limit"),
        ("risk_ratio", "binary", (None, 2, None), "undefined or infinite", "2.00 times upwards"),
        ("odds_ratio", "binary", (0.4, 0.2, 0.8), "odds of Pain were 0.40 times those", "0.20 to 0.80"),
        ("hazard_ratio", "time_to_event", (1.5, 1.1, 2), "hazard of Pain was 1.50 times", "1.10 to 2.00"),
        ("rmst_difference", "time_to_event", (-2, -3, 1), "without Pain was 2.000 shorter", "3.000 shorter to 1.000 l"),
        ("mean_difference", "continuous", (0.3, 0.2, 0.4), "0.300 higher in the Drug arm", "0.200 to 0.400 higher"),
        ("concordance", "ordinal", (0.44, 0.41, 0.499), "Drug arm in 44 of every 100 pairs", "41 to 49.9 of"),
        ("probit_coefficient", "ordinal", (-0.5, -0.9, -0.1), "Placebo arm was -0.500", "-0.900 to -0.100"),
    ],
)
def test_each_estimand_is_told_with_its_size_direction_and_range(estimand, kind, row, size, span):
    said = answer(trial(estimand, kind, saturated=row))
    assert size in said.lead
    assert f"anything from {span}" in said.text
    if None not in row:
        includes = row[1] <= ESTIMANDS[estimand].no_effect <= row[2]
        assert (INCLUDES in said.text, EXCLUDES in said.text) == (includes, not includes)
        assert ("nor rules one out" in said.text) == includes
    assert not re.search(r"\b(better|worse|benefit|harm|improve\w*|no effect|None|nan|inf|borrow\w*)\b", said.text)


def test_without_an_interval_nothing_is_concluded():
    said = answer(trial(saturated=(0.1, None, None))).text
    assert "no finite confidence interval" in said
    assert "no difference" not in said


def test_a_derived_estimand_is_not_told_as_its_parent(monkeypatch):
    class Angular(RiskDifference):
        name = "angular_difference"

    monkeypatch.setitem(ESTIMANDS._parts, Angular.name, Angular())
    said = answer(trial(Angular.name, saturated=(0.2, 0.1, 0.3))).text
    assert "angular difference of the Drug arm against the Placebo arm was 0.200" in said
    assert "in every" not in said


def test_each_arms_risk_says_how_it_was_made():
    row = (-0.19, -0.3, -0.07)
    assert "The risk was 20.5% in the Drug arm and 39.7% in the Placebo arm" in answer(trial(saturated=row)).text
    assert "0.12% in the Drug arm and 0.50%" in answer(trial(means=(0.0012, 0.005), saturated=row)).text
    assert "The estimated risk" in answer(trial(main="guarded", saturated=row, guarded=(-0.2, -0.29, -0.08))).text
    assert re.search("The estimated risk.*imputed", answer(with_whole(trial(saturated=row), imputations=5)).text)
    assert re.search("The adjusted mean.*Adjusted for age", answer(made_up.analysis(covariates=["age"])).text)
    assert "risk of Pain by time 365" in answer(trial(kind="time_to_event", horizon=365, saturated=row)).lead


def test_guarded_leads_only_if_the_spec_names_it_and_the_answer_without_borrowing_follows():
    rows = {"saturated": (0.1, -0.02, 0.22), "guarded": (0.12, 0.02, 0.2), "sem": (0.3, 0.2, 0.4)}
    assert "10 more in every 100" in answer(trial(**rows)).lead
    assert "misleads if its model is wrong" in answer(trial(main="sem", **rows)).text
    said = answer(trial(main="guarded", **rows))
    assert "12 more in every 100" in said.lead
    assert f"Without borrowing: 10 more in every 100 (range 2 fewer to 22 more). That range {INCLUDES}" in said.text
    assert "25% narrower" in said.text
    assert "by the guarded estimator" in said.note


def test_a_ratios_width_is_compared_on_the_log_scale():
    assert "100% wider" in answer(trial("risk_ratio", saturated=(2, 1, 4), guarded=(0.4, 0.1, 1.6))).text


@pytest.mark.parametrize(
    ("saturated", "rests"), [((0.1, -0.02, 0.22), True), ((-0.1, -0.2, -0.02), True), ((0.1, 0.02, 0.22), False)]
)
def test_a_finding_that_rests_on_borrowing_never_leads(saturated, rests):
    said = answer(trial(saturated=saturated, super_learner=(0.15, 0.05, 0.25)))
    assert re.search("10 (more|fewer) in every 100", said.lead)
    assert "Super Learner gives 15 more in every 100 (range 5 to 25 more)" in said.text
    assert ("cannot carry a main claim" in said.text) == rests


def test_an_estimate_from_a_contradicted_or_failed_model_is_not_quoted():
    results = with_whole(trial(saturated=(0.1, -0.02, 0.22), sem=(0.15, 0.05, 0.25)), distrusted=["sem"])
    assert "contradict" in answer(results).text
    assert "15 more" not in answer(results).text
    assert "gave no estimate" in answer(trial(saturated=(0.1, 0, 0.2), sem=(None, None, None))).text


@pytest.mark.parametrize(
    ("adjusted", "shown", "undecided"),
    [((0.01, 0.04), "each", ""), ((0.01, 0.06), "A", "B"), ((0.2, None), "none", "A and B")],
)
def test_comparisons_are_judged_by_holms_p_and_not_by_their_intervals(adjusted, shown, undecided):
    one = trial(saturated=(0.1, 0.01, 0.19))
    update = {
        "comparisons": [Comparison(name=name, design=one.design, spec=one.spec) for name in "AB"],
        "analyses": [one.analyses[0].model_copy(update={"comparison": name}) for name in "AB"],
        "estimates": [
            one.estimates[0].model_copy(update={"comparison": name, "p_value_adjusted": p})
            for name, p in zip("AB", adjusted, strict=True)
        ],
    }
    said = answer(one.model_copy(update=update))
    assert said.lead.endswith(f"is shown for {shown}.")
    assert "".join(re.findall("For (.*), the trial neither", said.text)) == undecided
    assert "B: 10 more in every 100 (range 1 to 19 more). Risk: 20.5% against 39.7%." in said.points


APART = [Gap(estimand="mean_difference", estimate=0.2, conf_low=0.1, conf_high=0.3)]


@pytest.mark.parametrize(
    ("fields", "code", "said"),
    [
        ({}, "few_events", "does not prove it right"),
        ({"fit_test": None}, "few_events", "could not be tested"),
        ({"fit_test": FitTest(statistic=9, degrees_of_freedom=2, p_value=0.011)}, "sem_misfit", "fits them badly"),
        ({"gaps": APART}, "estimates_disagree", "more than chance"),
        ({"gaps": APART}, "too_few_draws", "do not contradict"),
    ],
)
def test_the_verdict_on_the_borrowing(fields, code, said):
    results = with_sem(made_up.analysis(), **fields).model_copy(update={"warnings": [CodedWarning(code, "")]})
    assert said in next(verdict(results)).text
