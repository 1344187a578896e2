"""What a user is told of the time: the forecast, and the steps before and after the draws."""

import itertools

import pandas as pd
import pytest
from trials import factor_trial

from jointfx.execution.run import run
from jointfx.execution.workers import Threads, in_parallel, on_one_thread, watching
from jointfx.io.read import read_study
from jointfx.workflows import forecast
from jointfx.workflows.request import Request


def request_for(types, **settings):
    trial = factor_trial(types, n=90)
    trial.outcomes[:6, 1] = float("nan")
    table = pd.DataFrame(trial.outcomes, columns=[each.name for each in trial.endpoints]).assign(arm=trial.arm)
    primary, *secondary = ({"column": each.name, "type": each.type} for each in trial.endpoints)
    spec = {"treatment": {"column": "arm"}, "primary": primary, "secondary": secondary}
    return Request("analyze", spec | {"missing": {"method": "impute", "imputations": 3}} | settings, (), table)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_named_step_is_counted_and_those_within_it_are_not(jobs):
    heard = []

    def squares():
        return in_parallel(lambda x: in_parallel(abs, [x])[0] ** 2, [-1, 2, 3], "Squaring")

    with watching(lambda *report: heard.append(report)):
        assert on_one_thread(squares, jobs) == [1, 4, 9]
    on_one_thread(squares, jobs)
    assert heard == [("Squaring", done, 3) for done in range(4)]


def test_an_analysis_reports_each_step_over_its_imputations():
    heard = []
    with watching(lambda *report: heard.append(report)):
        run(request_for("cccc", estimators=["saturated", "guarded"]).plan(), Threads(1))
    finished = {step: total for step, done, total in heard if done == total}
    steps = dict.fromkeys(["Fitting", "Finding standard errors", "Finding the guarded interval"], 3)
    # Three pairs, and one of the four SEMs, lack the imputed endpoint, and so are fitted once.
    subsets = {"Checking the SEM": 3 * 3 + 3, "Leaving out each endpoint": 3 * 3 + 1}
    assert finished == {"Imputing each arm": 2} | steps | subsets


def test_a_long_analysis_is_forecast_from_a_timed_sample(monkeypatch):
    """On a clock by which every timed step takes a second: the fits of each of three data sets, their results
    together, and each two repetitions."""
    monkeypatch.setattr(forecast, "_timed", lambda step: (step(), 1.0))
    request = request_for("ccc", bootstrap=100_000, super_learner={"repeats": 10})
    found = forecast.forecast(*read_study(request.loaded, request.data))
    assert found.counts == {"draws": 300_000, "splits": 30}
    assert found.seconds == pytest.approx(forecast.START_UP_SECONDS + 3 + 1 + 300_030 / 2)


def test_a_short_analysis_is_forecast_without_a_fit(monkeypatch):
    monkeypatch.setattr("jointfx.models.layout.minimize_batch", None)
    request = request_for("bcc", bootstrap=100)
    seconds = forecast.forecast(*read_study(request.loaded, request.data)).seconds
    assert 0 < seconds - forecast.START_UP_SECONDS < forecast.SHORT_SECONDS


def test_compiling_is_not_taken_for_work(monkeypatch):
    clock = itertools.count(0, 50)
    monkeypatch.setattr(forecast.time, "thread_time", lambda: next(clock))
    monkeypatch.setattr(forecast.Entry, "seconds_compiling", 7.0)
    assert forecast._timed(lambda: setattr(forecast.Entry, "seconds_compiling", 55.0)) == (None, 2.0)
