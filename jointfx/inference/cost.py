"""Rough seconds of one core's work, from the shape of a trial alone, so that chunk sizes never depend on a clock.

The constants are round figures for one x86 core. They steer the size of tasks and forecasts of time, and no result.
"""

import math

from jointfx.models.kernels.orthants import MOST_CORRELATED
from jointfx.models.outcome import Outcome
from jointfx.models.regression import FEW_PROFILES
from jointfx.models.saturated import FINAL_STEPS, LATTICE_SIZES
from jointfx.models.sem import Sem
from jointfx.models.trial_models import JointModels, TrialModels

EVALUATIONS_PER_START = 6
EVALUATIONS_AFTER_SCREENING = 5  # the saturated fit's, and the SEM's from its best start
EVALUATIONS_PER_FOLD = 3
FOLD_EXPANSION = 1.0  # in evaluations, with the folds that then go back to the rows
SECANT_EVALUATIONS = 25
BOUNDARY_SLOWDOWN = 3
ROWS_IN_A_DRAW = 0.6  # about 1 - 1/e of the distinct rows
# Seconds for one of each.
MOMENTS_CALL, MOMENTS_ROW, MOMENTS_PRODUCT = 1e-6, 3e-9, 1e-10
PREDICTED_ROW, PREDICTED_PROBABILITY = 1e-8, 1e-8
NEWTON_STEP, CHOLESKY_OPERATION, HESSIAN_ENTRY, EIGENVECTOR_OPERATION = 4e-7, 3e-10, 1e-10, 3e-10
CORNER = (0.0, 1.5e-8, 4e-8, 1.5e-7, 5e-7)  # of a row, by the number of categorical endpoints
ROWS_IN_PREPARING = 30  # what the tables of two or more cost, in rows
INTEGRATED_ENDPOINT, INTEGRATED_PAIR = 1.5e-7, 1e-8
LATTICE_POINT, LATTICE_DIMENSION = 4e-8, 1.5e-8
DIAGNOSED_ENDPOINT = 5e-3  # Python's overhead in one data set


def search_seconds(models: TrialModels, is_exact: bool = False) -> float:
    """A draw's moments, and its SEMs from the starts that it needs: all of them, if it is exact."""
    seconds = _moment_seconds(models)
    for joint in models.joint:
        sem, starts = joint.sem, "all" if is_exact else joint.starts
        steps = EVALUATIONS_PER_START * (1 if starts in ("one", "nested") else 1 + sem.angles)
        evaluations = EVALUATIONS_AFTER_SCREENING if starts == "screened" else steps
        seconds += _slowdown(joint) * (steps * _step_seconds(sem) + evaluations * _rows_seconds(sem))
    return seconds


def split_seconds(models: TrialModels, folds: int, is_exact: bool = False) -> float:
    seconds = _moment_seconds(models) + (1 + len(models.joint)) * _prediction_seconds(models)
    for joint in models.joint:
        sem = joint.sem
        evaluations = FOLD_EXPANSION if sem.layout.expands_folds(sem.size) and not is_exact else EVALUATIONS_PER_FOLD
        seconds += _slowdown(joint) * (EVALUATIONS_PER_FOLD * _step_seconds(sem) + evaluations * _rows_seconds(sem))
    return folds * seconds


def influence_seconds(models: TrialModels, sem: Sem) -> float:
    """The information and its eigenvectors, each row's score, and the primary endpoint's predictions by row."""
    parameters = sem.size + models.sample.baseline_width
    predictions = 2 * models.outcome.levels * models.sample.n
    evaluations = 3 * (_step_seconds(sem) + _rows_seconds(sem) + 10 * _moment_seconds(models))
    return evaluations + EIGENVECTOR_OPERATION * parameters**3 + predictions * PREDICTED_PROBABILITY


def saturated_seconds(joint: JointModels) -> float:
    sem, layout = joint.sem, joint.sem.layout
    if len(layout.categorical) <= MOST_CORRELATED:
        is_fitted_already = joint.starts == "screened"
        return 0.0 if is_fitted_already else EVALUATIONS_PER_START * (_step_seconds(sem) + _rows_seconds(sem))
    dimensions = len(layout.categorical) - 2
    points = LATTICE_SIZES[joint.refinement] * (SECANT_EVALUATIONS + 4**FINAL_STEPS)
    return ROWS_IN_A_DRAW * layout.pattern_count * points * (LATTICE_POINT + LATTICE_DIMENSION * dimensions)


def data_set_seconds(models: TrialModels) -> float:
    """The fits to one complete data set, with their diagnostics, which leave out each endpoint in turn."""
    endpoints, seconds = len(models.sample.levels), 0.0
    for joint in models.joint:
        seconds += endpoints * influence_seconds(models, joint.sem)
        if joint.has_saturated_likelihood:
            seconds += 4**FINAL_STEPS * saturated_seconds(joint)
    return seconds + endpoints * (DIAGNOSED_ENDPOINT + 3 * search_seconds(models, is_exact=True))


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
    row = corners * CORNER[count] if sem.keeps_factor else INTEGRATED_ENDPOINT * count + INTEGRATED_PAIR * count**2
    rows = ROWS_IN_A_DRAW * layout.pattern_count + ROWS_IN_PREPARING * (count > 1)
    return rows * (row + HESSIAN_ENTRY * (count * len(layout.patterns.dense)) ** 2)
