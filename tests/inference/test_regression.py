"""The estimator `regression`: its MMRM, what it says of data that it cannot fit, and how it meets other features."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, stats
from trials import codes_of

import jointfx
from jointfx.estimators.regression.reml import RestrictedLikelihood
from jointfx.io.read import load_analysis, read_study
from jointfx.workflows.forecast import START_UP_SECONDS, forecast

WIDE = {"column": "v3", "type": "continuous", "visits": ["v1", "v2", "v3"]}
LONG = {"column": "value", "type": "continuous", "visits": {"column": "visit", "levels": ["v1", "v2", "v3"]}}
BINARY = {"column": "event", "type": "binary"}
TIME = {"column": "time", "type": "time_to_event", "status": {"column": "event", "event": 1}}


def trial(n=90, seed=0, lost=0.2):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"id": range(n), "arm": np.arange(n) % 2, "x": rng.normal(size=n), "site": np.arange(n) % 3})
    own = rng.normal(size=n)
    for number in (1, 2, 3):
        values = 5 + 0.3 * number * table.arm + table.x + own + 0.4 * number * rng.normal(size=n)
        table[f"v{number}"] = values.mask(rng.random(n) < lost)
    return table.assign(event=1 * (own + rng.normal(size=n) > 0), time=rng.exponential(size=n))


def analyze(table, primary=WIDE, **more):
    spec = {"treatment": "arm", "primary": primary, "covariates": ["x"], "estimators": ["regression"]}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", jointfx.JointfxWarning)
        return jointfx.analyze(spec | more, table, jobs=1).to_dict()


def regression_rows(results):
    return [row for row in results["estimates"] if row["estimator"] == "regression"]


def dense_reml(table, entries):
    """The textbook's formulas on one long vector: the log-likelihood, and the last visit's effect with its variance."""
    values = table[WIDE["visits"]].to_numpy()
    seen, covariance = ~np.isnan(values), np.zeros((3, 3))
    covariance[np.triu_indices(3)] = covariance.T[np.triu_indices(3)] = entries
    design = np.kron(np.column_stack([np.ones(len(table)), table.x, table.arm]), np.eye(3))[seen.ravel()]
    whole = linalg.block_diag(*(covariance[np.ix_(own, own)] for own in seen if own.any()))
    weighted = np.linalg.solve(whole, design)
    precision = design.T @ weighted
    slopes = np.linalg.solve(precision, weighted.T @ values[seen])
    log_density = stats.multivariate_normal.logpdf(values[seen], design @ slopes, whole)
    restricted = log_density - np.linalg.slogdet(precision / (2 * np.pi))[1] / 2
    return restricted, slopes[-1], np.linalg.inv(precision)[-1, -1]


@pytest.mark.slow
def test_the_mmrm_has_the_maximum_and_the_degrees_of_freedom_of_the_textbooks_formulas():
    table = trial(30)
    results = analyze(table)
    start = table[WIDE["visits"]].sub(table.x, axis=0).cov().to_numpy()[np.triu_indices(3)]
    best = optimize.minimize(lambda s: -dense_reml(table, s)[0], start, method="Nelder-Mead", tol=1e-7).x
    log_likelihood, estimate, variance = dense_reml(table, best)

    def derivative(function):
        return lambda at: np.array([function(at + step) - function(at - step) for step in 1e-4 * np.eye(6)]) / 2e-4

    gradient = derivative(lambda s: dense_reml(table, s)[2])(best)
    information = -derivative(derivative(lambda s: dense_reml(table, s)[0]))(best)
    (row,) = regression_rows(results)
    assert results["analyses"][0]["regression"]["log_likelihood"] == pytest.approx(log_likelihood, abs=1e-6)
    assert (row["estimate"], row["std_error"] ** 2) == pytest.approx((estimate, variance), rel=1e-4)
    degrees = 2 * variance**2 / (gradient @ np.linalg.solve(information, gradient))
    assert row["degrees_of_freedom"] == pytest.approx(degrees, rel=1e-3)
    assert row["conf_high"] == pytest.approx(estimate + stats.t.ppf(0.975, degrees) * variance**0.5, rel=1e-4)


@pytest.mark.parametrize("varies", [(True, True, True), (True, False, True)])
def test_the_restricted_likelihoods_derivatives_are_exact_away_from_the_maximum(varies):
    table = trial().dropna(subset=WIDE["visits"], how="all")
    design = np.column_stack([np.ones(len(table)), table.x, table.arm])
    reml = RestrictedLikelihood(table[WIDE["visits"]].to_numpy(), design, np.array(varies))
    point = reml.start() * [1.3, 0.8, 0.9, 1.1, 0.7, 1.2]
    pairs = [(reml.at(point + step), reml.at(point - step)) for step in 1e-5 * np.eye(6)]
    assert reml.at(point).score == pytest.approx([(a.log_likelihood - b.log_likelihood) / 2e-5 for a, b in pairs], 1e-5)
    slopes = np.array([(a.score - b.score) / 2e-5 for a, b in pairs])
    assert reml.at(point).informations[1] == pytest.approx(-slopes, rel=1e-5, abs=1e-5)


def test_with_every_visit_seen_the_mmrm_is_the_ancova_of_each_and_so_is_its_sandwich():
    table = trial(lost=0).assign(ward=lambda table: table.id % 18)
    for design in ({}, {"cluster": "ward"}):
        for row in analyze(table, **design)["visits"]:
            (alone,) = regression_rows(analyze(table, {"column": row["visit"], "type": "continuous"}, **design))
            assert row["estimate"] == pytest.approx(alone["estimate"])
            assert row["std_error"] == pytest.approx(alone["std_error"], rel=0.02 if design else 1e-6)
            assert design or row["degrees_of_freedom"] == pytest.approx(87)
            assert (row["mean_control"], row["mean_treated"]) == pytest.approx(
                (alone["mean_control"], alone["mean_treated"])
            )


def test_check_times_a_long_analysis_that_has_an_mmrm(monkeypatch, caplog):
    monkeypatch.setattr("jointfx.workflows.forecast.SHORT_SECONDS", 0.0)
    spec = {"treatment": "arm", "primary": WIDE, "estimators": ["regression"]}
    with caplog.at_level("INFO", "jointfx"):
        assert forecast(*read_study(load_analysis(spec), trial())).seconds > START_UP_SECONDS
    assert "Timing" in caplog.text


def test_a_long_file_in_any_order_gives_the_rows_of_the_wide_one():
    table = trial()
    long = table.melt(["id", "arm", "x"], WIDE["visits"], "visit").sample(frac=1, random_state=1)
    found, expected = analyze(long, LONG, id="id"), analyze(table, id="id")
    assert found["estimates"] == expected["estimates"]
    assert found["visits"] == expected["visits"]
    assert analyze(long, **found["spec"] | {"data": None})["estimates"] == found["estimates"]


def test_the_mmrm_keeps_its_digits_in_any_units():
    table = trial()
    moved = table.assign(**{name: 1e9 + 1e4 * table[name] for name in WIDE["visits"]}, x=1e-6 * table.x + 5)
    (found,), (expected,) = (regression_rows(analyze(each)) for each in (moved, table))
    assert found["estimate"] == pytest.approx(1e4 * expected["estimate"], rel=1e-7)
    assert found["p_value"] == pytest.approx(expected["p_value"], rel=1e-6)


@pytest.mark.parametrize("primary", [WIDE, WIDE | {"type": "binary", "event": {"above": 5}}])
def test_earlier_visits_help_to_impute_as_auxiliary_variables_do(primary):
    alone = {key: value for key, value in primary.items() if key != "visits"}
    expected = analyze(trial(), alone, missing={"auxiliary": ["v1", "v2"]})["estimates"][0]
    assert analyze(trial(), primary)["estimates"][0] == expected
    assert analyze(trial(), primary, missing={"auxiliary": ["v1"]})["estimates"][0] == expected
    assert analyze(trial(), alone)["estimates"][0] != expected


def test_neither_secondary_endpoints_nor_the_handling_of_missing_values_moves_it():
    table, secondary = trial(), [{"column": "v2", "type": "continuous"}]
    copies = pd.concat(table.fillna(5 + k / 10).assign(**{".imp": k}) for k in (1, 2))
    expected = regression_rows(analyze(table))[0]
    for data, more in (
        (table, {"secondary": secondary}),
        (table, {"secondary": secondary, "missing": "complete_case"}),
        (table, {"missing": {"delta": [-1, 1]}}),
        (copies, {"missing": "provided", "id": "id"}),
    ):
        results = analyze(data, **more)
        assert regression_rows(results)[0] == pytest.approx(expected)
        shifted = results["analyses"][0]["sensitivity"] or {"estimates": []}
        assert {row["estimator"] for row in shifted["estimates"]} <= {"saturated"}


def test_a_missing_covariate_is_filled_in_or_else_counted_as_left_out():
    table = trial(lost=0).assign(x=lambda table: table.x.mask(table.id < 5))
    (filled,) = regression_rows(analyze(table))
    assert filled == pytest.approx(regression_rows(analyze(table.fillna(table.x.mean())))[0])
    results = analyze(table, missing="complete_case")
    assert regression_rows(results)[0] == pytest.approx(regression_rows(analyze(table.dropna()))[0])
    assert results["analyses"][0]["regression"]["left_out"] == [
        {"what": "a missing covariate", "treated": 2, "control": 3, "other": 0}
    ]


def test_a_subgroup_and_a_pooled_arm_have_models_of_their_own():
    table = trial(150).assign(dose=lambda table: table.id % 5 % 3)
    arms = {"column": "dose", "control": 0, "comparisons": {"low": 1, "high": 2, "any": [1, 2]}}
    results = analyze(table, treatment=arms, subgroups="arm")
    rows = {(row["comparison"], row["subgroup"]): row["estimate"] for row in regression_rows(results)}
    (pooled,) = regression_rows(analyze(table, treatment={"column": "dose", "treated": [1, 2], "control": 0}))
    assert rows["any", "all"] == pytest.approx(pooled["estimate"])
    assert rows["high", "arm=1"] == pytest.approx(
        regression_rows(analyze(table.query("arm == 1"), treatment=arms))[1]["estimate"]
    )
    assert all(test["p_value"] is not None for test in results["interactions"])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: t.assign(v1=t.v1.where(t.v2.isna())), 'nobody was seen at both "v1" and "v2"'),
        (lambda t: t.assign(v1=0.0), '"v1" do not vary'),
        (lambda t: t.assign(v1=2 * t.x), 'fit the values at "v1" perfectly'),
        (lambda t: t.assign(v2=2 * t.v1 + 1), 'singular: the values at "v2" follow'),
    ],
)
def test_a_covariance_that_the_data_cannot_tell_is_refused_with_the_cure(change, cause):
    with pytest.raises(jointfx.InputError, match=f"{cause}.*`visits`"):
        analyze(change(trial()))


def test_in_a_subgroup_it_is_a_warning():
    table = trial(200)
    results = analyze(table.assign(v1=table.v1.where(table.v2.isna() | (table.site > 0))), subgroups="site")
    assert [row["estimate"] is None for row in regression_rows(results)] == [False, True, False, False]
    assert [each["subgroup"] for each in results["warnings"] if each["code"] == "regression_failed"] == ["site=0"]


@pytest.mark.parametrize(
    "primary", [BINARY, TIME, BINARY | {"type": "count"}, {"column": "grade", "type": "ordinal"}], ids=str
)
def test_separated_arms_give_a_warning_and_no_number(primary):
    table = trial().assign(event=lambda t: t.event * t.arm, grade=lambda t: t.arm * (1 + t.event) + 0 * t.site)
    results = analyze(table, primary)
    (row,) = regression_rows(results)
    assert {row[key] for key in ("estimate", "std_error", "conf_low", "conf_high", "p_value")} == {None}
    assert "regression_failed" in codes_of(results)


@pytest.mark.parametrize("primary", [BINARY, TIME, BINARY | {"type": "count"}], ids=str)
def test_a_site_without_events_drops_out_with_a_warning(primary):
    table = trial(150).assign(event=lambda table: table.event * (table.site > 0))
    covariates = ["x", {"column": "site", "type": "categorical"}]
    results, without = (analyze(each, primary, covariates=covariates) for each in (table, table.query("site > 0")))
    for key in ("estimate", "std_error"):
        assert regression_rows(results)[0][key] == pytest.approx(regression_rows(without)[0][key], rel=1e-6)
    assert "regression_separation" in codes_of(results) - codes_of(without)


def test_a_stratum_of_one_arm_is_counted_and_adds_nothing():
    table = trial(150).query("site > 0 or arm == 0")
    results, without = (analyze(each, TIME, strata="site", covariates=[]) for each in (table, table.query("site > 0")))
    assert regression_rows(results)[0]["estimate"] == pytest.approx(regression_rows(without)[0]["estimate"])
    (message,) = (each["message"] for each in results["warnings"] if each["code"] == "empty_strata")
    assert "In 1 of the 3 strata" in message
    assert "25 participants" in message


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"primary": WIDE | {"visits": ["v3", "v1"]}}, 'end the list with "v3"'),
        ({"primary": WIDE | {"visits": ["v3"]}}, "from 2 to 30 visits"),
        ({"primary": WIDE | {"visits": ["v0", "v3"]}}, 'primary.visits.*"v0"'),
        ({"primary": LONG | {"where": {"visit": "v1"}}, "id": "id"}, "Take that column out of `where`"),
        ({"primary": LONG}, "Add `id"),
        ({"primary": TIME | {"visits": ["v1", "time"]}}, "one value for each participant"),
        ({"covariates": ["v1"]}, "also among the `visits`"),
        ({"regression": {"by_visit": ["z"]}}, "not among the `covariates`"),
        ({"primary": BINARY, "regression": {"by_visit": []}}, "is for the MMRM"),
        ({"primary": BINARY, "estimands": "conditional_odds_ratio"}, "comes with `regression`"),
        ({"main_estimator": "guarded"}, "not among the `estimators`"),
    ],
)
def test_a_wrong_spec_is_refused_with_the_cure(more, message):
    with pytest.raises(jointfx.InputError, match=message):
        analyze(trial(), **more)


@pytest.mark.slow
def test_stress_finds_the_conditional_ratio_further_from_1_than_the_marginal_one():
    table = trial(400).assign(event=lambda table: 1 * (2 * table.x + table.arm + np.sin(table.id**2) * 2 > 0.5))
    spec = {"treatment": "arm", "primary": BINARY, "covariates": ["x"], "estimands": "odds_ratio"}
    spec |= {"estimators": "regression", "stress": {"own_estimators": True, "replicates": 30, "points": 3}}
    rows = jointfx.stress(spec, table, jobs=1).summary.set_index(["scenario", "estimator"])
    assert set(rows.loc["no effect"].truth) == {1}
    marginal, conditional = (rows.loc["as observed", name] for name in ("saturated", "regression"))
    assert conditional.truth > 1.5 * marginal.truth > 1.5
    assert abs(conditional.bias) < 3 * conditional.bias_mcse


@pytest.mark.parametrize(("spread", "is_warned"), [(1, False), (2, True), (0.5, False)])
def test_a_small_arm_that_varies_more_is_warned_of(spread, is_warned):
    table = trial(400, lost=0).query("arm == 0 or site == 0")
    table = table.assign(v3=(table.v3 - table.x) * np.where(table.arm, spread, 1))
    assert ("regression_too_narrow" in codes_of(analyze(table))) == is_warned
