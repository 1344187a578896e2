"""The estimators: a file each, behind the interface in `base.py`."""

from jointfx.core.registry import Registry
from jointfx.estimators.base import Estimator
from jointfx.estimators.bayes import BAYES
from jointfx.estimators.bic import BicAverage
from jointfx.estimators.fic import FicAverage
from jointfx.estimators.guarded import Guarded
from jointfx.estimators.saturated import SATURATED
from jointfx.estimators.sem import SEM
from jointfx.estimators.super_learner import SuperLearner

# From the least to the most trusting of the SEM.
ESTIMATORS: Registry[Estimator] = Registry(SATURATED, Guarded(), SuperLearner(), FicAverage(), BAYES, BicAverage(), SEM)


def estimator_of(row: str) -> Estimator:
    """A row is named after its estimator, with a candidate in brackets if it has one: `sem[biomarkers]`."""
    return ESTIMATORS[row.partition("[")[0]]
