"""Whether a cohort's data can carry the models at all."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from jointfx.core.covariates import correlation_matrix, covariate_terms, linear_copies
from jointfx.core.trial import Trial
from jointfx.core.wording import counted, quoted

MAX_COEFFICIENTS = 300  # of the covariates, on each endpoint
_SMALLEST_ARM = 2
_SPARE_PARTICIPANTS = 7  # beyond the endpoints and coefficients; with fewer, most bootstrap draws are singular
COPY = 1e-6  # a linear copy has less than this share of its variance left; rounding leaves some


def why_not_fitted(trial: Trial, treated: str = "1", control: str = "0") -> str | None:
    """The first obstacle, as a cause and its cure."""
    arms = {f"treated arm ({quoted(treated)})": trial.arm == 1, f"control arm ({quoted(control)})": trial.arm == 0}
    checks = (
        _arm_sizes(arms),
        trial.design.obstacles(trial.arm, arms),
        _size(trial),
        *(family.obstacles(trial, j, arms) for j, family in trial.families),
        _variation(trial, arms),
        _copies(trial),
    )
    return next((problem for check in checks for problem in check), None)


def why_any_not_fitted(data_sets: Sequence[Trial], treated: str = "1", control: str = "0") -> str | None:
    return next(filter(None, (why_not_fitted(one, treated, control) for one in data_sets)), None)


def unusable_secondary(data_sets: Sequence[Trial], treated: str = "1", control: str = "0") -> dict[str, str]:
    """Of a trial that cannot be fitted: by name, the secondary endpoints that are the cause, each with its obstacle."""

    def obstacle(kept: Sequence[int]) -> str | None:
        return why_any_not_fitted([one.of_endpoints(kept) for one in data_sets], treated, control)

    endpoints, kept, reasons = data_sets[0].endpoints, [0], {}
    if obstacle(kept):
        return {}
    for j in range(1, len(endpoints)):
        if reason := obstacle([*kept, j]):
            reasons[endpoints[j].name] = reason
        else:
            kept.append(j)
    return reasons


def _arm_sizes(arms: dict[str, np.ndarray]) -> Iterator[str]:
    for arm, members in arms.items():
        if members.sum() < _SMALLEST_ARM:
            yield f"the {arm} {'has one participant' if members.any() else 'is empty'}. Each arm needs at least two."


def _coefficients(trial: Trial) -> int:
    return len(list(covariate_terms(trial)))


def _needed(trial: Trial) -> int:
    return len(trial.endpoints) + _coefficients(trial) + _SPARE_PARTICIPANTS


def _size(trial: Trial) -> Iterator[str]:
    coefficients = _coefficients(trial)
    if coefficients > MAX_COEFFICIENTS:
        yield f"the covariates have {coefficients} coefficients, past the limit of {MAX_COEFFICIENTS}. Drop some."
    if trial.n < _needed(trial):
        model = f"{len(trial.endpoints)} endpoints" + f" and {counted(coefficients, 'coefficient')}" * bool(
            coefficients
        )
        yield f"{trial.n} participants are too few for a model of {model}, which needs at least {_needed(trial)}."


def _with_scores(trial: Trial) -> Trial:
    return replace(trial, outcomes=np.column_stack([family.scores(trial, j) for j, family in trial.families]))


def _is_constant(values: np.ndarray) -> bool:
    low, high = np.nanmin(values), np.nanmax(values)
    return bool(high - low <= 1e-12 * abs(low))


def _variation(trial: Trial, arms: dict[str, np.ndarray]) -> Iterator[str]:
    every = np.hstack([trial.outcomes, trial.covariate_values]).T
    for variable, values in zip((*trial.endpoints, *trial.covariates), every, strict=True):
        for arm, members in arms.items():
            if (observed := int((~np.isnan(values[members])).sum())) < _SMALLEST_ARM:
                yield f"{quoted(variable.name)} has {counted(observed, 'value')} in the {arm}, too few to impute from."
    for variable, values in zip(trial.endpoints, _with_scores(trial).outcomes.T, strict=True):
        if _is_constant(values) and variable.family.has_event:
            who = "everyone" if np.nanmax(values) else "no one"
            yield f"{quoted(variable.name)} is constant: {who} has the event ({variable.levels[1]}). Check `event`."
        elif _is_constant(values):
            yield f"{quoted(variable.name)} is constant. An endpoint must vary: choose another."
        elif all(_is_constant(values[members]) for _, members in arms.items()):
            yield f"{quoted(variable.name)} is constant within each arm, a copy of the arm. Choose another endpoint."


def _copies(trial: Trial) -> Iterator[str]:
    """Regress the arm on the covariates, then each endpoint on all before it, among the complete rows."""
    complete = _with_scores(trial.rows(trial.complete_rows))
    if complete.n < _needed(trial):
        return
    terms = list(covariate_terms(complete))
    names = [f"the covariate {quoted(trial.covariates[term.covariate].name)}" for term in terms]
    names += ["the arm", *(quoted(endpoint.name) for endpoint in trial.endpoints)]
    # Two rare events can coincide in the complete rows alone.
    has_events = [family.has_levels or family.has_risk for _, family in trial.families]
    judged = [False] * len(terms) + [True] + [complete.n == trial.n or not each for each in has_events]
    for index, sources in linear_copies(correlation_matrix(complete, terms), COPY):
        if judged[index]:
            copied = " and ".join(dict.fromkeys(names[source] for source in sources))
            clustered = " If whole groups were randomized, their column goes under `cluster`." * (index == len(terms))
            yield f"{names[index]} is a linear copy of {copied}. Drop one of them.{clustered}"
