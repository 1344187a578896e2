"""Model averaging by Super Learning: the least cross-validated loss in predicting the primary endpoint."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.sections import Folds, Positive, Section
from jointfx.core.settings import Settings, share
from jointfx.core.wording import counted
from jointfx.estimators.averages.average import Average, Weights, log_loss_weights, squared_error_weights
from jointfx.estimators.interface import RandomWork
from jointfx.execution.work import Chunk, Stream
from jointfx.inference.cost import split_seconds
from jointfx.inference.fitted import FittedTrial
from jointfx.models.sample import Resamples
from jointfx.models.trial_models import ModelFits, TrialModels
from jointfx.results.analysis import AnalysisResults

if TYPE_CHECKING:
    from jointfx.spec.analysis import AnalysisSpec

DEFAULT_REPEATS = 200


class SuperLearnerOptions(Section):
    folds: Folds = 10
    """Of the cross-validation."""
    repeats: Positive | None = None
    """Splits into folds whose losses the weight pools, for each imputed data set. Default: 200, shared among them."""


class TrialSuperLearnerOptions(SuperLearnerOptions):
    repeats: Positive = 20
    """Splits into folds whose losses each trial's weight pools, shared among its imputations."""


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
    else:
        counts, terms = models.univariate.held_out_errors(parent, folds)
    converged = np.asarray(folds.converged.reshape(splits, -1).all(axis=1))
    return HeldOut(counts.reshape(splits, -1), terms.reshape(splits, -1, terms.shape[-1]), converged)


def _uses_log_loss(models: TrialModels) -> bool:
    return models.univariate.variable.family.loss == "log loss"


def _level_probabilities(models: TrialModels, resamples: Resamples, folds: ModelFits) -> tuple[np.ndarray, np.ndarray]:
    picks, present = resamples.picks, folds.arm_sums.present
    first_fold = np.arange(0, len(folds.batch), len(folds.batch) // len(picks))
    fold = first_fold[:, None] + resamples.fold
    # A level that a fold's training rows lack joins the one below it, or else the lowest there is.
    below = np.maximum.accumulate(np.where(present, np.arange(present.shape[1]), -1), axis=1)
    level = np.where(below >= 0, below, present.argmax(axis=1)[:, None])[fold, models.sample.codes(0)[picks]]
    models_predictions = (folds.univariate.predictions, *folds.sem_predictions)
    terms = np.stack([each.at(fold, models.sample.arm[picks], picks, level) for each in models_predictions], axis=2)
    return np.broadcast_to(resamples.pick_weights, picks.shape), terms


class SuperLearner(Average):
    name = "super_learner"
    label = phrase = "Super Learner"
    meaning = "Super Learner averages the saturated and SEM estimates by cross-validation."

    def options(self, spec: "AnalysisSpec") -> SuperLearnerOptions:
        """A spec gives the splits of each imputation."""
        repeats = (spec.super_learner.repeats or 0) * (spec.missing.imputations or 1)
        return spec.super_learner.model_copy(update={"repeats": repeats})

    def stress_options(self, spec: "AnalysisSpec") -> SuperLearnerOptions:
        return spec.super_learner.model_copy(update={"repeats": spec.stress.repeats})

    def folds(self, settings: Settings) -> int:
        return settings.of(SuperLearnerOptions).folds

    def own_work(self, models: TrialModels) -> Iterator[RandomWork]:
        """One split into folds is noisy, so the reported weight pools the loss of many."""
        if models.has_converged:
            settings = models.settings
            splits = share(settings.of(SuperLearnerOptions).repeats or DEFAULT_REPEATS, settings.data_sets)
            yield RandomWork("splits", splits, split_seconds(models, self.folds(settings), is_exact=True), _splits)

    def trial_weights(self, fitted: FittedTrial, data_set: int, row: str) -> Weights:
        models, splits = fitted.data_sets[data_set], fitted.work[data_set].get("splits")
        if splits is None or not splits["converged"].any():
            return np.full((1, 1 + len(models.joint)), np.nan)
        return HeldOut(splits["counts"][None], splits["terms"][None], np.ones(1, bool)).weights(models)

    def draw_weights(self, models: TrialModels, fits: ModelFits, resamples: Resamples, row: str) -> Weights:
        return cross_validate(models, resamples, fits).weights(models)

    def draw_seconds(self, models: TrialModels) -> float:
        return split_seconds(models, self.folds(models.settings))

    def warnings(self, fitted: FittedTrial) -> Iterator[CodedWarning]:
        converged = [each for work in fitted.work if "splits" in work for each in work["splits"]["converged"]]
        if not all(converged):
            yield CodedWarning(
                "failed_splits",
                f"In {len(converged) - sum(converged)} of {len(converged)} splits into folds a fit failed. The Super "
                "Learner's weight pools those, if any, in which none did.",
            )

    def methods(self, results: AnalysisResults) -> str:
        settings, loss = results.spec["super_learner"], results.design.primary.family.loss
        each = " of each imputed data set" if results.analyses[0].imputations else ""
        splits = counted(settings["repeats"], "split") + each
        in_draws = ", or one in a bootstrap draw" * any(row.interval == "percentile" for row in results.estimates)
        return (
            "To limit bias from a misspecified SEM, the saturated and SEM estimates were averaged, with weights from "
            f"Super Learning (least {loss} on the primary endpoint in {settings['folds']}-fold cross-validation, over "
            f"{splits} balanced by arm{in_draws})."
        )


def _splits(models: TrialModels, stream: Stream) -> Chunk:
    splits = models.trial.design.splits(models.trial.arm, stream, models.settings.of(SuperLearnerOptions).folds)
    held_out = cross_validate(models, splits, models.original, is_exact=True)
    merged = held_out.merged(models)
    return {"counts": merged.counts[0], "terms": merged.terms[0], "converged": held_out.converged}
