"""From every replicate's estimates to bias, coverage and power, with their Monte Carlo errors."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from jointfx.core.estimands import ESTIMANDS

KEPT = np.dtype(
    [(name, float) for name in ("estimate", "std_error", "conf_low", "conf_high", "p_value_wald", "weight_sem")]
)
"""Of each simulated trial's rows."""


def summarize(replicates: np.ndarray, estimand: str, truth: float, confidence: float) -> dict[str, Any]:
    """The figures of a `Performance` from one estimator's (trials,) of KEPT, where NaN stands for no value."""
    estimate, std_error, low, high, p_value_wald, weight = (replicates[name] for name in KEPT.names or ())
    with np.errstate(divide="ignore"):
        error = np.log(estimate / truth) if ESTIMANDS[estimand].is_ratio else estimate - truth
    has_interval = ~np.isnan(low) & ~np.isnan(high)
    has_std_error = np.isfinite(std_error) & np.isfinite(error)
    null = ESTIMANDS[estimand].no_effect
    above, below = low > null, high < null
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
