"""The survival curves that each SEM implies for a primary endpoint that is a time to an event."""

import numpy as np

from jointfx.estimators import SEM
from jointfx.inference.fitted import FittedTrial


def fitted_curves(fitted: FittedTrial) -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """By row: times, and the control and the treated arm's survival then, as a mean over imputations."""
    times, found = np.append(0.0, fitted.first.sample.timelines[0].cuts), {}
    for row in SEM.rows(fitted.first):
        place = SEM.place(fitted.first, row)
        if all(models.whole.converged[0, place] for models in fitted.data_sets):
            curves = np.mean([np.asarray(models.whole.arms[place].curves)[0] for models in fitted.data_sets], axis=0)
            control, treated = curves.cumsum(axis=1)[:, ::-1].clip(0, 1)
            found[row] = times, control, treated
    return found
