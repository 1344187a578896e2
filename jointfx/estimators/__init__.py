"""The estimators: a file or folder each, behind the one in `interface.py`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jointfx.core.registry import Registry
from jointfx.estimators.averages.information_criteria import BicAverage, FicAverage
from jointfx.estimators.averages.super_learner import SuperLearner
from jointfx.estimators.bayes.estimator import BAYES
from jointfx.estimators.guarded.borrowing import Guarded
from jointfx.estimators.interface import Estimator
from jointfx.estimators.regression.planned import REGRESSION
from jointfx.estimators.single_models import SATURATED, SEM

if TYPE_CHECKING:
    from jointfx.spec.analysis import AnalysisSpec
    from jointfx.spec.simulation import SimulationSpec

# From the least to the most trusting of the SEM.
ESTIMATORS: Registry[Estimator] = Registry(
    SATURATED, REGRESSION, Guarded(), SuperLearner(), FicAverage(), BAYES, BicAverage(), SEM
)


def estimator_of(row: str) -> Estimator:
    """A row is named after its estimator, with a candidate in brackets if it has one: `sem[biomarkers]`."""
    return ESTIMATORS[row.partition("[")[0]]


def sem_users(spec: AnalysisSpec | SimulationSpec) -> list[str]:
    """Those of the spec's estimators that need a SEM."""
    return [name for name in spec.estimators if ESTIMATORS[name].uses_sem(spec)]
