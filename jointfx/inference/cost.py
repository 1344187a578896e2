"""Rough seconds of one core's work, from the shape of a trial alone, so that chunk sizes never depend on a clock.

The constants are round figures for one x86 core. They steer the size of tasks and forecasts of time, and no result.
"""

import math

from jointfx.models.kernels.orthants import MOST_CORRELATED
from jointfx.models.outcome import Outcome
from jointfx.models.regression import FEW_PROFILES
from jointfx.models.saturated import FINAL_STEPS, integration_rule
from jointfx.models.sem import Sem
from jointfx.models.trial_models import JointModels, TrialModels

EVALUATIONS_PER_START = 6
EVALUATIONS_PER_FOLD = 3
EVALUATIONS_AFTER_SCREENING = 5  # the saturated fit's, and the SEM's from its best start
FOLD_EXPANSION = 0.5  # in evaluations
PARTICIPANTS_PER_PARAMETER = 40  # with fewer, most folds go back to the rows after their expansion
SECANT_EVALUATIONS = 25
BOUNDARY_SLOWDOWN = 2
ROWS_IN_A_DRAW = 0.6  # about 1 - 1/e of the distinct rows
# Seconds for one of each.
MOMENTS_CALL, MOMENTS_ROW, MOMENTS_PRODUCT = 1e-6, 3e-9, 1e-10
PREDICTED_ROW, PREDICTED_PROBABILITY = 1e-8, 1e-8
NEWTON_STEP, CHOLESKY_OPERATION, HESSIAN_ENTRY = 4e-7, 3e-10, 1e-10
PROBIT_ROW, PAIR_CORNER, TRIPLE_CORNER = 2e-8, 2e-7, 5e-7
INTEGRATED_ENDPOINT, INTEGRATED_PAIR = 6e-7, 5e-8
LATTICE_POINT, LATTICE_DIMENSION = 2e-7, 7e-8


def search_seconds(models: TrialModels) -> float:
    """A draw's moments, and its SEMs from every start."""
    seconds = _moment_seconds(models)
    for joint in models.joint:
        sem, steps = joint.sem, EVALUATIONS_PER_START * (1 + joint.sem.angles)
        evaluations = EVALUATIONS_AFTER_SCREENING if joint.starts != "all" else steps
        seconds += _slowdown(joint) * (steps * _step_seconds(sem) + evaluations * _rows_seconds(sem))
    return seconds


def split_seconds(models: TrialModels, folds: int, is_exact: bool = False) -> float:
    seconds = _moment_seconds(models) + (1 + len(models.joint)) * _prediction_seconds(models)
    for joint in models.joint:
        sem, evaluations = joint.sem, float(EVALUATIONS_PER_FOLD)
        if sem.layout.has_costly_rows and not is_exact:
            evaluations = FOLD_EXPANSION + (sem.sample.n < PARTICIPANTS_PER_PARAMETER * sem.size)
        seconds += _slowdown(joint) * (EVALUATIONS_PER_FOLD * _step_seconds(sem) + evaluations * _rows_seconds(sem))
    return folds * seconds


def influence_seconds(models: TrialModels, sem: Sem) -> float:
    """Central differences in the Gaussian columns' coefficients, and in the primary endpoint's."""
    differences = 2 * len(sem.layout.gaussian) * (models.sample.baseline_width + 1)
    predictions = 4 * (models.outcome.levels + 2 * models.sample.baseline_width)
    each_difference = _step_seconds(sem) + _rows_seconds(sem) + 3 * _moment_seconds(models)
    return differences * each_difference + predictions * _prediction_seconds(models)


def saturated_seconds(joint: JointModels) -> float:
    sem, layout = joint.sem, joint.sem.layout
    if len(layout.categorical) <= MOST_CORRELATED:  # then screening has fitted it already
        return 0.0 if joint.starts == "screened" else EVALUATIONS_PER_FOLD * (_step_seconds(sem) + _rows_seconds(sem))
    dimensions = len(layout.categorical) - 2
    points = len(integration_rule(dimensions, joint.refinement)[0]) * (SECANT_EVALUATIONS + 4**FINAL_STEPS)
    return ROWS_IN_A_DRAW * layout.pattern_count * points * (LATTICE_POINT + LATTICE_DIMENSION * dimensions)


def _moment_seconds(models: TrialModels) -> float:
    columns = len(models.sample.columns) - len(models.sample.absorbed)
    return MOMENTS_CALL + models.sample.n * (MOMENTS_ROW + MOMENTS_PRODUCT * columns**2)


def _prediction_seconds(models: TrialModels) -> float:
    rows = len(models.outcome.profiles.arm) if models.outcome.has_covariates else 0
    return PREDICTED_ROW * rows + PREDICTED_PROBABILITY * models.outcome.levels * predicted_profiles(models.outcome)


def predicted_profiles(outcome: Outcome) -> int:
    return min(len(outcome.profiles.arm), FEW_PROFILES) if outcome.has_covariates else 1


def _slowdown(joint: JointModels) -> float:
    """With several categorical endpoints, a Heywood case takes more steps, and each is dearer."""
    return BOUNDARY_SLOWDOWN if len(joint.sem.layout.categorical) > 1 and joint.is_heywood_case else 1


def _step_seconds(sem: Sem) -> float:
    return NEWTON_STEP + CHOLESKY_OPERATION * sem.size**3


def _rows_seconds(sem: Sem) -> float:
    layout, count = sem.layout, len(sem.layout.categorical)
    corners = math.prod(2 - 2 / sem.sample.levels[j] for j in layout.categorical)  # a middle level has two bounds
    row = INTEGRATED_ENDPOINT * count + INTEGRATED_PAIR * count**2
    if count <= MOST_CORRELATED:
        row = corners * (0.0, PROBIT_ROW, PAIR_CORNER, TRIPLE_CORNER, TRIPLE_CORNER)[count]
    return ROWS_IN_A_DRAW * layout.pattern_count * (row + HESSIAN_ENTRY * (count * layout.design) ** 2)
