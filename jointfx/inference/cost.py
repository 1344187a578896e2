"""Rough seconds of one core's work, from the shape of a trial alone, so that chunk sizes never depend on a clock.

The constants are round figures for one x86 core. They steer chunk sizes and forecasts of time, and no estimate.
"""

from jointfx.models.integration import integration_rule
from jointfx.models.lattice import FINAL_STEPS
from jointfx.models.outcome import Outcome
from jointfx.models.posterior import Posterior
from jointfx.models.predictions import FEW_PROFILES
from jointfx.models.sem import Sem
from jointfx.models.trial_models import JointModels, TrialModels

EVALUATIONS_PER_START = 6
EVALUATIONS_PER_FOLD = 4
SECANT_EVALUATIONS = 25
BOUNDARY_SLOWDOWN = 5
WARM_UP_ITERATIONS, THINNING = 500, 5  # of a typical chain
ROWS_IN_A_DRAW = 0.6  # about 1 - 1/e of the distinct rows

# Seconds for one of each.
MOMENTS_CALL, MOMENTS_ROW, MOMENTS_PRODUCT = 1e-6, 1e-9, 1e-10
PREDICTED_PROBABILITY = 5e-8
NEWTON_STEP, CHOLESKY_OPERATION, HESSIAN_ENTRY = 4e-7, 2e-9, 3e-10
PROBIT_ROW, RECTANGLE_ROW = 2e-8, 1.6e-7
INTEGRATED_ENDPOINT, INTEGRATED_PAIR = 6e-7, 5e-8
LATTICE_POINT, LATTICE_DIMENSION = 3e-7, 7e-8
COLUMN_UPDATE, COLUMN_OPERATION, LATENT_VALUE = 6e-7, 2e-9, 5e-8


def search_seconds(models: TrialModels) -> float:
    """A draw's moments, and its SEMs from every start."""
    steps = sum(_step_seconds(joint) * (1 + joint.sem.angles) for joint in models.joint)
    return _moment_seconds(models) + EVALUATIONS_PER_START * steps


def split_seconds(models: TrialModels) -> float:
    fits = EVALUATIONS_PER_FOLD * sum(_step_seconds(joint) for joint in models.joint)
    predictions = (1 + len(models.joint)) * _prediction_seconds(models)
    return models.settings.folds * (_moment_seconds(models) + predictions + fits)


def influence_seconds(models: TrialModels, sem: Sem) -> float:
    """Central differences in the Gaussian columns' coefficients, and in the primary endpoint's."""
    differences = 2 * len(sem.layout.gaussian) * (models.sample.leading + 1)
    predictions = 4 * (models.outcome.levels + 2 * models.sample.leading)
    each_difference = _evaluation_seconds(sem) + 3 * _moment_seconds(models)
    return differences * each_difference + predictions * _prediction_seconds(models)


def saturated_seconds(joint: JointModels) -> float:
    layout = joint.sem.layout
    if (dimensions := len(layout.categorical) - 2) < 2:
        return EVALUATIONS_PER_START * _evaluation_seconds(joint.sem)
    points = len(integration_rule(dimensions, joint.refinement)[1]) * (SECANT_EVALUATIONS + 4**FINAL_STEPS)
    return ROWS_IN_A_DRAW * layout.pattern_count * points * (LATTICE_POINT + LATTICE_DIMENSION * dimensions)


def chain_seconds(posterior: Posterior, draws: int) -> float:
    columns, sample = 1 + len(posterior.endpoints), posterior.sample
    sweep = columns * (COLUMN_UPDATE + COLUMN_OPERATION * columns**3)
    latent = posterior.latent_values * (LATENT_VALUE + MOMENTS_ROW * sample.leading)
    predictions = PREDICTED_PROBABILITY * sample.levels[0] * _profiles(posterior.outcome)
    return (WARM_UP_ITERATIONS + THINNING * draws) * (posterior.sweeps * sweep + latent) + draws * predictions


def _moment_seconds(models: TrialModels) -> float:
    return MOMENTS_CALL + models.sample.n * (MOMENTS_ROW + MOMENTS_PRODUCT * len(models.sample.columns) ** 2)


def _prediction_seconds(models: TrialModels) -> float:
    return PREDICTED_PROBABILITY * models.outcome.levels * _profiles(models.outcome)


def _profiles(outcome: Outcome) -> int:
    return min(len(outcome.profiles.arm), FEW_PROFILES) if outcome.has_covariates else 1


def _step_seconds(joint: JointModels) -> float:
    """With several categorical endpoints, a Heywood case takes more steps, and each takes more nodes."""
    is_steep = len(joint.sem.layout.categorical) > 1 and joint.is_heywood_case
    return _evaluation_seconds(joint.sem) * (BOUNDARY_SLOWDOWN if is_steep else 1)


def _evaluation_seconds(sem: Sem) -> float:
    layout, count = sem.layout, len(sem.layout.categorical)
    integrated_row = INTEGRATED_ENDPOINT * count + INTEGRATED_PAIR * count**2
    row = (0.0, PROBIT_ROW, RECTANGLE_ROW)[count] if count < 3 else integrated_row
    if count == 1 and layout.thresholds > 1:
        row *= 2.5  # a middle level has two bounds
    row += HESSIAN_ENTRY * (count * layout.design) ** 2
    return NEWTON_STEP + CHOLESKY_OPERATION * sem.size**3 + ROWS_IN_A_DRAW * layout.pattern_count * row
