"""Whether a cohort's data can carry the models at all."""

from collections.abc import Iterator

import numpy as np

from jointfx.core.trial import Trial
from jointfx.core.wording import counted, quoted
from jointfx.results.analysis import Design

MAX_COEFFICIENTS = 300  # of the covariates, on each endpoint
_SMALLEST_ARM = 2
_SPARE_PARTICIPANTS = 7  # beyond the endpoints and coefficients; with fewer, most bootstrap draws are singular
_COPY = 1e-6  # a linear copy has less than this share of its variance left; rounding leaves some
_BLOCK_ROWS = 20_000


def why_not_fitted(trial: Trial, design: Design) -> str | None:
    """The first obstacle, as a cause and its cure."""
    checks = (_arm_sizes(trial, design), _size(trial), _variation(trial, design), _copies(trial), _strata(trial))
    return next((problem for check in checks for problem in check), None)


def _alone_in_stratum(trial: Trial) -> int:
    """How many participants every bootstrap draw would hold exactly once."""
    return int((np.bincount(trial.cells) == 1).sum())


def _arms(trial: Trial, design: Design) -> Iterator[tuple[str, np.ndarray]]:
    yield f"treated arm ({quoted(design.treated)})", trial.arm == 1
    yield f"control arm ({quoted(design.control)})", trial.arm == 0


def _arm_sizes(trial: Trial, design: Design) -> Iterator[str]:
    for arm, members in _arms(trial, design):
        if members.sum() < _SMALLEST_ARM:
            yield f"the {arm} {'has one participant' if members.any() else 'is empty'}. Each arm needs at least two."


def _coefficients(trial: Trial) -> int:
    return sum(
        1 if variable.type == "continuous" else max(len(_seen(values)) - 1, 0)
        for variable, values in zip(trial.covariates, trial.covariate_values.T, strict=True)
    )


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


def _seen(values: np.ndarray) -> np.ndarray:
    return np.unique(values[~np.isnan(values)])


def _is_constant(values: np.ndarray) -> bool:
    low, high = np.nanmin(values), np.nanmax(values)
    return bool(high - low <= 1e-12 * abs(low))


def _variation(trial: Trial, design: Design) -> Iterator[str]:
    every = np.hstack([trial.outcomes, trial.covariate_values]).T
    for variable, values in zip((*trial.endpoints, *trial.covariates), every, strict=True):
        for arm, members in _arms(trial, design):
            if (observed := int((~np.isnan(values[members])).sum())) < _SMALLEST_ARM:
                yield f"{quoted(variable.name)} has {counted(observed, 'value')} in the {arm}, too few to impute from."
    for variable, values in zip(trial.endpoints, trial.outcomes.T, strict=True):
        if _is_constant(values) and variable.type == "binary":
            who = "everyone" if np.nanmax(values) else "no one"
            yield f"{quoted(variable.name)} is constant: {who} has the event ({variable.levels[1]}). Check `event`."
        elif _is_constant(values):
            yield f"{quoted(variable.name)} is constant. An endpoint must vary: choose another."
        elif all(_is_constant(values[members]) for _, members in _arms(trial, design)):
            yield f"{quoted(variable.name)} is constant within each arm, a copy of the arm. Choose another endpoint."


def _copies(trial: Trial) -> Iterator[str]:
    """Regress the arm on the covariates, then each endpoint on all before it, among the complete rows."""
    complete = trial.rows(trial.complete_rows)
    if complete.n < _needed(trial):
        return
    covariates, correlation = _correlation(complete)
    names = [*covariates, "the arm", *(quoted(endpoint.name) for endpoint in trial.endpoints)]
    # Two rare events can coincide in the complete rows alone.
    judged = [False] * len(covariates) + [True] + [complete.n == trial.n or not e.levels for e in trial.endpoints]
    basis: list[int] = []
    for index in np.flatnonzero(np.diag(correlation) > 0).tolist():
        slopes = np.linalg.solve(correlation[np.ix_(basis, basis)], correlation[basis, index])
        if 1 - slopes @ correlation[basis, index] > _COPY:
            basis.append(index)
        elif judged[index]:
            sources = dict.fromkeys(
                names[other] for other, slope in zip(basis, slopes, strict=True) if abs(slope) > 1e-3
            )
            yield f"{names[index]} is a linear copy of {' and '.join(sources)}. Drop one of them."


def _correlation(trial: Trial) -> tuple[list[str], np.ndarray]:
    """Of the covariates' design columns (which are named), the arm and the endpoints. A constant has a zero row."""
    terms = [
        (position, level)
        for position, variable in enumerate(trial.covariates)
        for level in ([None] if variable.type == "continuous" else _seen(trial.covariate_values[:, position])[1:])
    ]

    def design(part: Trial) -> np.ndarray:
        values = part.covariate_values
        columns = [values[:, position] if level is None else values[:, position] == level for position, level in terms]
        return np.column_stack([*columns, part.arm, part.outcomes])

    origin, sums, products = design(trial.rows(np.arange(1))), 0.0, 0.0
    for start in range(0, trial.n, _BLOCK_ROWS):
        block = design(trial.rows(np.arange(start, min(start + _BLOCK_ROWS, trial.n)))) - origin
        sums, products = sums + block.sum(axis=0), products + block.T @ block
    covariance = products - np.outer(sums, sums) / trial.n
    scale = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), np.inf))
    names = [f"the covariate {quoted(trial.covariates[position].name)}" for position, _ in terms]
    return names, covariance / np.outer(scale, scale)


def _strata(trial: Trial) -> Iterator[str]:
    if (alone := _alone_in_stratum(trial)) > trial.n / 2:
        yield (
            f"{alone} of {trial.n} participants are alone in their arm and stratum, so the bootstrap would hardly "
            "vary. Use fewer `strata`."
        )
