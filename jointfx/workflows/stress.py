"""`jointfx stress`: trials like the user's own, with the effect on the primary endpoint set to known values."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise

import numpy as np

from jointfx.core.covariates import covariate_terms
from jointfx.core.errors import InputError
from jointfx.core.settings import Settings
from jointfx.core.trial import Trial
from jointfx.core.wording import listed
from jointfx.estimators import ESTIMATORS, sem_users
from jointfx.execution.store import FORMAT
from jointfx.execution.work import ChunksByLabel, Work
from jointfx.io.study import Study
from jointfx.results.base import provenance
from jointfx.results.simulation import LANDMARK_TITLES, Landmark, StressResults
from jointfx.simulation.experiment import Case, GridPoint, check_size, grid_of, schedule
from jointfx.simulation.findings import COMPARED, answer
from jointfx.simulation.imitation import Imitation, imitate
from jointfx.simulation.tabulate import tabulate
from jointfx.spec.analysis import AnalysisSpec
from jointfx.spec.suitability import check_secondary
from jointfx.workflows.analyze import settings_of
from jointfx.workflows.old_shards import imitate_as_format_1

SWEEP = "trials like yours"
PARAMETER = "primary effect (SD)"
IMPUTATIONS = 5  # by default: each costs as much as a complete trial
EFFORTS = {600: (1000, 1000), 2000: (1000, 400), 5000: (1000, 200), 12_000: (500, 200), 30_000: (200, 200)}
"""The default replicates and draws, by the largest load that each is for; beyond those, LEAST_EFFORT."""
LEAST_EFFORT = (100, 200)


def stress(study: Study, spec: AnalysisSpec, chunk_format: int = FORMAT) -> Work[StressResults]:
    """`chunk_format` is that of the shards, when older ones are merged."""
    if not (spec.secondary or spec.stress.own_estimators):
        raise InputError(
            "`stress` tests the borrowing from `secondary` endpoints. List one or more in the spec, or test the spec's "
            "estimators as they are with `--own-estimators`."
        )
    if study.comparisons:
        return _of_one_comparison(study, spec, chunk_format)
    for reason in study.cohorts[0].set_aside.values():
        raise InputError(f"`stress` imitates every endpoint, but {reason}")
    spec = _with_imputations(spec, study)
    tested = spec if spec.stress.own_estimators else _with_compared(spec)
    settings = replace(settings_of(tested, study), fits_sems=bool(sem_users(tested)))
    if chunk_format == 1:
        imitation = imitate_as_format_1(study.cohorts[0], spec)
    else:
        imitation = imitate(study.cohorts[0], spec, settings, chunk_format)
    landmarks = _landmarks(imitation, settings.fits_sems)
    check_size(max(len(spec.stress.sizes), 1) * spec.stress.points, spec.stress.replicates or 1)
    spec = _with_defaults(study, spec)
    grid, replicates = _grid(spec, settings, imitation, landmarks), spec.stress.replicates or 0
    check_size(len(grid), replicates)
    tasks, warnings = schedule(grid, replicates)
    return Work(
        tasks, "trials", spec, study.sha256, partial(_finish, study, spec, imitation, landmarks, grid), warnings
    )


def _with_compared(spec: AnalysisSpec) -> AnalysisSpec:
    """An analysis that borrows without a SEM is tested without one."""
    guarded = spec.model_copy(update={"estimators": (*spec.estimators, "guarded")})
    try:
        check_secondary(guarded, spec.endpoints)
    except ValueError as error:
        raise InputError(f"`stress` always tests `guarded`, but {error}") from None
    added = [name for name in COMPARED if sem_users(guarded) or not ESTIMATORS[name].uses_sem(spec)]
    return spec.model_copy(update={"estimators": tuple(dict.fromkeys([*spec.estimators, *added]))})


def _of_one_comparison(study: Study, spec: AnalysisSpec, chunk_format: int) -> Work[StressResults]:
    if (name := spec.stress.comparison) is None:
        raise InputError(
            f"`stress` imitates two arms. Choose one of {listed(list(study.comparisons))} with `--comparison NAME`, or "
            "under `stress.comparison` in the spec."
        )
    work = stress(*study.comparisons[name], chunk_format)
    assert isinstance(work.spec, AnalysisSpec)
    return replace(
        work, spec=spec.model_copy(update={"stress": work.spec.stress.model_copy(update={"comparison": name})})
    )


def _finish(
    study: Study,
    spec: AnalysisSpec,
    imitation: Imitation,
    landmarks: list[Landmark],
    grid: Sequence[GridPoint],
    chunks: ChunksByLabel,
) -> StressResults:
    tables = tabulate([point.collect(chunks) for point in grid], spec.stress, study.warnings)
    return StressResults(
        **tables,
        design=study.design,
        answer=answer(tables["summary"], landmarks, study.cohorts[0].trial.n, spec.confidence),
        landmarks=landmarks,
        not_imitated=list(imitation.not_imitated),
        spec=spec.model_dump(mode="json"),
        provenance=provenance(study.sha256, study.files),
    )


def true_effects(landmarks: Sequence[float], points: int) -> list[float]:
    """The landmarks, and further points that keep the widest gap as narrow as can be."""
    ends = sorted(set(landmarks))
    parts = np.ones(len(ends) - 1, int)
    for _ in range(points - len(ends) if len(parts) else 0):
        parts[np.argmax(np.diff(ends) / parts)] += 1
    inner = (np.linspace(*gap, count + 1)[1:-1].tolist() for gap, count in zip(pairwise(ends), parts, strict=True))
    return sorted(chain(ends, *inner))


def _landmarks(imitation: Imitation, has_sem: bool) -> list[Landmark]:
    values = {"none": 0.0, "observed": imitation.population.margins[0].effect}
    if imitation.implied_effect is not None:
        values["sem_implied" if has_sem else "surrogate_implied"] = imitation.implied_effect
    if imitation.wrong_way_effect:
        values["wrong_way"] = imitation.wrong_way_effect
    values = {name: round(value, 10) + 0.0 for name, value in values.items()}  # equal risks are exactly no effect
    return [
        Landmark.model_validate(
            {"name": name, "value": value, "scenario": next(LANDMARK_TITLES[n] for n in values if values[n] == value)}
        )
        for name, value in values.items()
    ]


def _grid(spec: AnalysisSpec, settings: Settings, imitation: Imitation, landmarks: list[Landmark]) -> list[GridPoint]:
    stress, titles = spec.stress, {landmark.value: landmark.scenario for landmark in landmarks}
    options = tuple(filter(None, (estimator.stress_options(spec) for estimator in ESTIMATORS.values())))
    settings = replace(settings, draws=stress.draws or 0, options=options)
    ends = [landmark.value for landmark in landmarks if landmark.name != "wrong_way"]
    effects = sorted({*true_effects(ends, stress.points), *titles})
    titles |= {effect: f"between {i}" for i, effect in enumerate([e for e in effects if e not in titles], start=1)}
    cases = [
        Case(titles[e], SWEEP, PARAMETER, e, imitation.with_primary_effect(e), settings, stress.imputations or 0)
        for e in effects
    ]
    return grid_of(cases, stress.sizes, stress.allocation or 0.5, spec.seed)


def _with_imputations(spec: AnalysisSpec, study: Study) -> AnalysisSpec:
    given, own, cohort = spec.stress.imputations, spec.missing.imputations, study.cohorts[0]
    imputations = (given or min(own, IMPUTATIONS)) if own and cohort.trial.design.has_independent_rows else None
    if not (imputations or cohort.provided or cohort.trial.complete_rows.all()):
        imputations = given or IMPUTATIONS  # only covariates are missing, and no one is to be left out for that
    return spec.model_copy(update={"stress": spec.stress.model_copy(update={"imputations": imputations})})


def _with_defaults(study: Study, spec: AnalysisSpec) -> AnalysisSpec:
    """Those of `stress`, which depend on the trial's shape, and on neither the estimators nor a forecast of time."""
    trial, given = study.cohorts[0].trial, spec.stress
    units, key = trial.design.units, "clusters" if spec.cluster else "n"
    sizes = given.sizes or (len(units),)
    load = _load(trial, given.imputations or 1) * np.mean(sizes) / len(units)
    replicates, draws = next((effort for most, effort in EFFORTS.items() if load <= most), LEAST_EFFORT)
    filled = {
        key: sizes,
        "allocation": given.allocation or float(trial.arm[units.first_rows].mean()),
        "replicates": given.replicates or replicates,
        "draws": draws if given.draws is None else given.draws,
    }
    return spec.model_copy(update={"stress": given.model_copy(update=filled)})


def _load(trial: Trial, data_sets: int) -> float:
    """Participants, counted more for each covariate's coefficient, categorical endpoint and imputation."""
    categorical = sum(family.is_latent for _, family in trial.families)
    return trial.n * (1 + len(list(covariate_terms(trial))) / 2) * 10**categorical * data_sets
