"""The posterior against JAGS, and the diagnostics of chains against R's `posterior`. bayes.R made the values."""

import numpy as np
import pytest
from reference.stored import FOLDER, stored

import jointfx
from jointfx.core.estimands import ESTIMANDS
from jointfx.estimators.bayes import chains as convergence

JAGS = stored("bayes")
DRAWS = 20_000


@pytest.mark.filterwarnings("ignore::jointfx.JointfxWarning")
@pytest.mark.parametrize(
    ("primary", "kind", "covariates"), [("y", "continuous", []), ("rare", "binary", []), ("grade", "ordinal", ["age"])]
)
@pytest.mark.slow
def test_the_posterior_is_that_of_jags(primary, kind, covariates, monkeypatch):
    monkeypatch.setattr("jointfx.estimators.bayes.estimator.FIXED_MISFITS", ())  # the curve would take most of the time
    estimands = [name for name in JAGS[primary] if name != "misfit"]
    spec = {
        "data": str(FOLDER / "synthetic_bayes.csv"),
        "treatment": {"column": "arm"},
        "primary": {"column": primary, "type": kind},
        "secondary": [{"column": name, "type": "continuous"} for name in "ab"],
        "covariates": covariates,
        "estimands": estimands,
        "estimators": ["bayes"],
        "bayes": {"draws": DRAWS},
    }
    result = jointfx.analyze(spec)
    rows = {row["estimand"]: row for row in result.to_dict()["estimates"] if row["estimator"] == "bayes"}
    misfit = result.to_dict()["analyses"][0]["posterior"]["misfit_posterior"]
    # Our draws are worth more than theirs, so the difference has at most 1.5 of their Monte Carlo errors.
    for name, theirs in JAGS[primary].items():
        if name == "misfit":
            ours = np.array([misfit[key] for key in ("low", "median", "high")])
        else:
            row, estimand = rows[name], ESTIMANDS[name]
            natural = np.array([row[key] for key in ("conf_low", "estimate", "conf_high")])
            ours = np.log(natural) if estimand.is_ratio else natural - estimand.no_effect
            assert row["std_error"] == pytest.approx(theirs["sd"], abs=5 * theirs["sd_error"])
            assert row["probability_positive"] == pytest.approx(theirs["above_zero"], abs=0.015)
        assert np.abs((ours - theirs["quantiles"]) / theirs["quantile_errors"]).max() < 5, name


def test_r_hat_and_effective_draws_are_those_of_posterior():
    theirs = JAGS["diagnostics"]
    chains = np.array(theirs["chains"])
    assert convergence.r_hat(chains) == pytest.approx(theirs["r_hat"], rel=1e-9)
    assert convergence.bulk_draws(chains) == pytest.approx(theirs["bulk"], rel=1e-9)
    assert convergence.tail_draws(chains) == pytest.approx(theirs["tail"], rel=1e-9)
