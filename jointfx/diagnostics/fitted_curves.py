"""The survival curves that each SEM implies for a primary endpoint that is a time to an event."""

import numpy as np

from jointfx.estimators import SEM
from jointfx.inference.fitted import FittedTrial
from jointfx.models.survival_outcome import SurvivalOutcome
from jointfx.models.trial_models import TrialModels

MOST_POINTS = 300


def fitted_curves(fitted: FittedTrial) -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """By row: times of events, and the control and the treated arm's survival then, as a mean over imputations."""
    times = np.unique(np.concatenate([_outcome(models).timeline.pooled.times for models in fitted.data_sets]))
    shown, found = times[np.unique(np.linspace(0, len(times) - 1, MOST_POINTS).round().astype(int))], {}
    for row in SEM.rows(fitted.first):
        place = SEM.place(fitted.first, row)
        if all(models.whole.converged[0, place] for models in fitted.data_sets):
            control, treated = np.mean([_survival(models, place, shown) for models in fitted.data_sets], axis=0)
            found[row] = shown, control, treated
    return found


def _outcome(models: TrialModels) -> SurvivalOutcome:
    assert isinstance(models.outcome, SurvivalOutcome)
    return models.outcome


def _survival(models: TrialModels, place: int, at: np.ndarray) -> np.ndarray:
    """(2, at). Imputations that fill in times each have their own times of events."""
    outcome = _outcome(models)
    passed = np.searchsorted(outcome.timeline.pooled.times, at, "right")
    by_level = np.where(passed > 0, outcome.survival_by_level[:, passed - 1], 1.0)
    return (np.asarray(models.whole.arms[place].curves)[0] @ by_level).clip(0, 1)
