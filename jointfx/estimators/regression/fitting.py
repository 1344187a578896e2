"""What the models share: their interface, their predictors, and Newton's method.

statsmodels is not used. Its ordinal model differentiates numerically, its Cox model's robust variance ignores Efron's
ties, and it has no MMRM. The logistic and linear models are special cases of those that are left.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from jointfx.core.caching import cached_property
from jointfx.core.covariates import covariate_terms
from jointfx.core.design import Groups
from jointfx.core.errors import CodedWarning
from jointfx.core.trial import Trial
from jointfx.core.wording import in_prose

REDUNDANT = 1e-9  # the share of a column's sum of squares that the earlier ones must leave
MOST_STEPS, MOST_HALVINGS = 100, 40
SMALL_GAIN = 1e-9  # twice what the log-likelihood could still gain, for each thousand participants
UNBOUNDED = 100.0  # the standard error of a standardized coefficient that is on its way to infinity


class NoEstimate(Exception):
    """Its message is the cause and the cure."""


class Unidentified(NoEstimate):
    """The spec asks for more than the data can tell, so the whole trial is refused."""


@dataclass(frozen=True, eq=False)
class Predictors:
    """Covariates, the other comparisons' arms, and last the treated arm. None repeats the earlier ones."""

    matrix: np.ndarray  # (n, columns), centred within `strata`; covariates are in SDs
    covariates: tuple[str | None, ...]  # whose each column is; None for an arm's
    scales: np.ndarray  # (columns,) what each was divided by
    strata: Groups  # which have an intercept each

    @classmethod
    def of(cls, trial: Trial, arms: np.ndarray, treated: int, strata: np.ndarray) -> "Predictors":
        terms, others = list(covariate_terms(trial)), np.setdiff1d(arms, [0, treated])
        columns = [*(term.column(trial) for term in terms), *(arms == other for other in others), arms == treated]
        matrix, groups = np.array(columns, float), Groups.of(strata)
        matrix -= matrix[:, groups.first_rows][:, groups.codes]  # so that a constant becomes exactly zero
        matrix -= (groups.sums(matrix) / groups.sizes)[:, groups.codes]
        scales = np.where(np.arange(len(matrix)) < len(terms), matrix.std(axis=1).clip(1e-300), 1.0)
        matrix /= scales[:, None]
        kept = independent_columns(matrix @ matrix.T)
        if not kept[-1]:
            raise NoEstimate(
                "covariates or strata give the arm away among those whose primary endpoint is known. Use fewer."
            )
        names = [trial.covariates[term.covariate].name for term in terms] + [None] * (len(others) + 1)
        return cls(matrix[kept].T, tuple(compress(names, kept)), scales[kept], groups)

    @cached_property
    def with_intercept(self) -> np.ndarray:
        return np.column_stack([np.ones(len(self.matrix)), self.matrix])

    @cached_property
    def basis(self) -> np.ndarray:
        """(n, strata + columns), orthonormal. The last column is the treated arm's residual."""
        intercepts = np.eye(len(self.strata))[self.strata.codes] / np.sqrt(self.strata.sizes)
        return np.hstack([intercepts, np.linalg.qr(self.matrix)[0]])

    def arm_means(self, coefficients: np.ndarray) -> np.ndarray:
        """(2, 1): the control and the treated arm's least squares means, from the intercept and the slopes."""
        is_arm = np.array([name is None for name in self.covariates])
        control = coefficients[0] + self.matrix[:, is_arm].min(axis=0) @ coefficients[1:][is_arm]
        return np.array([[control], [control + coefficients[-1]]])


def independent_columns(products: np.ndarray) -> np.ndarray:
    """From X'X: which columns are not linear in the earlier ones."""
    left, kept = products.copy(), np.zeros(len(products), bool)
    for j in range(len(products)):
        if left[j, j] > REDUNDANT * products[j, j]:
            kept[j] = True
            left[j:, j:] -= np.outer(left[j:, j], left[j, j:] / left[j, j])
    return kept


@dataclass(frozen=True, eq=False)
class Coefficient:
    """That of the treated arm."""

    estimate: float
    variance: float  # from the model
    influences: np.ndarray  # (n,), for a robust variance
    residuals: np.ndarray  # (n,), by which to judge how alike the members of a cluster are
    degrees_of_freedom: float = math.inf
    means: np.ndarray | None = None  # (2, 1) as in `Arms`
    is_least_squares: bool = False


class ModelFit(NamedTuple):
    coefficients: Sequence[Coefficient | None]  # by visit; the last is the endpoint's
    log_likelihood: float
    warnings: Sequence[CodedWarning] = ()
    dispersion: float | None = None


class PlannedModel(ABC):
    name: str  # in the results
    estimand: str
    phrase: str  # inside a sentence
    details: str  # after its phrase, in the methods paragraph
    is_stratified = False

    def for_visits(self, count: int) -> "PlannedModel":
        """The model of an endpoint that was measured so many times."""
        return self

    def is_observed(self, trial: Trial) -> np.ndarray:
        """(n,): who has anything to tell it."""
        return ~trial.unknown[:, 0]

    @abstractmethod
    def fit(self, trial: Trial, predictors: Predictors, by_visit: Sequence[str]) -> ModelFit:
        """Raise NoEstimate rather than give a false number. `by_visit` names covariates."""


class Evaluation(NamedTuple):
    log_likelihood: float
    score: np.ndarray
    information: np.ndarray


Likelihood = Callable[[np.ndarray], Evaluation | None]
"""None outside the parameters' range."""


class NotConverged(NoEstimate):
    def __init__(self, parameters: np.ndarray) -> None:
        super().__init__("its fit did not converge. Use fewer covariates, or merge their rare levels.")
        self.parameters = parameters


def maximize(likelihood: Likelihood, start: np.ndarray, n: int) -> tuple[np.ndarray, Evaluation]:
    """By Newton's method, halving any step that loses. A coefficient whose maximum is at infinity stops far out."""
    point, here = start, likelihood(start)
    for _ in range(MOST_STEPS):
        if here is None:
            break
        step = inverse(here.information) @ here.score
        is_last = step @ here.score < SMALL_GAIN * max(n / 1000, 1)
        for _ in range(MOST_HALVINGS):
            with np.errstate(all="ignore"):
                there = likelihood(point + step)
            if there and there.log_likelihood >= here.log_likelihood - 1e-13 * abs(here.log_likelihood):
                point, here = point + step, there
                break
            if is_last:
                break
            step = step / 2
        else:
            break
        if is_last:
            return point, here
    raise NotConverged(point)


def inverse(information: np.ndarray) -> np.ndarray:
    """A direction without information gets a vast variance, and one of negative curvature is climbed all the same."""
    values, axes = np.linalg.eigh(information)
    return axes / np.abs(values).clip(1e-14 * max(np.abs(values).max(), 1.0)) @ axes.T


def last_coefficient(
    predictors: Predictors, parameters: np.ndarray, at: Evaluation, scores: np.ndarray, residuals: np.ndarray
) -> ModelFit:
    """Of a model whose last parameters are the predictors' coefficients. `scores` are (n, parameters)."""
    covariance = inverse(at.information)
    is_unbounded = np.diag(covariance)[-len(predictors.covariates) :] > UNBOUNDED**2
    if is_unbounded[-1]:
        raise NoEstimate(
            "the arms are separated, alone or given the covariates, as when one has no events. Its ratio would be zero "
            "or infinite. Report the saturated row, or use fewer covariates."
        )
    warnings = []
    if is_unbounded.any():
        names = compress(predictors.covariates, is_unbounded)
        culprits = in_prose(list(dict.fromkeys(f'"{name}"' if name else "another arm" for name in names)))
        message = (
            f"In `regression`, some participants' outcomes follow perfectly from {culprits}, as in a site with no "
            "events. They then say nothing of the effect, which is estimated from the others. Merge rare levels."
        )
        warnings.append(CodedWarning("regression_separation", message))
    coefficient = Coefficient(parameters[-1], covariance[-1, -1], scores @ covariance[-1], residuals)
    return ModelFit([coefficient], at.log_likelihood, warnings)
