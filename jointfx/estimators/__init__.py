"""The estimators: a file or folder each, behind the one in `interface.py`."""

from jointfx.core.registry import Registry
from jointfx.estimators.averages.information_criteria import BicAverage, FicAverage
from jointfx.estimators.averages.super_learner import SuperLearner
from jointfx.estimators.bayes.estimator import BAYES
from jointfx.estimators.guarded.borrowing import Guarded
from jointfx.estimators.interface import Estimator
from jointfx.estimators.single_models import SATURATED, SEM

# From the least to the most trusting of the SEM.
ESTIMATORS: Registry[Estimator] = Registry(SATURATED, Guarded(), SuperLearner(), FicAverage(), BAYES, BicAverage(), SEM)


def estimator_of(row: str) -> Estimator:
    """A row is named after its estimator, with a candidate in brackets if it has one: `sem[biomarkers]`."""
    return ESTIMATORS[row.partition("[")[0]]
