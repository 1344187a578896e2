"""Weights that minimize a loss. Each comes as (batch, models), the saturated model first, and sums to one.

A gap is a SEM's estimate or prediction minus the saturated model's.
"""

import numpy as np

from jointfx.models.kernels.simplex import minimize_on_simplex

MOST_STEPS = 100
TIE = 1e-5  # predictions that differ by less, in SDs or relative terms, differ by the optimizer's error alone


def squared_error_weights(counts: np.ndarray, residual_sums: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Cells of held-out rows have (batch, cells) sizes and saturated residuals, and (batch, cells, SEMs) gaps."""
    gaps = gaps * (np.abs(gaps).max(axis=1, keepdims=True) > TIE)
    return _from_saturated((gaps * counts[..., None]).mT @ gaps, -(residual_sums[:, None] @ gaps)[:, 0])


def log_loss_weights(counts: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Cells have (batch, cells) sizes and (batch, cells, models) probabilities of their level. By damped Newton."""
    probabilities = probabilities.clip(1e-100)
    gaps = probabilities[..., 1:] - probabilities[..., :1]
    gaps *= np.abs(gaps / probabilities[..., :1]).max(axis=1, keepdims=True) > TIE
    weights = np.full((len(counts), probabilities.shape[2]), 1 / probabilities.shape[2])
    target, unsettled = weights.copy(), np.arange(len(counts))
    for _ in range(MOST_STEPS):
        current, own_gaps = weights[unsettled], gaps[unsettled]
        mixture = probabilities[unsettled, :, :1] + own_gaps @ current[:, 1:, None]
        scores = own_gaps / mixture.clip(1e-100)
        weighted = scores * counts[unsettled, :, None]
        hessian = weighted.mT @ scores
        linear = -weighted.sum(axis=1) - (hessian @ current[:, 1:, None])[..., 0]
        target[unsettled] = _from_saturated(hessian, linear)
        step = target[unsettled] - current
        # No cell's probability can reach zero along a step that is damped by the largest relative fall.
        largest_fall = (scores @ step[:, 1:, None]).min(axis=1).clip(max=0)
        weights[unsettled] += step / (1 - largest_fall)
        unsettled = unsettled[np.abs(step).max(axis=1) > 1e-6]
        if not len(unsettled):
            break
    return target


def focused_weights(weights: np.ndarray, saturated: np.ndarray, sems: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The least estimated mean squared error, from (batch, n) and (batch, SEMs, n) influences.

    With D = SEM - saturated, the squared bias is max(D^2 - Var D, 0). A lone SEM therefore gets the weight
    -Cov(saturated, D) / max(D^2, Var D), clipped to [0, 1].
    """
    scale = np.sqrt((weights * saturated**2).sum(axis=1)).clip(1e-100)[:, None]
    differences, gaps = (sems - saturated[:, None]) / scale[..., None], gaps / scale
    weighted = differences * weights[:, None]
    covariance = weighted @ differences.mT
    variance = np.diagonal(covariance, axis1=1, axis2=2)
    bias = np.sign(gaps) * np.sqrt((gaps**2 - variance).clip(0))
    differs = np.maximum(gaps**2, variance) > 1e-6
    quadratic = (covariance + bias[:, :, None] * bias[:, None]) * differs[:, :, None] * differs[:, None]
    return _from_saturated(quadratic, (weighted @ (saturated / scale)[..., None])[..., 0] * differs)


def _from_saturated(quadratic: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """Minimize w' Q w / 2 + c' w in the SEMs' weights. The search starts at the saturated model, which keeps ties."""
    count, sems = linear.shape
    padded, padded_linear, weights = np.zeros((count, 1 + sems, 1 + sems)), *np.zeros((2, count, 1 + sems))
    padded[:, 1:, 1:], padded_linear[:, 1:], weights[:, 0] = quadratic, linear, 1.0
    minimize_on_simplex(padded, padded_linear, weights)
    weights[~np.isfinite(padded.sum(axis=(1, 2)) + padded_linear.sum(axis=1))] = np.nan
    return weights
