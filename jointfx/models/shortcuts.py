"""Fits that visit the rows only a few times, because a regression's quadratic expansion stands in for them.

The regression of the categorical endpoints is nearly quadratic in its own coefficients. All that makes a SEM hard to
fit lies in how its loadings give those coefficients, and in the Gaussian part, and both of these stay exact.
"""

from dataclasses import replace

import numpy as np

from jointfx.models.kernels.newton import FAILED
from jointfx.models.layout import FOLD, RESAMPLED, SAME_MAXIMUM, Fits, Layout, Objective
from jointfx.models.sample import Batch

FARTHEST_FOLD = 0.05  # the typical change in a linear predictor up to which a fold's expansion is believed
FARTHEST_START = 0.4  # and up to which its solution is the better start for a fit to the rows
ONE_STEP = 0.1  # a tolerance that such a start usually meets at once
MOST_CURVATURE = 0.6  # of one endpoint in its linear predictor; more comes from correlations, which bend it sooner
RIVAL_MARGIN = 3.0  # how wrong an expansion may be about a rival maximum's log-likelihood,
RIVAL_SHARE = 0.5  # and by this share more of its distance from the saturated one


def fit_folds(
    layout: Layout, objective: Objective, folds: Batch, parent: Batch, fits: Fits, starts: np.ndarray, is_exact: bool
) -> Fits:
    """The folds of each of the parent's fits come in a row. `starts` has an entry for each of those fits."""
    of_parent = np.arange(len(parent)).repeat(len(folds) // len(parent))
    starts = starts[of_parent, None]
    if is_exact or not layout.has_costly_rows:
        return layout.fit(objective, folds, starts, RESAMPLED if is_exact else FOLD)

    # One pass over the held-out rows expands every fold, since its training rows are those of the other folds.
    weights = parent.weights[:, None] - folds.weights.reshape(len(parent), -1, layout.sample.n)
    held_out = parent.moments(of_parent, weights.reshape(folds.weights.shape), totals=np.ones(len(folds)))
    centres, own = layout.expand(objective, held_out, fits.parameters[of_parent], fits.levels[of_parent])
    everyone = own.reshape(len(parent), -1, *own.shape[1:]).sum(axis=1)
    training = (everyone[of_parent] - own) / folds.totals[:, None, None]

    to_parent = _change_of_basis(layout, objective.coefficients, folds, held_out)
    minima, last = layout.run(objective, folds, starts, FOLD, "centres", to_parent.mT @ training @ to_parent)
    moves = (to_parent[:, :-1, :-1] @ last.centres[..., None])[..., 0] + to_parent[:, :-1, -1] - centres
    found, distances = layout.fits_of(folds, minima), _distances(layout, moves, training[:, :-1, :-1]) / objective.unit
    if (far := ~(found.converged & (distances < FARTHEST_FOLD))).any():
        is_closer = found.converged & (distances < FARTHEST_START)
        starts = np.where(is_closer[:, None, None], found.parameters[:, None], starts)
        found.replace(far, layout.fit(objective, folds.pick(far), starts[far], ONE_STEP))
    return found


def _change_of_basis(layout: Layout, size: int, fold: Batch, parent: Batch) -> np.ndarray:
    """(batch, 1 + size, 1 + size): from (coefficients, 1) on a fold's design to the same on its parent's."""
    gaussian, covariates, inverse_sds = layout.gaussian, layout.covariates, fold.inverse_sds[:, layout.gaussian]
    shifts = (parent.projections[:, gaussian] - fold.projections[:, gaussian]) * inverse_sds[..., None]
    ratios = np.hstack([fold.usable[:, 1:], parent.sds[:, gaussian] * inverse_sds])
    change = np.tile(np.eye(1 + size), (len(fold), 1, 1))
    for j in range(count := len(layout.categorical)):
        slopes = size - (count - j) * layout.design + np.arange(layout.design)
        of_gaussian = slice(slopes[covariates], slopes[-1] + 1)
        change[:, slopes, slopes] = ratios
        change[:, slopes[:covariates], of_gaussian] = shifts[..., 1:].mT
        change[:, layout.first_threshold[j] : layout.first_threshold[j + 1], of_gaussian] = -shifts[:, None, :, 0]
    return change


def _distances(layout: Layout, moves: np.ndarray, hessians: np.ndarray) -> np.ndarray:
    """The root mean square change in the linear predictors, over the rows that the likelihood is sensitive to."""
    of_endpoint = np.eye(len(layout.categorical)).repeat(np.diff(layout.first_threshold), axis=0)
    curvatures = (hessians[:, : layout.thresholds, : layout.thresholds] @ of_endpoint * of_endpoint).sum(axis=1)
    squares = np.abs(moves[:, None] @ hessians @ moves[..., None])[:, 0, 0]
    return np.sqrt(squares / curvatures.clip(1e-9, MOST_CURVATURE).sum(axis=1))


def search(layout: Layout, objective: Objective, batch: Batch, starts: np.ndarray, saturated: Fits) -> Fits:
    """Every start is followed on the saturated fit's expansion, and only the highest maxima there on the rows."""
    minima, _ = layout.run(objective, batch, starts, RESAMPLED, "ends", saturated.quadratics)
    order = np.argsort(minima.ends[..., 0], axis=1, kind="stable")
    ends = np.take_along_axis(minima.ends, order[..., None], axis=1)
    with np.errstate(invalid="ignore"):
        misfits = saturated.log_likelihood[:, None] - layout.log_likelihood(batch, ends[..., 0].T).T
        is_rival = misfits < RIVAL_MARGIN + (1 + RIVAL_SHARE) * misfits[:, :1].clip(0)
        is_rival[:, 1:] &= np.diff(misfits, axis=1) > SAME_MAXIMUM
        fits = layout.fit(objective, batch, np.where(is_rival[..., None], ends[..., 1:], np.nan), RESAMPLED)
        error = np.abs(saturated.log_likelihood - fits.log_likelihood - misfits[:, 0])
    is_believed = (minima.statuses != FAILED) & (error < (RIVAL_MARGIN + RIVAL_SHARE * misfits[:, 0]) / 3)
    if not is_believed.all():
        starts = np.hstack([fits.parameters[:, None], starts])[~is_believed]
        fits.replace(~is_believed, layout.fit(objective, batch.pick(~is_believed), starts, RESAMPLED))
    return replace(fits, lead=layout.fits_of(batch, minima).lead)
