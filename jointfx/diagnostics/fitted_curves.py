"""The survival curves that each SEM implies for a primary endpoint that is a time to an event."""

import numpy as np

from jointfx.estimators import SEM
from jointfx.inference.fitted import FittedTrial
from jointfx.models.survival_outcome import SurvivalOutcome

MOST_POINTS = 300


def fitted_curves(fitted: FittedTrial) -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """By row: times of events, and the control and the treated arm's survival then, as a mean over imputations."""
    outcome, found = fitted.first.outcome, {}
    assert isinstance(outcome, SurvivalOutcome)
    times = outcome.timeline.pooled.times
    shown = np.unique(np.linspace(0, len(times) - 1, MOST_POINTS).round().astype(int))
    for row in SEM.rows(fitted.first):
        place = SEM.place(fitted.first, row)
        if all(models.whole.converged[0, place] for models in fitted.data_sets):
            curves = np.mean([np.asarray(models.whole.arms[place].curves)[0] for models in fitted.data_sets], axis=0)
            control, treated = (curves @ outcome.survival_by_level[:, shown]).clip(0, 1)
            found[row] = times[shown], control, treated
    return found
