"""The surrogate model against least squares by hand, and the table of endpoints against each one's own analysis."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from trials import explained

import jointfx
from jointfx.core.estimands import ESTIMANDS, estimands_for
from jointfx.core.families import FAMILIES
from jointfx.core.settings import Settings
from jointfx.core.trial import Trial, Variable
from jointfx.estimators.guarded.working_models import SURROGATE
from jointfx.models.trial_models import TrialModels

pytestmark = pytest.mark.filterwarnings("ignore::jointfx.JointfxWarning")

COLUMNS = {
    "continuous": {"column": "score", "type": "continuous"},
    "binary": {"column": "event", "type": "binary"},
    "ordinal": {"column": "grade", "type": "ordinal"},
    "count": {"column": "flares", "type": "count"},
    "time_to_event": {
        "column": "time",
        "type": "time_to_event",
        "status": {"column": "died", "event": 1},
        "horizon": 1,
    },
}
FIGURES = ("estimand", "estimate", "std_error", "conf_low", "conf_high", "p_value", "mean_control", "mean_treated")


@pytest.fixture
def table():
    """Synthetic, with three arms in 48 wards."""
    rng, ward = np.random.default_rng(5), np.arange(240) // 5
    x, factor = rng.normal(size=240), rng.normal(size=240) + 0.5 * (ward % 3 > 0)
    score, other, event, grade, time = factor + 0.5 * x + 0.6 * rng.normal(size=(5, 240))
    return pd.DataFrame(
        {"arm": ward % 3, "ward": ward, "x": x, "sex": np.arange(240) % 2, "score": score, "other": other}
        | {"event": 1 * (event > 0.5), "grade": np.digitize(grade, [-0.5, 0.5, 1.2])}
        | {"flares": rng.poisson(np.exp(factor / 2 + x / 4))}
        | {"time": np.exp(-time).clip(max=2), "died": 1 * (np.exp(-time) < 2)}
    )


def analyze(table, primary, secondary, **keys):
    spec = {"treatment": {"column": "arm", "treated": [1, 2], "control": 0}, "estimators": ["saturated", "guarded"]}
    return jointfx.analyze(spec | {"primary": primary, "secondary": secondary} | keys, table, jobs=1).to_dict()


def models_of(table, *names):
    trial = Trial.of(1 * (table.arm > 0), table[list(names)], tuple(Variable(name, "continuous") for name in names))
    return TrialModels(trial, Settings(("mean_difference",), fits_sems=False))


def by_hand(table, weights):
    """A mean difference's influence is a residual over its arm's size, so the slopes are weighted by 1 / size^2."""
    arm, values = 1 * (table.arm > 0).to_numpy(), table[["score", "other", "x"]].to_numpy()
    means = np.array([np.average(values[arm == each], axis=0, weights=weights[arm == each]) for each in (0, 1)])
    scaled = (values - means[arm]) * (np.sqrt(weights) / np.bincount(arm, weights)[arm])[:, None]
    return np.linalg.lstsq(scaled[:, 1:], scaled[:, 0])[0] @ (means[1] - means[0])[1:]


def test_the_estimate_and_its_influence_are_those_of_least_squares(table):
    models, weights = models_of(table, "score", "other", "x"), np.random.default_rng(0).uniform(0.5, 2, 240)
    estimates, influences = SURROGATE.fit(models, weights[None], ESTIMANDS["mean_difference"])
    assert estimates[0, 1] == pytest.approx(by_hand(table, weights), rel=1e-9)
    step = 1e-5 * (np.eye(240)[0] - np.eye(240)[3])  # both are controls, so the arm keeps its size
    slope = (by_hand(table, weights + step) - by_hand(table, weights - step)) / 2
    assert influences[0, 1] @ step == pytest.approx(slope, rel=1e-4)


def test_a_copy_of_a_secondary_endpoint_changes_nothing(table):
    table["copy"] = 3 - 2 * table.other
    once, twice = (models_of(table, "score", "other", *more) for more in ([], ["copy"]))
    estimand = ESTIMANDS["mean_difference"]
    assert SURROGATE.estimate(twice, estimand) == pytest.approx(SURROGATE.estimate(once, estimand))


def test_the_p_value_is_that_of_the_formulas_in_a_large_trial():
    """The tilt is 2 (R - t) / (rho^2 s), where R is of the trial moved to no effect."""
    rng, arm = np.random.default_rng(3), np.arange(20_000) % 2
    y, error = rng.normal(size=(2, 20_000))
    table = pd.DataFrame({"arm": arm, "score": y, "other": 0.8 * y + 0.6 * error})
    for column, wanted in (("score", 0.027), ("other", 0.8 * 0.027 + 0.003)):
        table[column] += wanted * arm - table.groupby("arm")[column].transform("mean")
    covariance = table.groupby("arm")[["score", "other"]].cov().groupby(level=1, sort=False).sum().to_numpy() / 10_000
    s, rho_squared = np.sqrt(covariance[0, 0]), covariance[0, 1] ** 2 / np.diag(covariance).prod()
    moved = covariance[0, 1] / covariance[1, 1] * (0.8 * 0.027 + 0.003) - rho_squared * 0.027
    half = moved / (rho_squared * s)
    expected = stats.norm.cdf(half - (0.027 / s + half)) + stats.norm.cdf(-half - (0.027 / s + half))
    arms = {"column": "arm"}
    results = analyze(table, COLUMNS["continuous"], [{"column": "other", "type": "continuous"}], treatment=arms)
    assert 0.1 < half < 0.4
    assert results["estimates"][1]["p_value"] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("kind", FAMILIES)
@pytest.mark.parametrize("keys", [{}, {"covariates": "x", "cluster": "ward"}], ids=["plain", "adjusted"])
def test_it_borrows_for_every_estimand_from_every_type_and_fits_no_sem(table, kind, keys, monkeypatch):
    monkeypatch.setattr("jointfx.models.trial_models.Sem", None)
    secondary = [column for other, column in COLUMNS.items() if other != kind]
    keys = keys | {"estimands": estimands_for(FAMILIES[kind]), "guarded": {"model": "surrogate"}}
    results = analyze(table, COLUMNS[kind], secondary, **keys)
    for saturated, guarded in zip(results["estimates"][::2], results["estimates"][1::2], strict=True):
        assert guarded["conf_low"] < guarded["estimate"] < guarded["conf_high"]
        assert guarded["conf_low"] != pytest.approx(saturated["conf_low"])
        assert guarded["weight_sem"] > 0
        if guarded["estimand"] in ("mean_difference", "risk_difference"):
            assert guarded["mean_treated"] - guarded["mean_control"] == pytest.approx(guarded["estimate"])
    assert results["analyses"][0]["models"] is None


def test_with_a_large_effect_every_contrast_of_the_risks_has_the_weight_that_it_moved_by(table):
    table["score"] += 2.0 * (table.arm > 0)
    responder = {"column": "score", "type": "binary", "event": {"above": 1.5}}
    rows = analyze(table, responder, [COLUMNS["continuous"]], estimands=estimands_for(FAMILIES["binary"]))["estimates"]
    for saturated, guarded in zip(rows[::2], rows[1::2], strict=True):
        assert guarded["estimate"] != pytest.approx(saturated["estimate"])
        assert 0 < guarded["weight_sem"] <= 1


def test_the_output_names_the_model_and_the_error(table):
    spec = {"treatment": "sex", "primary": COLUMNS["binary"], "secondary": COLUMNS["continuous"], "confidence": 0.9}
    printed = explained(jointfx.analyze(spec | {"estimators": "guarded"}, table, jobs=1))
    assert ("error is 10%" in printed, "surrogate model" in printed, "SEM weight" in printed) == (True, True, False)


def test_two_secondary_endpoints_keep_the_sem_and_one_gets_the_surrogate(table):
    secondary = [COLUMNS["continuous"], {"column": "other", "type": "continuous"}]
    models = [analyze(table, COLUMNS["binary"], secondary[:count])["spec"]["guarded"]["model"] for count in (1, 2)]
    assert models == ["surrogate", "sem"]


@pytest.mark.parametrize(
    ("count", "keys", "words"),
    [
        (1, {"guarded": {"model": "sem"}}, "Remove `guarded.model`"),
        (1, {"estimators": ["bic"]}, r"estimators: \[saturated, guarded\]"),
        (0, {}, "List one for `guarded`"),
        (2, {"guarded": {"model": "surrogate"}, "candidates": {"a": ["score", "grade"]}}, "none is fitted"),
    ],
)
def test_refusals(table, count, keys, words):
    with pytest.raises(jointfx.InputError, match=words):
        analyze(table, COLUMNS["binary"], [COLUMNS["continuous"], COLUMNS["ordinal"]][:count], **keys)


@pytest.mark.parametrize(("share", "only_shrinks"), [(0.2, True), (0.45, False)])
def test_a_weakly_related_secondary_endpoint_only_shrinks(table, share, only_shrinks):
    design = np.column_stack([np.ones(240), table.arm > 0, table.score])
    noise = np.random.default_rng(1).normal(size=240)
    noise -= design @ np.linalg.lstsq(design, noise)[0]
    table["other"] = share * table.score / table.score.std() + np.sqrt(1 - share**2) * noise
    results = analyze(table, COLUMNS["continuous"], [{"column": "other", "type": "continuous"}])
    assert results["estimates"][1]["only_shrinks"] == only_shrinks
    assert ("primary_unrelated" in {each["code"] for each in results["warnings"]}) == only_shrinks


@pytest.mark.parametrize(
    "keys",
    [
        {"subgroups": "sex", "treatment": {"column": "arm", "control": 0, "comparisons": {"low": 1, "high": 2}}},
        {"covariates": "x", "cluster": "ward"},
    ],
    ids=["comparisons", "adjusted"],
)
def test_each_endpoints_row_is_that_of_its_own_analysis(table, keys):
    keys = keys | {"estimators": ["saturated"]}
    primary, *secondary = reversed(COLUMNS.values())
    rows = pd.DataFrame(analyze(table, primary, secondary, estimands=["rmst_difference"], **keys)["endpoints"])
    assert list(rows.endpoint[:5]) == ["time", "flares", "grade", "event", "score"]
    for column in COLUMNS.values():
        own = pd.DataFrame(analyze(table, column, [], **keys)["estimates"])
        shown = ["comparison", "subgroup", *FIGURES]
        found = rows[rows.endpoint == column["column"]].reset_index()
        pd.testing.assert_frame_equal(found[shown], own[shown], rtol=1e-6)


def test_holms_p_values_and_cohens_d(table):
    table = table[table.arm < 2].assign(other=lambda rows: rows.other - 0.4 * rows.arm)
    primary, *secondary = ({"column": name, "type": "continuous"} for name in ("score", "other", "x"))
    rows = analyze(table, primary, secondary, estimators=["saturated"], treatment="arm")["endpoints"]
    first, second, third = sorted(rows, key=lambda row: row["p_value"])
    expected = np.maximum.accumulate([3 * first["p_value"], 2 * second["p_value"], third["p_value"]]).clip(max=1)
    assert [row["p_value_adjusted"] for row in (first, second, third)] == pytest.approx(expected)
    for row in rows:
        sd = np.sqrt(table.groupby("arm")[row["endpoint"]].var(ddof=0).mean())
        found = [row[key] for key in ("standardized", "standardized_low", "standardized_high")]
        assert found == pytest.approx([row[key] / sd for key in ("estimate", "conf_low", "conf_high")])


@pytest.mark.parametrize("estimators", [["saturated"], ["saturated", "guarded"]])
def test_an_endpoint_that_cannot_be_estimated_stops_nothing_else(table, estimators):
    table["never"], table["event"] = 7.0, table.event * table.sex
    table["died"] *= table.arm == 0
    secondary = [{"column": "never", "type": "continuous"}, COLUMNS["binary"], COLUMNS["time_to_event"]]
    keys = {"estimators": estimators, "subgroups": "sex", "guarded": {"model": "surrogate"}}
    results = analyze(table, COLUMNS["continuous"], secondary, **keys)
    rows = {(row["subgroup"], row["endpoint"]): row for row in results["endpoints"]}
    assert "is constant" in rows["all", "never"]["reason"]
    assert "no one has the event" in rows["sex=0", "event"]["reason"]
    assert "zero or infinite" in rows["all", "time"]["reason"]
    assert rows["sex=1", "event"]["reason"] is None
    assert all(row["p_value"] is not None for row in results["estimates"])
    assert rows["sex=0", "score"]["p_value_adjusted"] >= 3 * rows["sex=0", "score"]["p_value"]
    assert "endpoint_set_aside" in {each["code"] for each in results["warnings"]}


def test_a_subgroup_without_a_sem_still_has_the_other_endpoints_effects(table):
    table["event"] *= table.sex
    results = analyze(table, COLUMNS["continuous"], [COLUMNS["binary"], COLUMNS["ordinal"]], subgroups="sex")
    score, event, grade = (row for row in results["endpoints"] if row["subgroup"] == "sex=0")
    own = analyze(table[table.sex == 0], COLUMNS["ordinal"], [], estimators=["saturated"])["estimates"][0]
    assert results["analyses"][1]["not_fitted"] == event["reason"]
    assert (score["reason"], grade["p_value"]) == (None, pytest.approx(own["p_value"]))


def test_with_nothing_left_to_borrow_from_guarded_is_the_saturated_row(table):
    saturated, guarded = analyze(table.assign(score=1.5), COLUMNS["binary"], [COLUMNS["continuous"]])["estimates"]
    assert [guarded[key] for key in ("estimate", "conf_low", "p_value")] == pytest.approx(
        [saturated[key] for key in ("estimate", "conf_low", "p_value")]
    )
