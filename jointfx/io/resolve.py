"""Fill in a spec's defaults: first those that need no data, then the rest."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from jointfx.core.estimands import estimands_for
from jointfx.core.families import FAMILIES
from jointfx.core.settings import share
from jointfx.core.trial import Trial
from jointfx.estimators.averages.super_learner import DEFAULT_REPEATS
from jointfx.io.assemble import Assembled
from jointfx.io.measurements import Measured
from jointfx.io.mentions import companion_of
from jointfx.spec.analysis import DEFAULT_DRAWS, DEFAULT_IMPUTATIONS, AnalysisSpec, Missing
from jointfx.spec.columns import Measurement, Treatment, names_of

M = TypeVar("M", bound=Measurement)


def before_reading(spec: AnalysisSpec) -> AnalysisSpec:
    """Name every measurement, and keep only the auxiliary variables that imputation could use."""
    missing, modelled = spec.missing, (*spec.endpoints, *spec.covariates)
    sources = {measurement.source for measurement in (*modelled, *filter(None, map(companion_of, modelled)))}
    sources |= {visit.source for visit in spec.further_visits.values()}
    useful = [one for one in missing.auxiliary if one.source not in sources and missing.method in (None, "impute")]
    primary, *rest = _named(modelled)
    column = missing.column or (".imp" if missing.method == "provided" else None)
    return spec.with_working_model().model_copy(
        update={
            "primary": primary,
            "secondary": tuple(rest[: len(spec.secondary)]),
            "covariates": tuple(rest[len(spec.secondary) :]),
            "estimands": spec.estimands or estimands_for(FAMILIES[spec.primary.type])[:1],
            "missing": missing.model_copy(update={"auxiliary": tuple(_named(useful)), "column": column}),
        }
    )


def after_reading(
    spec: AnalysisSpec, treatment: Treatment, assembled: Assembled, trial: Trial, provided: int
) -> AnalysisSpec:
    if provided:
        missing = Missing(method="provided", column=spec.missing.column, imputations=provided)
    elif not trial.complete_rows.all() and spec.missing.method != "complete_case":
        auxiliary = _settled(spec.missing.auxiliary, assembled.auxiliaries)
        lacks_endpoints = np.isnan(trial.outcomes).any()  # covariates are filled in once
        imputations = spec.missing.imputations or (DEFAULT_IMPUTATIONS if lacks_endpoints else None)
        missing = spec.missing.model_copy(
            update={"method": "impute", "imputations": imputations, "auxiliary": auxiliary}
        )
    elif (
        trial.unknown & ~np.isnan(trial.outcomes)
    ).any():  # nothing is imputed, and `complete_case` would leave them out
        missing = Missing()
    else:
        missing = Missing(method="complete_case")
    draws = spec.bootstrap.draws
    draws = share(DEFAULT_DRAWS, missing.imputations or 1) if draws is None else draws
    repeats = spec.super_learner.repeats or share(DEFAULT_REPEATS, missing.imputations or 1)
    endpoints = _settled(spec.endpoints, assembled.endpoints)
    return spec.model_copy(
        update={
            "treatment": treatment,
            "primary": endpoints[0],
            "secondary": endpoints[1:],
            "covariates": _settled(spec.covariates, assembled.covariates),
            "missing": missing,
            "bootstrap": spec.bootstrap.model_copy(update={"draws": draws}),
            "super_learner": spec.super_learner.model_copy(update={"repeats": repeats}),
        }
    )


def agreed(spec: AnalysisSpec, resolved: Sequence[AnalysisSpec]) -> AnalysisSpec:
    """With the defaults that came out the same for every comparison. The others stay open, to be settled again."""
    settled = {key: value for key, value in resolved[0] if all(getattr(other, key) == value for other in resolved)}
    return spec.model_copy(update=settled | {"treatment": spec.treatment, "stress": spec.stress})


def _named(measurements: Sequence[M]) -> list[M]:
    return [m.model_copy(update={"name": name}) for m, name in zip(measurements, names_of(measurements), strict=True)]


def _settled(specs: Sequence[M], measured: Sequence[Measured]) -> tuple[M, ...]:
    return tuple(spec.model_copy(update=one.settled) for spec, one in zip(specs, measured, strict=True))
