"""Cross-validation of the models' predictions of the primary endpoint, for the Super Learner."""

from dataclasses import dataclass

import numpy as np

from jointfx.core.estimands import ESTIMANDS
from jointfx.inference.resampling import Resamples
from jointfx.inference.weights import log_loss_weights, squared_error_weights
from jointfx.models.outcome import Tally
from jointfx.models.survival import SurvivalUnivariate, summary_of
from jointfx.models.trial_models import ModelFits, TrialModels


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Held-out rows, gathered into cells that every model treats alike.

    For squared error a cell is an arm of a fold, and its `terms` are the sum of the saturated model's residuals, then
    each SEM's gap from that model, in SDs. For log loss they are each model's probability of the cell's level.
    """

    counts: np.ndarray  # (splits, cells)
    terms: np.ndarray  # (splits, cells, models)
    converged: np.ndarray  # (splits,) in every fold

    def weights(self, models: TrialModels) -> np.ndarray:
        """(splits, models), NaN where a fit failed."""
        if _uses_log_loss(models):
            weights = log_loss_weights(self.counts, self.terms)
        else:
            weights = squared_error_weights(self.counts, self.terms[..., 0], self.terms[..., 1:])
        return np.where(self.converged[:, None], weights, np.nan)

    def merged(self, models: TrialModels) -> "HeldOut":
        """The splits that converged, as one."""
        counts, terms = self.counts[self.converged].ravel(), self.terms[self.converged].reshape(-1, self.terms.shape[2])
        if _uses_log_loss(models):
            terms, cell = np.unique(terms, axis=0, return_inverse=True)
            counts = np.bincount(cell.ravel(), counts, len(terms))
        return HeldOut(counts[None], terms[None], np.ones(1, bool))


def cross_validate(models: TrialModels, resamples: Resamples, parent: ModelFits, is_exact: bool = False) -> HeldOut:
    splits = len(resamples.picks)
    folds = models.fit_folds(resamples.training, parent, is_exact)
    if _uses_log_loss(models):
        counts, terms = _level_probabilities(models, resamples, folds)
    elif isinstance(models.univariate, SurvivalUnivariate):
        counts, terms = _from_pseudo_values(models, models.univariate, parent, folds)
    else:
        counts, terms = _residuals_and_gaps(models, parent.tally, folds)
    converged = np.asarray(folds.converged.reshape(splits, -1).all(axis=1))
    return HeldOut(counts.reshape(splits, -1), terms.reshape(splits, -1, terms.shape[-1]), converged)


def _uses_log_loss(models: TrialModels) -> bool:
    return models.outcome.family.loss == "log loss"


def _residuals_and_gaps(models: TrialModels, everyone: Tally, folds: ModelFits) -> tuple[np.ndarray, np.ndarray]:
    """A SEM predicts what the saturated model does, plus the gap between their means for that arm."""
    outcome, sample, tally = models.outcome, models.sample, everyone.without(folds.tally)
    terms = np.stack([arms.distributions[..., -1] for arms in folds.arms], axis=2)
    terms[..., 1:] -= terms[..., :1]
    terms[..., 0] = outcome.residual_sums(folds.univariate.predictions, tally)[..., -1]
    return tally.counts, terms / (1.0 if outcome.family.is_latent else sample.scales[sample.column_of(0)])


def _from_pseudo_values(
    models: TrialModels, univariate: SurvivalUnivariate, parent: ModelFits, folds: ModelFits
) -> tuple[np.ndarray, np.ndarray]:
    """The same for censored times, whose pseudo-values for the first estimand stand in for the endpoint."""
    estimand, in_arm, each = (
        ESTIMANDS[models.estimands[0]],
        models.outcome.in_arm,
        len(folds.batch) // len(parent.batch),
    )
    values = univariate.pseudo_values(parent.batch, parent.tally, parent.univariate, estimand.name)
    training = folds.tally.weights * values.repeat(each, axis=0) @ in_arm
    held_out = (parent.tally.weights * values @ in_arm).repeat(each, axis=0) - training
    counts = parent.tally.counts.repeat(each, axis=0) - folds.tally.counts
    means = training / folds.tally.counts
    terms = np.stack([held_out - counts * means, *(estimand.by_arm(arms) - means for arms in folds.arms[1:])], axis=2)
    _, weights = univariate.outcome.summary_weights
    return counts, terms / (np.abs(weights[:, summary_of(estimand.name)]).sum() or 1.0)  # free of the data's units


def _level_probabilities(models: TrialModels, resamples: Resamples, folds: ModelFits) -> tuple[np.ndarray, np.ndarray]:
    picks, present = resamples.picks, folds.tally.present
    first_fold = np.arange(0, len(folds.batch), len(folds.batch) // len(picks))
    fold = first_fold[:, None] + resamples.fold
    # A level that a fold's training rows lack joins the one below it, or else the lowest there is.
    below = np.maximum.accumulate(np.where(present, np.arange(present.shape[1]), -1), axis=1)
    level = np.where(below >= 0, below, present.argmax(axis=1)[:, None])[fold, models.sample.codes(0)[picks]]
    models_predictions = (folds.univariate.predictions, *folds.sem_predictions)
    terms = np.stack([each.at(fold, models.sample.arm[picks], picks, level) for each in models_predictions], axis=2)
    return np.broadcast_to(resamples.pick_weights, picks.shape), terms
