"""What is said, drawn and warned of for a time to an event. The trials are synthetic."""

import re

import numpy as np
import pandas as pd
import pytest
from trials import codes_of

import jointfx
from jointfx.core.trial import Trial, Variable
from jointfx.endpoints.survival.curves import KaplanMeier
from jointfx.endpoints.survival.records import event_times
from jointfx.output.content.answer import answer
from jointfx.output.content.event_times import survival_plot
from jointfx.output.content.methods import methods
from jointfx.output.files import open_results

pytestmark = pytest.mark.filterwarnings("ignore::jointfx.JointfxWarning", "error::RuntimeWarning")

DEATH = {"column": "days", "type": "time_to_event", "status": {"column": "dead", "event": 1}}
MARKERS = [{"column": name, "type": "continuous"} for name in ("a", "b")]


def trial(n=200):
    rng = np.random.default_rng(0)
    arm = np.arange(n) % 2
    latent, a, b, other = 0.7 * (rng.normal(size=n) + 0.5 * arm) + 0.7 * rng.normal(size=(4, n))
    death, end = 300 * np.exp(latent), rng.uniform(200, 900, n)
    columns = {"arm": arm, "days": np.minimum(death, end).round(), "dead": (death <= end) * 1, "a": a, "b": b}
    return pd.DataFrame(columns | {"other": (300 * np.exp(other)).round(), "age": rng.normal(size=n)})


def analyze(frame, horizon=None, **keys):
    spec = {"treatment": "arm", "primary": DEATH | {"horizon": horizon}, "estimators": "saturated", "bootstrap": 0}
    return jointfx.analyze(spec | keys, frame, jobs=1)


def saved(result, folder):
    result.save(folder)
    return open_results(folder), (folder / "report.html").read_text("utf-8")


def messages(result):
    return {warning["code"]: warning["message"] for warning in result.to_dict()["warnings"]}


def test_the_report_of_a_hazard_ratio_alone(tmp_path):
    frame = trial()
    frame.loc[0, "days"] = np.nan
    results, html = saved(analyze(frame), tmp_path)
    assert "In the Treated arm, the hazard of days was" in answer(results).lead
    assert "Log-rank test" in html.partition("<figcaption>Hazard ratio, Treated over")[2].partition("</figure>")[0]
    events = frame[1:].groupby("arm")["dead"].sum()
    assert f"Events</td><td>{events[1]}</td><td>{events[0]}</td>" in html
    assert re.search(rf"event was {events[1]} of \d+ in the Treated arm and {events[0]} of", answer(results).text)
    assert "Risk, by arm" not in html
    paragraph = methods(results)
    assert all(words in paragraph for words in ("Efron", "robust variance", "independent", "before follow-up began"))
    assert not re.search("complete-case|Greenwood|probit|augmented", paragraph)


def test_the_report_at_a_horizon_with_the_sems_curves(tmp_path):
    frame = trial()
    frame.loc[[3, 4], "a"] = np.nan
    keys = {"secondary": MARKERS, "covariates": "age", "missing": {"imputations": 2}, "estimators": ["guarded", "sem"]}
    results, html = saved(analyze(frame, 365, estimands=["risk_ratio", "rmst_difference"], **keys), tmp_path)
    assert re.search(r"adjusted risk by time 365 was \d\d\.\d% in the Treated arm", answer(results).text)
    for words in (
        "Risk ratio by 365, Treated over",
        "difference up to 365, Treated",
        "risk by 365, by arm",
        "Log-rank",
    ):
        assert words in html
    paragraph = methods(results)
    assert all(words in paragraph for words in ("augmented", "probit scale", "does not rest on", "Nelson-Aalen"))
    assert not re.search("Cox|Categorical", paragraph)

    [times] = results.analyses[0].event_times
    sem = next(row for row in results.estimates if row.estimator == "sem")
    page = survival_plot(times, results)
    lines = {line.get_label(): line.get_data() for line in page.axes[0].lines}
    for label, risk in (("Treated", sem.mean_treated), ("Control", sem.mean_control)):
        assert 1 - np.interp(365, *lines[f"{label}, sem"]) == pytest.approx(risk, abs=0.01)
    treated = frame["days"][frame["arm"] == 1]
    at_risk = " ".join(str((treated >= time).sum()) for time in times.risk_table_times)
    assert f"Treated {at_risk}" in " ".join(text.get_text() for text in page.texts)


def test_a_secondary_time_and_a_subgroup_that_is_not_fitted(tmp_path):
    frame = trial().assign(part=lambda rows: np.where(rows["dead"] | (rows["age"] > 0), "most", "alive"))
    secondary = [DEATH | {"horizon": 365}, MARKERS[1]]
    result = analyze(frame, primary=MARKERS[0], secondary=secondary, subgroups="part", estimators="sem")
    results, html = saved(result, tmp_path)
    alive = results.analyses[1]
    assert "no events" in alive.not_fitted
    assert (alive.event_times[0].log_rank, alive.event_times[0].treated.restricted_mean) == (None, 365)
    assert html.count("Events and follow-up, by arm: days") == html.count("Kaplan-Meier estimates") == 3


def test_a_long_curve_is_thinned_and_stays_close():
    frame = trial(20_000).assign(days=lambda rows: rows["days"] + rows["age"] ** 2)
    censored = frame[["dead"]].to_numpy() == 0
    times = event_times(
        Trial.of(frame["arm"], frame[["days"]], (Variable("t", "time_to_event"),), companions=censored), 0, None
    )
    own, curve = frame["arm"] == 0, times.control.kaplan_meier
    whole = KaplanMeier.of(frame["days"][own].to_numpy(), censored[own, 0])
    thinned = np.array([1, *curve.survival])[np.searchsorted(curve.times, whole.times, "right")]
    assert len(curve.times) <= 301 < len(whole.times)
    assert np.abs(thinned - whole.curve).max() < 1 / 299


@pytest.mark.parametrize(("events", "codes"), [(0, {"no_events", "few_events"}), (9, {"few_events"}), (10, set())])
def test_few_events_in_an_arm(events, codes, tmp_path):
    frame = trial()
    frame.loc[frame.query("arm == 1 and dead == 1").index[events:], "dead"] = 0
    result = analyze(frame)
    assert codes_of(result.to_dict()) & {"no_events", "few_events"} == codes
    assert "Log-rank test" in saved(result, tmp_path)[1]


@pytest.mark.parametrize(("estimand", "warns"), [("risk_difference", True), ("hazard_ratio", False)])
def test_only_events_by_the_horizon_inform_a_risk(estimand, warns):
    assert (
        "few events by the horizon" in messages(analyze(trial(), 70, estimands=estimand)).get("few_events", "")
    ) == warns


@pytest.mark.parametrize(("events", "warns"), [(9, True), (10, False)])
def test_covariates_are_weighed_against_events(events, warns):
    frame = trial()
    frame.loc[frame.query("dead == 1").index[events:], "dead"] = 0
    assert ("for 9 events" in messages(analyze(frame, covariates="age")).get("many_covariates", "")) == warns


@pytest.mark.parametrize("method", ["impute", "complete_case"])
@pytest.mark.parametrize(("lacking", "warns"), [("dead == 1 and days < 150", True), ("age > 0.8", False)])
def test_an_endpoint_that_is_missing_in_those_who_died(method, lacking, warns):
    frame = trial()
    frame.loc[frame.eval(lacking), "a"] = np.nan
    result = analyze(frame, secondary=MARKERS, missing={"method": method, "imputations": 2})
    assert ("missing_after_event" in messages(result)) == warns


SCORE = {"column": "b", "type": "continuous"}


def test_times_that_share_no_event_are_not_nested():
    frame = trial().assign(progressed=1, other=lambda rows: rows["days"] / 2)
    progression = DEATH | {"column": "other", "status": {"column": "progressed", "event": 1}}
    assert "nested_times" not in messages(analyze(frame, secondary=[progression, SCORE], estimators="guarded"))


@pytest.mark.parametrize("warns", [True, False])
def test_one_time_that_never_exceeds_another(warns):
    frame = trial().assign(progressed=1)
    if warns:
        frame["progressed"] = frame["dead"] | (frame["other"] < frame["days"]) * 1
        frame["other"] = frame[["other", "days"]].min(axis=1)
    progression = DEATH | {"column": "other", "status": {"column": "progressed", "event": 1}}
    message = messages(analyze(frame, secondary=[progression, SCORE], estimators="guarded")).get("nested_times", "")
    assert message.startswith('"other" never exceeds "days"') == bool(message) == warns


@pytest.mark.parametrize(("flag", "warns"), [("dead == 1", True), ("dead == 1 and days < 150", True), ("a > 0", False)])
def test_a_binary_endpoint_made_from_the_event(flag, warns):
    result = analyze(
        trial().eval(f"flag = {flag}"), secondary=[{"column": "flag", "type": "binary"}, SCORE], estimators="guarded"
    )
    assert ("perfect_prediction" in messages(result)) == warns
