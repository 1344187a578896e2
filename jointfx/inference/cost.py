"""Rough seconds of one core's work, from the shape of a trial alone, so that chunk sizes never depend on a clock."""

from jointfx.inference.models import JointModels, TrialModels
from jointfx.models.integration import integration_rule
from jointfx.models.saturated import FINAL_STEPS
from jointfx.models.sem import Sem

EVALUATIONS_PER_START = 6
EVALUATIONS_PER_FOLD = 4
SECANT_EVALUATIONS = 25
BOUNDARY_SLOWDOWN = 5
NUMBERS_PER_BATCH = 1_000_000


def split_seconds(models: TrialModels) -> float:
    fits = sum(_step_seconds(joint) for joint in models.joint) * EVALUATIONS_PER_FOLD
    return models.method.folds * (
        _moment_seconds(models) + (1 + len(models.joint)) * _prediction_seconds(models) + fits
    )


def draw_seconds(models: TrialModels) -> float:
    seconds = _moment_seconds(models) + (split_seconds(models) if "super_learner" in models.averages else 0.0)
    for joint in models.joint:
        seconds += _step_seconds(joint) * EVALUATIONS_PER_START * (1 + joint.sem.angles)
        if "fic" in models.averages:
            moves = 2 * len(joint.sem.layout.gaussian) * (models.sample.leading + 1)
            seconds += moves * (_evaluation_seconds(joint.sem) + 3 * _moment_seconds(models))
            seconds += 4 * (models.outcome.levels + 2 * models.sample.leading) * _prediction_seconds(models)
        if "bic" in models.averages:
            seconds += saturated_seconds(joint, joint.saturated_fit.refinement)
    return seconds


def saturated_seconds(joint: JointModels, refinement: int) -> float:
    saturated = joint.saturated
    if saturated.count < 2:
        return EVALUATIONS_PER_START * _evaluation_seconds(joint.sem)
    points = len(integration_rule(saturated.drawn, refinement)[1]) * (SECANT_EVALUATIONS + 4**FINAL_STEPS)
    return 0.6 * saturated.layout.pattern_count * points * (3e-7 + 7e-8 * saturated.drawn)


def batch_size(models: TrialModels) -> int:
    """How many draws or splits to fit at once: enough to hide Python's overhead, in bounded memory."""
    outcome, columns = models.outcome, len(models.sample.columns)
    per_row = 1 + (2 * max(outcome.levels, 1) * (1 + len(models.joint)) if outcome.has_covariates else 0)
    numbers = (1 + models.method.folds) * (models.sample.n * per_row + 3 * columns**2)
    if "fic" in models.averages:
        numbers += 4 * (max(joint.sem.size for joint in models.joint) + columns * models.sample.leading) ** 2
    return max(1, NUMBERS_PER_BATCH // numbers)


def _moment_seconds(models: TrialModels) -> float:
    return 1e-6 + models.sample.n * (1e-9 + 1e-10 * len(models.sample.columns) ** 2)


def _prediction_seconds(models: TrialModels) -> float:
    return 5e-8 * models.outcome.levels * models.outcome.design.shape[1]


def _step_seconds(joint: JointModels) -> float:
    """With several categorical endpoints, a maximum on a boundary takes more steps, and each takes more nodes."""
    is_steep = len(joint.sem.layout.categorical) > 1 and joint.sem.on_boundary(joint.sem_fit.parameters).any()
    return _evaluation_seconds(joint.sem) * (BOUNDARY_SLOWDOWN if is_steep else 1)


def _evaluation_seconds(sem: Sem) -> float:
    count, design = len(sem.layout.categorical), sem.layout.design
    per_row = (0.0, 2e-8, 1.6e-7)[count] if count < 3 else 6e-7 * count + 5e-8 * count**2
    if count == 1 and sem.layout.thresholds > 1:
        per_row *= 2.5  # a middle level has two bounds
    return 4e-7 + 2e-9 * sem.size**3 + 0.6 * sem.layout.pattern_count * (per_row + 3e-10 * (count * design) ** 2)
