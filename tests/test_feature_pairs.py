"""Every pair of features meets in some small trial, which runs or is refused with the reason, and tells no lie."""

import html
import json
import re
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from jointfx.cli import run
from jointfx.core.design import DESIGNS
from jointfx.core.estimands import ESTIMANDS, estimands_for
from jointfx.core.families import FAMILIES
from jointfx.estimators import ESTIMATORS
from jointfx.estimators.guarded.working_models import WORKING_MODELS

FEATURES = {
    "command": ["analyze", "merge", "stress", "simulate"],
    "estimator": list(ESTIMATORS),
    "primary": list(FAMILIES),
    "secondary": list(FAMILIES),
    "design": list(DESIGNS),
    "missing": ["nothing", "endpoint", "covariate", "complete_case", "provided"],
    "covariates": [False, True],
    "subgroups": [False, True],
    "comparisons": [False, True],
    "saved": [False, True],
    "draws": [0, 40],
    "model": list(WORKING_MODELS),
    "own_score": [False, True],
    "exposure": [False, True],
    "visits": [False, True],
    "margin": [False, True],
    "is_main": [False, True],
}
NOT_SIMULATED = {"design": "strata", "missing": ("covariate", "provided")} | dict.fromkeys(
    ("covariates", "subgroups", "comparisons", "visits", "is_main"), (True,)
)
REFUSED = {(("design", "clusters"), ("missing", "endpoint")): "imput"}
WITHOUT_SEM = ["saturated", "regression", "guarded"]
N = 144

COLUMNS = {
    "continuous": lambda name: {},
    "binary": lambda name: {},
    "ordinal": lambda name: {},
    "time_to_event": lambda name: {"status": {"column": f"{name}_event", "event": 1}, "horizon": 1},
    "count": lambda name: {},
}
SCENARIOS = {
    "continuous": {},
    "binary": {"risk_control": 0.4},
    "ordinal": {"probabilities": [0.3, 0.4, 0.3]},
    "time_to_event": {"median_control": 1, "horizon": 1},
    "count": {"rate_control": 1.5, "dispersion": 0.5},
}


def can_be_written(case):
    """A simulation spec has no keys for some features, and only a covariate that is listed can be missing."""
    if case.get("missing") == "covariate" and case.get("covariates") is False:
        return False
    if case.get("own_score") and case.get("primary", "binary") != "binary":
        return False
    if case.get("visits") and (case.get("primary") == "time_to_event" or case.get("exposure")):
        return False
    if case.get("exposure"):  # which keeps a count out of the SEM; `test_counts` has that refusal
        allowed = {"primary": ["count"], "model": ["surrogate"], "own_score": [False], "estimator": WITHOUT_SEM}
        if any(key in case and case[key] not in values for key, values in allowed.items()):
            return False
    foreign = (key in case and case[key] in np.atleast_1d(values) for key, values in NOT_SIMULATED.items())
    return case.get("command") != "simulate" or not any(foreign)


def pairs_of(case):
    return set(combinations(sorted(case.items()), 2))


def covering_cases():
    """Greedily. A refused case shows nothing of its other pairs."""
    choices = [(key, value) for key in sorted(FEATURES) for value in FEATURES[key]]
    left = [(a, b) for a, b in combinations(choices, 2) if a[0] != b[0] and can_be_written(dict([a, b]))]
    while left:
        case, wanted = dict(left[0]), set(left)
        allowed = pairs_of(case)
        for key in (key for key in FEATURES if key not in case):
            options = (case | {key: value} for value in FEATURES[key])
            options = [each for each in options if can_be_written(each) and pairs_of(each) & set(REFUSED) <= allowed]
            case = max(options, key=lambda each: len(pairs_of(each) & wanted))
        covered = pairs_of(case) & set(REFUSED) or pairs_of(case)
        left = [pair for pair in left if pair not in covered]
        yield case


def table_for(case):
    rng, ward = np.random.default_rng(0), np.arange(N) // 4
    table = pd.DataFrame(
        {"id": np.arange(N), "ward": ward, "arm": ward % 3, "site": ward // 18, "sex": np.arange(N) % 2}
    )
    table["x"], factor = rng.normal(size=N), rng.normal(size=N) + 0.4 * (table.arm > 0)
    for name, kind in (("y", case["primary"]), ("s1", case["secondary"]), ("s2", "continuous")):
        latent, end = factor + 0.4 * table.x + 0.8 * rng.normal(size=N), rng.uniform(1, 4, N)
        forms = {"continuous": latent, "binary": 1 * (latent > 0.3), "ordinal": np.digitize(latent, [-0.4, 0.8])}
        forms["count"] = np.floor(np.exp(latent / 2))
        table[name] = (forms | {"time_to_event": np.minimum(np.exp(-latent), end)})[kind]
        table[f"{name}_event"] = 1 * (np.exp(-latent) < end)
    if case["own_score"]:
        table["y"] = factor + 0.8 * rng.normal(size=N)
    table["years"], table["y0"] = rng.uniform(0.5, 2, N), table.y.where(rng.random(N) < 0.6, table.y[::-1].to_numpy())
    lost = {"nothing": [], "covariate": ["x"]}.get(
        case["missing"], ["s2", *["y"] * (case["primary"] != "time_to_event")]
    )
    gaps = table.assign(**{name: table[name].mask(rng.random(N) < 0.1) for name in lost})
    if case["missing"] != "provided":
        return gaps
    copies = [gaps.fillna(table.sample(frac=1, random_state=k).reset_index()[lost]) for k in (1, 2)]
    return pd.concat(each.assign(**{".imp": k}) for k, each in enumerate([gaps, *copies]))


def analysis_spec(case):
    def endpoint(name, kind):
        return {"column": name, "type": kind, **COLUMNS[kind](name)}

    arms = {"comparisons": {"low": 1, "high": 2}} if case["comparisons"] else {"treated": 1}
    methods = {"endpoint": {"imputations": 2}, "complete_case": "complete_case", "provided": "provided"}
    spec = {
        "data": "trial.csv",
        "id": "id",
        "treatment": {"column": "arm", "control": 0, **arms},
        "primary": endpoint("y", case["primary"]),
        "secondary": [endpoint("s1", case["secondary"]), endpoint("s2", "continuous")],
        "covariates": ["x"] * case["covariates"],
        "subgroups": ["sex"] * case["subgroups"],
        "missing": methods.get(case["missing"], {}),
        "bootstrap": {"draws": case["draws"], "save": case["saved"]},
        "stress": {
            "replicates": 1,
            "draws": case["draws"],
            "points": 3,
            "repeats": 2,
            "save_replicates": case["saved"],
        },
    }
    if case["own_score"]:
        spec["primary"]["event"] = {"above": 0.3}
        spec["secondary"].append(endpoint("y", "continuous"))
    spec["primary"] |= {"exposure": "years"} if case["exposure"] else {"visits": ["y0", "y"]} if case["visits"] else {}
    spec |= {"main_estimator": case["estimator"]} if case["is_main"] else {}
    spec["stress"] |= {"comparison": "low"} if case["comparisons"] else {}
    return spec | {"participants": {}, "strata": {"strata": "site"}, "clusters": {"cluster": "ward"}}[case["design"]]


def simulation_spec(case):
    primary, secondary = ({"type": case[key], **SCENARIOS[case[key]]} for key in ("primary", "secondary"))
    scenario = {
        "primary": primary | ({"exposure": 2} if case["exposure"] else {}),
        "secondary": [secondary, {"type": "continuous"}],
        "loadings": [0.7] * 3,
        "gamma": 0.4,
    }
    scenario["missingness"] = [{"share": 0.1, "endpoint": "secondary_2"}] * (case["missing"] != "nothing")
    if case["own_score"]:
        scenario |= {"primary": primary | {"score": "secondary_2"}, "loadings": [0.7] * 2}
    sizes = {"n": 80}
    if case["design"] == "clusters":  # some trials then have one member in every cluster
        sizes, scenario = {"clusters": 60}, scenario | {"cluster_size": 1.02, "icc": 0.2}
    missing = {"imputations": 2} if case["missing"] == "endpoint" else "complete_case"
    saved = dict.fromkeys(("save_replicates", "save_trial"), case["saved"])
    return {"scenarios": [scenario], "replicates": 4, "bootstrap": case["draws"], "missing": missing} | sizes | saved


def what_was_done(results, case):
    """For words that the text may hold, whether they are true of this analysis."""
    rows, analyses = results["estimates"], results["analyses"]
    methods, estimators = {row["interval_method"] for row in rows}, {row["estimator"] for row in rows}
    has_draws = any(each["bootstrap"] and each["bootstrap"]["draws"] for each in analyses)
    borrows = any(ESTIMATORS[name].borrows for name in estimators)
    has_times = "time_to_event" in (case["primary"], case["secondary"])
    return {
        r"[Ll]og-rank test(,| was)": any(times["log_rank"] for each in analyses for times in each["event_times"]),
        "Greenwood": "robust" in methods and case["primary"] == "time_to_event",
        "Kaplan-Meier|[Cc]ensoring was": has_times,
        "CR2": "cr2" in methods,
        "Welch's t": "welch" in methods,
        "Miettinen": "score" in methods,
        r"bootstrap draw|were resampled|The bootstrap corrects|Bootstrap: ": has_draws,
        "chained equations": case["missing"] == "endpoint",
        "Rubin|were imputed": any(each["imputations"] for each in analyses),
        "filled in from both": case["missing"] == "covariate",
        r"complete-case analysis": case["missing"] == "complete_case",
        r"[Cc]lusters of|scaled for clusters": case["design"] == "clusters",
        "stratum of|`strata` do not|Stratified log": case["design"] == "strata",
        "Holm's p allows for . comparisons": case["comparisons"],
        "surrogate model": "guarded" in estimators and case["model"] == "surrogate",
        r"\bSEM\b|structural equation": borrows and any(each["models"] for each in analyses),
        r"\bESS\b|effective sample size": borrows,
        "MMRM": bool(results["visits"]),
        "[Nn]on-inferiority": case["margin"],
        "The regression estimate": "regression" in estimators,
        "[Rr]ecommended": False,
        "[Aa]djusted for x|models adjusted|is marginal": case["covariates"],
        "we fitted by full|These figures borrow": borrows,
        "Bayesian analysis|credible interval": "bayes" in estimators,
        "Super Learning": "super_learner" in estimators,
        "guarded confidence": "guarded" in estimators,
        "The BIC estimate": "bic" in estimators,
    }


CASES = list(covering_cases())


def test_the_cases_hold_every_pair():
    covered = set().union(*map(pairs_of, CASES))
    for first, second in combinations(sorted(FEATURES), 2):
        for pair in product(*([(key, value) for value in FEATURES[key]] for key in (first, second))):
            assert pair in covered or not can_be_written(dict(pair))


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, marks=[pytest.mark.slow] * bool(number % 8)) for number, case in enumerate(CASES)],
    ids=lambda case: "-".join(key if value is True else str(value) for key, value in sorted(case.items()) if value),
)
def test_features_work_together_or_are_refused_with_the_reason(case, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table_for(case).to_csv("trial.csv", index=False)
    spec = simulation_spec(case) if case["command"] == "simulate" else analysis_spec(case)
    spec |= {"estimators": [case["estimator"]], "estimands": list(estimands_for(FAMILIES[case["primary"]])[:2])}
    spec |= {"guarded": {"model": case["model"]}}
    spec |= {"margin": ESTIMANDS[spec["estimands"][0]].no_effect - 0.2} if case["margin"] else {}
    Path("spec.yaml").write_text(yaml.safe_dump(spec | {"super_learner": {"repeats": 2}, "bayes": {"draws": 200}}))
    common = ["spec.yaml", "--out", "out", "-j", "1"]
    if case["command"] == "merge":
        status = max(run(["analyze", *common, "--shard", shard]) for shard in ("1/2", "2/2")) or run(["merge", "out"])
    else:
        status = run([case["command"], *common])
    printed = capsys.readouterr()
    if refused := pairs_of(case) & set(REFUSED):
        assert status == 2
        assert REFUSED[refused.pop()] in printed.err
        return
    assert status == 0, printed.err
    assert "Warning: " not in printed.err  # from a library
    results = json.loads(Path("out/results.json").read_text())
    rows = results.get("estimates") or results["summary"]
    is_left_out = not DESIGNS[case["design"]].allows(ESTIMATORS[case["estimator"]])
    assert (case["estimator"] in {row["estimator"] for row in rows}) != is_left_out
    assert any("left out" in warning["message"] for warning in results["warnings"]) or not is_left_out
    report = re.sub(r"<(style|svg|pre).*?</\1>|<[^>]*>", " ", Path("out/report.html").read_text(), flags=re.DOTALL)
    if "estimates" in results:
        assert all(row["p_value"] is not None for row in rows if row["estimator"] == "saturated")
        text = " ".join(html.unescape(f"{report} {printed.out}").split())
        assert [
            words for words, was in what_was_done(results, case).items() if not was and re.search(words, text)
        ] == []
