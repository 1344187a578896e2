"""How many of Super Learner's splits come from one stream of random numbers.

That decides which splits a seed gives, and so the reported estimate. The rule must therefore never change, however
fast the fits become. Its numbers began as seconds, and mean nothing else.
"""

from jointfx.models.trial_models import JointModels, TrialModels


def splits_per_stream(models: TrialModels) -> int:
    sample, outcome = models.sample, models.outcome
    rows = sample.n if outcome.has_covariates else 1
    predictions = outcome.levels * min(rows, 32) + rows if outcome.family.is_censored else outcome.levels * rows
    moments = 1e-6 + sample.n * (1e-9 + 1e-10 * len(sample.columns) ** 2)
    size = moments + (1 + len(models.joint)) * (5e-8 * predictions) + 4 * sum(map(_fit_size, models.joint))
    return int(0.2 / (models.settings.folds * size))


def _fit_size(joint: JointModels) -> float:
    layout, count = joint.sem.layout, len(joint.sem.layout.categorical)
    row = (0.0, 2e-8, 1.6e-7)[count] if count < 3 else 6e-7 * count + 5e-8 * count**2
    row *= 2.5 if count == 1 and layout.thresholds > 1 else 1.0
    row += 3e-10 * (count * layout.design) ** 2
    size = 4e-7 + 2e-9 * joint.sem.size**3 + 0.6 * layout.pattern_count * row
    return size * (5 if count > 1 and joint.is_heywood_case else 1)
