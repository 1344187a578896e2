"""Model averaging by Super Learning: the least cross-validated loss on the primary endpoint."""

from collections.abc import Iterator

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.wording import counted
from jointfx.estimators.average import Average, Weights
from jointfx.estimators.base import RandomWork
from jointfx.execution.work import Chunk
from jointfx.inference.cost import split_seconds
from jointfx.inference.cross_validation import HeldOut, cross_validate
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.resampling import Resamples, scheme_for
from jointfx.inference.split_streams import splits_per_stream
from jointfx.models.trial_models import ModelFits, TrialModels
from jointfx.results.analysis import AnalysisResults


class SuperLearner(Average):
    name = "super_learner"
    label = phrase = "Super Learner"
    meaning = "Super Learner averages the saturated and SEM estimates by cross-validation."
    preference = 1
    uses_folds = True

    def own_work(self, models: TrialModels) -> Iterator[RandomWork]:
        """One split into folds is noisy, so the reported weight pools the loss of many."""
        if models.has_converged:
            seconds, per_chunk = split_seconds(models, is_exact=True), splits_per_stream(models)
            yield RandomWork("splits", 0, models.settings.repeats, seconds, _splits, per_chunk=per_chunk)

    def trial_weights(self, fitted: FittedTrial, data_set: int, row: str) -> Weights:
        models, splits = fitted.data_sets[data_set], fitted.work[data_set].get("splits")
        if splits is None or not splits["converged"].any():
            return np.full((1, 1 + len(models.joint)), np.nan)
        return HeldOut(splits["counts"][None], splits["terms"][None], np.ones(1, bool)).weights(models)

    def draw_weights(self, models: TrialModels, fits: ModelFits, resamples: Resamples, row: str) -> Weights:
        return cross_validate(models, resamples, fits).weights(models)

    def draw_seconds(self, models: TrialModels) -> float:
        return split_seconds(models)

    def warnings(self, fitted: FittedTrial) -> Iterator[CodedWarning]:
        if failed := sum(np.count_nonzero(~work["splits"]["converged"]) for work in fitted.work if "splits" in work):
            yield CodedWarning(
                "failed_splits",
                f"In {failed} of {fitted.settings.repeats * len(fitted.data_sets)} splits into folds a fit failed. The "
                "Super Learner's weight pools those, if any, in which none did.",
            )

    def methods(self, results: AnalysisResults) -> str:
        settings, loss = results.spec["super_learner"], results.design.primary.family.loss
        each = " of each imputed data set" if results.analyses[0].imputations else ""
        splits = counted(settings["repeats"], "split") + each
        return (
            "To limit bias from a misspecified SEM, the saturated and SEM estimates were averaged, with weights from "
            f"Super Learning (least {loss} on the primary endpoint in {settings['folds']}-fold cross-validation, over "
            f"{splits} balanced by arm, or one in a bootstrap draw)."
        )


def _splits(models: TrialModels, rng: np.random.Generator, count: int) -> Chunk:
    splits = scheme_for(models.trial).splits(models.trial, rng, count, models.settings.folds)
    held_out = cross_validate(models, splits, models.whole, is_exact=True)
    merged = held_out.merged(models)
    return {"counts": merged.counts[0], "terms": merged.terms[0], "converged": held_out.converged}
