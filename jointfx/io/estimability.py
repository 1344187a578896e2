"""Whether a cohort's data can carry the models at all."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jointfx.core.design import correlation_matrix, covariate_terms, linear_copies
from jointfx.core.kaplan_meier import KaplanMeier
from jointfx.core.trial import Trial
from jointfx.core.wording import counted, quoted
from jointfx.io.cells.numbers import number_text

MAX_COEFFICIENTS = 300  # of the covariates, on each endpoint
_SMALLEST_ARM = 2
_SPARE_PARTICIPANTS = 7  # beyond the endpoints and coefficients; with fewer, most bootstrap draws are singular
_COPY = 1e-6  # a linear copy has less than this share of its variance left; rounding leaves some


def why_not_fitted(trial: Trial, treated: str = "1", control: str = "0") -> str | None:
    """The first obstacle, as a cause and its cure."""
    arms = {f"treated arm ({quoted(treated)})": trial.arm == 1, f"control arm ({quoted(control)})": trial.arm == 0}
    checks = (
        _arm_sizes(arms),
        _clusters(trial, arms),
        _size(trial),
        _follow_up(trial, arms),
        _variation(trial, arms),
        _copies(trial),
        _copies_of_times(trial),
        _strata(trial),
    )
    return next((problem for check in checks for problem in check), None)


def _alone_in_stratum(trial: Trial) -> int:
    """How many participants every bootstrap draw would hold exactly once."""
    return int((np.bincount(trial.cells) == 1).sum())


def _arm_sizes(arms: dict[str, np.ndarray]) -> Iterator[str]:
    for arm, members in arms.items():
        if members.sum() < _SMALLEST_ARM:
            yield f"the {arm} {'has one participant' if members.any() else 'is empty'}. Each arm needs at least two."


def _clusters(trial: Trial, arms: dict[str, np.ndarray]) -> Iterator[str]:
    for arm, members in arms.items():
        if trial.clusters and members[trial.clusters.first_rows].sum() < _SMALLEST_ARM:
            yield f"the {arm} is one cluster, whose own effect cannot be told from the treatment's. Each arm needs two."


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


def _follow_up(trial: Trial, arms: dict[str, np.ndarray]) -> Iterator[str]:
    for endpoint, times, censored in zip(trial.endpoints, trial.outcomes.T, trial.censored.T, strict=True):
        if not endpoint.family.is_censored:
            continue
        name, events = quoted(endpoint.name), times[~censored & (times >= 0)]
        if not len(events):
            yield f"{name} has no events: every time is censored. Check the `event` of its `status`."
            continue
        longest = {arm: float(times[members & (times >= 0)].max(initial=-np.inf)) for arm, members in arms.items()}
        arm = min(longest, key=longest.__getitem__)
        if longest[arm] < 0:
            yield f"{name} has nobody at risk in the {arm}: no one there has both a time and a status. Check them."
        elif longest[arm] < events.min():
            yield (
                f"{name} has nobody at risk in the {arm} at any event: follow-up there ends at "
                f"{number_text(longest[arm])}, and the first event is at {number_text(float(events.min()))}. Check "
                "that arm's times and their units."
            )
        elif endpoint.horizon is not None:
            for arm in sorted(longest, key=longest.__getitem__):
                own = arms[arm] & (times >= 0)
                if endpoint.horizon > longest[arm] and not KaplanMeier.of(times[own], censored[own]).reaches_zero:
                    yield (
                        f"the `horizon` of {name}, {number_text(endpoint.horizon)}, is past the follow-up of the "
                        f"{arm}, which ends at {number_text(longest[arm])}. Choose a horizon no later than that, in "
                        "the column's units."
                    )


def _with_scores(trial: Trial) -> Trial:
    """With log-rank scores for the times, which tell an event from censoring and are the same in any units."""
    outcomes = trial.outcomes.copy()
    for endpoint, times, censored in zip(trial.endpoints, outcomes.T, trial.censored.T, strict=True):
        if endpoint.family.is_censored:
            known = ~np.isnan(times)
            hazard = KaplanMeier.of(times[known], censored[known]).cumulative_hazard(times[known])
            times[known] = ~censored[known] - hazard
    return replace(trial, outcomes=outcomes)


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
    judged = [False] * len(terms) + [True] + [complete.n == trial.n or not e.family.is_latent for e in trial.endpoints]
    for index, sources in linear_copies(correlation_matrix(complete, terms), _COPY):
        if judged[index]:
            copied = " and ".join(dict.fromkeys(names[source] for source in sources))
            clustered = " If whole groups were randomized, their column goes under `cluster`." * (index == len(terms))
            yield f"{names[index]} is a linear copy of {copied}. Drop one of them.{clustered}"


def _copies_of_times(trial: Trial) -> Iterator[str]:
    """A column that repeats the length of follow-up, as in other units."""
    variables, every = (*trial.endpoints, *trial.covariates), np.hstack([trial.outcomes, trial.covariate_values]).T
    for endpoint, times in zip(trial.endpoints, trial.outcomes.T, strict=True):
        for other, values in zip(variables, every, strict=True) if endpoint.family.is_censored else ():
            both = (times >= 0) & ~np.isnan(values)
            if other.type != "continuous" or min(len(np.unique(one[both])) for one in (times, values)) < 3:
                continue
            if 1 - np.corrcoef(times[both], values[both])[0, 1] ** 2 < _COPY:
                yield f"{quoted(other.name)} is a linear copy of the times of {quoted(endpoint.name)}. Drop it."


def _strata(trial: Trial) -> Iterator[str]:
    if not trial.clusters and (alone := _alone_in_stratum(trial)) > trial.n / 2:
        yield (
            f"{alone} of {trial.n} participants are alone in their arm and stratum, so the bootstrap would hardly "
            "vary. Use fewer `strata`."
        )
