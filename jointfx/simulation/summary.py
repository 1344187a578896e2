"""From every replicate's estimates to bias, coverage and power, and the sample size that each estimator needs."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from jointfx.core.estimands import ESTIMANDS
from jointfx.results.simulation import Performance, SampleSize

KEPT = np.dtype(
    [(name, float) for name in ("estimate", "std_error", "conf_low", "conf_high", "p_value_wald", "weight_sem")]
)
"""Of each simulated trial's rows."""


def summarize(
    replicates: np.ndarray, estimand: str, truth: float, confidence: float, margin: float | None = None
) -> dict[str, Any]:
    """The figures of a `Performance` from one estimator's (trials,) of KEPT, where NaN stands for no value."""
    estimate, std_error, low, high, p_value_wald, weight = (replicates[name] for name in KEPT.names or ())
    with np.errstate(divide="ignore"):
        error = np.log(estimate / truth) if ESTIMANDS[estimand].is_ratio else estimate - truth
    has_interval = ~np.isnan(low) & ~np.isnan(high)
    has_std_error = np.isfinite(std_error) & np.isfinite(error)
    null = ESTIMANDS[estimand].no_effect
    above, below = low > null, high < null
    past_margin = 0 * above if margin is None else low > margin if margin < null else high < margin
    weights = weight[~np.isnan(weight)]
    return {
        "truth": truth,
        "scale": "log" if ESTIMANDS[estimand].is_ratio else "natural",
        "replicates": len(replicates),
        "failed": int(np.isnan(error).sum()),
        "infinite": int(np.isinf(error).sum()),
        "without_interval": int((~has_interval).sum()),
        "without_std_error": int((~has_std_error).sum()),
        "mean_weight_sem": _mean(weights),
        "mean_weight_sem_mcse": float(weights.std(ddof=1)) / len(weights) ** 0.5 if len(weights) > 1 else None,
        **_accuracy(error[np.isfinite(error)]),
        **_rate("coverage", (low <= truth) & (truth <= high), has_interval),
        **_rate("coverage_wald", np.abs(error) <= ndtri((1 + confidence) / 2) * std_error, has_std_error),
        **_rate("rejection_rate", above | below, has_interval),
        **_rate("rejection_rate_wald", p_value_wald < 1 - confidence, has_std_error & ~np.isnan(p_value_wald).all()),
        **_rate("power", above if truth > null else below, has_interval & (truth != null)),
        **_rate("power_margin", past_margin, has_interval & (margin is not None)),
    }


def _accuracy(errors: np.ndarray) -> dict[str, float | None]:
    rmse = float(np.sqrt(np.mean(errors**2))) if len(errors) else None
    figures = {"bias": _mean(errors), "rmse": rmse, "sd": None, "bias_mcse": None, "rmse_mcse": None}
    if len(errors) < 2:
        return figures
    sd, root_count = float(errors.std(ddof=1)), len(errors) ** 0.5
    rmse_mcse = float((errors**2).std(ddof=1)) / root_count / (2 * rmse) if rmse else 0.0  # by the delta method
    sd_mcse = float(((errors - errors.mean()) ** 2).std(ddof=1)) / root_count / (2 * sd) if sd else 0.0
    return figures | {"sd": sd, "sd_mcse": sd_mcse, "bias_mcse": sd / root_count, "rmse_mcse": rmse_mcse}


def _rate(name: str, happened: np.ndarray, possible: np.ndarray) -> dict[str, float | None]:
    """A share of all trials, so that an estimator gains no coverage or power by failing on the hard ones."""
    if not possible.any():
        return {name: None, f"{name}_mcse": None}
    rate = float(np.mean(happened & possible))
    return {name: rate, f"{name}_mcse": (rate * (1 - rate) / len(happened)) ** 0.5}


def _mean(values: np.ndarray) -> float | None:
    return float(values.mean()) if len(values) else None


def sample_sizes(summary: Sequence[Performance], target_power: float) -> list[SampleSize]:
    """For showing non-inferiority, where a row has a margin."""
    curves = defaultdict(list)
    for row in sorted(summary, key=lambda row: row.n):
        curves[row.scenario, row.estimand, row.estimator].append(row)
    return [
        SampleSize.model_validate(
            {"scenario": scenario, "estimand": estimand, "estimator": estimator, "target_power": target_power}
            | {"n": None, "n_mcse": None, "coverage": None, "margin": curve[0].margin}
            | _in_clusters(_read_off(curve, target_power), curve)
        )
        for (scenario, estimand, estimator), curve in curves.items()
    ]


def _read_off(curve: list[Performance], target: float) -> dict[str, Any]:
    """Power can fall as n grows and a biased SEM loses its weight, so take the last crossing of the target."""
    smallest, largest = curve[0], curve[-1]
    null, margin = ESTIMANDS[largest.estimand].no_effect, largest.margin
    if margin is None and largest.truth == null:
        return {"status": "no_effect", "text": "no effect to find"}
    if margin is not None:
        if (largest.truth - margin) * (null - margin) <= 0:
            return {"status": "no_effect", "text": "the truth is inferior"}
        if largest.power_margin is None:
            return {"status": "no_interval", "text": "no test of the margin"}
        curve = [row.model_copy(update={"power": row.power_margin}) for row in curve]
        largest = curve[-1]
    if largest.power is None:
        return {"status": "no_interval", "text": "no interval"}
    short = [index for index, row in enumerate(curve) if (row.power or 0.0) < target]
    if not short:
        return {"status": "at_most", "n": smallest.n, **_coverage(smallest), "text": f"{smallest.n:,} or fewer"}
    if short[-1] == len(curve) - 1:
        return {"status": "more_than", "n": largest.n, **_coverage(largest), "text": f"more than {largest.n:,}"}
    below, above = curve[short[-1] : short[-1] + 2]
    n, n_mcse = _interpolate(below, above, target)
    return {"status": "found", "n": n, "n_mcse": n_mcse, **_coverage(above), "text": f"about {n:,}"}


def _in_clusters(found: dict[str, Any], curve: list[Performance]) -> dict[str, Any]:
    if not (curve[-1].clusters and found.get("n")):
        return found
    listed = {row.n: row.clusters for row in curve}
    clusters = listed.get(found["n"]) or math.ceil(found["n"] * curve[-1].clusters / curve[-1].n)
    return found | {"clusters": clusters, "text": f"{found['text']}, in {clusters:,} clusters"}


def _coverage(row: Performance) -> dict[str, float | None]:
    return {"coverage": row.coverage, "coverage_mcse": row.coverage_mcse}


def _interpolate(below: Performance, above: Performance, target: float) -> tuple[int, float]:
    """The probit of a z test's power is linear in the root of n. The error is by the delta method."""
    (z_below, variance_below), (z_above, variance_above) = _probit_power(below), _probit_power(above)
    width, rise = math.sqrt(above.n) - math.sqrt(below.n), z_above - z_below
    if rise <= 0:  # too few trials to tell the two powers apart
        return above.n, float(above.n - below.n)
    share = min(max((float(ndtri(target)) - z_below) / rise, 0.0), 1.0)
    root = math.sqrt(below.n) + share * width
    root_mcse = width / rise * math.sqrt((1 - share) ** 2 * variance_below + share**2 * variance_above)
    return math.ceil(round(root**2, 6)), 2 * root * root_mcse


def _probit_power(row: Performance) -> tuple[float, float]:
    """With its Monte Carlo variance. Half a trial keeps a power of 0 or 1 finite."""
    half_trial = 0.5 / row.replicates
    power = min(max(row.power or 0.0, half_trial), 1 - half_trial)
    z = float(ndtri(power))
    return z, power * (1 - power) / row.replicates * 2 * math.pi * math.exp(z**2)
