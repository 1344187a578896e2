"""The joint models' fits as records. `joints` holds the same pair of models from every imputation."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from jointfx.diagnostics.clustering import scaled_fit_test
from jointfx.inference.fitted import FittedTrial
from jointfx.models.parameters import oriented, paper_parameters
from jointfx.models.sample import Sample
from jointfx.models.trial_models import JointModels
from jointfx.results.base import number
from jointfx.results.diagnostics import FitTest, ModelFit, ModelPair, Models, Parameters


def joint_fits(fitted: FittedTrial) -> Models:
    names, candidates = [endpoint.name for endpoint in fitted.first.trial.endpoints], fitted.settings.candidates
    pairs = [_model_pair(joints, names) for joints in zip(*(models.joint for models in fitted.data_sets), strict=True)]
    if not candidates:
        return Models(**dict(pairs[0]))
    everything = _model_pair([JointModels(models.sample, range(len(names))) for models in fitted.data_sets], names)
    return Models(**dict(everything), candidates={c.name: pair for c, pair in zip(candidates, pairs, strict=True)})


def _model_pair(joints: Sequence[JointModels], names: Sequence[str]) -> ModelPair:
    first = joints[0]
    sem_likelihoods = np.array([joint.sem_fit.log_likelihood[0] for joint in joints])
    sem = _model_fit(
        joints,
        sem_likelihoods,
        first.sem.n_parameters,
        any(joint.is_heywood_case for joint in joints),
    )
    if np.isfinite(sem_likelihoods).all():
        sem = sem.model_copy(update={"parameters": _parameters(joints, names)})
    size = first.saturated.n_parameters
    if not first.has_saturated_likelihood:
        unknown = ModelFit(log_likelihood=None, n_parameters=size, bic=None, converged=None, at_boundary=None)
        return ModelPair(sem=sem, saturated=unknown)
    likelihoods = np.array([joint.saturated_fit.fits.log_likelihood[0] for joint in joints])
    misfits = np.array([joint.whole_misfit[0] for joint in joints])
    likelihoods = np.where(np.isnan(sem_likelihoods), likelihoods, sem_likelihoods + misfits)
    at_boundary = any(joint.saturated.at_boundary(joint.saturated_fit.fits) for joint in joints)
    return ModelPair(sem=sem, saturated=_model_fit(joints, likelihoods, size, at_boundary))


def fit_test(joints: Sequence[JointModels], stacked: Sample) -> FitTest | None:
    """The likelihood ratio test. Over imputations, Chan and Meng's D4, which also fits them `stacked` as one trial."""
    if not joints[0].has_saturated_likelihood:
        return None
    if joints[0].sem.sample.clusters:  # no rule for pooling it is known to hold
        return scaled_fit_test(joints[0]) if len(joints) == 1 else None
    m, degrees = len(joints), joints[0].parameters_saved
    statistic = mean = 2 * np.mean([joint.whole_misfit[0] for joint in joints])
    if m > 1:
        statistic = 2 * JointModels(stacked, joints[0].endpoints).whole_misfit[0]
    if np.isnan(statistic + mean):
        return None
    increase = (m + 1) / (degrees * (m - 1)) * (mean - statistic) if m > 1 else 0.0
    if increase < 1e-6:
        p_value, denominator = special.chdtrc(degrees, statistic), None
    else:
        statistic /= 1 + increase
        denominator = degrees * (m - 1) * (1 + 1 / increase) ** 2
        p_value = special.fdtrc(degrees, denominator, statistic / degrees)
    return FitTest(
        statistic=float(statistic),
        degrees_of_freedom=degrees,
        p_value=p_value,
        denominator_degrees_of_freedom=denominator,
    )


def oriented_fits(joints: Sequence[JointModels]) -> list[np.ndarray]:
    """Each imputation's parameters, with the factor pointing one way in all."""
    first = oriented(joints[0].sem, joints[0].sem_fit.parameters)
    return [oriented(joint.sem, joint.sem_fit.parameters, first) for joint in joints]


def _model_fit(joints: Sequence[JointModels], likelihoods: np.ndarray, size: int, at_boundary: bool) -> ModelFit:
    value = float(likelihoods.mean())
    bic = size * math.log(joints[0].sem.sample.n) - 2 * value
    return ModelFit(
        log_likelihood=number(value),
        n_parameters=size,
        bic=number(bic),
        converged=not math.isnan(value),
        at_boundary=at_boundary,
    )


def _parameters(joints: Sequence[JointModels], names: Sequence[str]) -> Parameters:
    fits = [paper_parameters(joint.sem, each) for joint, each in zip(joints, oriented_fits(joints), strict=True)]
    by_name = {names[j]: [endpoints[j] for _, endpoints in fits] for j in joints[0].endpoints}
    covariates = [joint.sem.sample.covariate_names for joint in joints]

    def means(field: str) -> dict[str, float | None]:
        return {name: number(np.mean([getattr(one, field) for one in each])) for name, each in by_name.items()}

    thresholds, slopes = {}, {}
    for name, each in by_name.items():
        # A level that only some imputations hold leaves nothing to average.
        if len(each[0].thresholds):
            alike = len({len(one.thresholds) for one in each}) == 1
            values = np.mean([one.thresholds for one in each], axis=0) if alike else each[0].thresholds * np.nan
            thresholds[name] = list(map(number, values))
        if covariates[0]:
            values = (
                np.mean([one.slopes for one in each], axis=0) if len(set(covariates)) == 1 else each[0].slopes * np.nan
            )
            slopes[name] = dict(zip(covariates[0], map(number, values), strict=True))
    return Parameters.model_validate(
        {
            "nu": means("intercept"),
            "lambda": means("loading"),
            "gamma": number(np.mean([gamma for gamma, _ in fits])),
            "theta": means("residual_variance"),
            "thresholds": thresholds,
            "covariates": slopes,
        }
    )
