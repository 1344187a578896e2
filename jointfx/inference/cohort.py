"""The analysis of one subgroup: its imputations, the work on each, and the records that come of it."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import natural
from jointfx.core.settings import Method, MissingData
from jointfx.execution.work import Chunk
from jointfx.imputation import Shift, draw_imputations, imputation_warnings, unimputable
from jointfx.inference.bootstrap import substream
from jointfx.inference.borrowing_cautions import borrowing_cautions
from jointfx.inference.cautions import adjustment_cautions, data_cautions
from jointfx.inference.diagnostics import diagnose
from jointfx.inference.effects import Completed, Plan, estimate_rows, reported_estimators
from jointfx.inference.intervals import tail_rank
from jointfx.inference.model_records import model_pair
from jointfx.inference.models import JointModels
from jointfx.inference.sensitivity import sensitivity
from jointfx.inference.shortfalls import doubtful_wald, early_warnings, shortfalls
from jointfx.io.study import Cohort
from jointfx.models.saturated import MOST_CATEGORICAL
from jointfx.results.analysis import Analysis, Bootstrap, Estimate, Models

INTEGRATING = (
    "With over three categorical endpoints, fitting the saturated model (%s) takes from seconds to a few minutes for "
    "each complete data set."
)


@dataclass(frozen=True)
class CohortResults:
    analysis: Analysis
    estimates: list[Estimate]
    warnings: list[CodedWarning]
    completed: list[Completed]


class CohortPlan:
    def __init__(self, cohort: Cohort, method: Method, missing: MissingData, seed: np.random.SeedSequence) -> None:
        self.cohort = cohort = in_standard_order(cohort)
        self.missing = missing
        self.plans: dict[float, Plan] = {}  # by the shift of the imputed values; all use the same random numbers
        trial, must_impute = cohort.trial, not cohort.provided and not cohort.trial.complete_rows.all()
        self.not_fitted = cohort.not_fitted
        if must_impute and cohort.subgroup != "all":
            self.not_fitted = self.not_fitted or unimputable(trial)
        self.warnings: list[CodedWarning] = []
        if not self.not_fitted and 3 < sum(each.type != "continuous" for each in trial.endpoints) <= MOST_CATEGORICAL:
            logging.getLogger("jointfx").info(INTEGRATING, cohort.subgroup)
        if self.not_fitted:
            self.warnings.append(CodedWarning("subgroup_not_fitted", self.not_fitted))
        elif must_impute:
            imputations = draw_imputations(trial, missing.imputations, substream(seed, 0))
            self.warnings += imputation_warnings(trial)
            for delta in dict.fromkeys([0.0, *(missing.deltas if self._has_values_to_shift else ())]):
                self.plans[delta] = Plan(imputations.completed(Shift(missing.arm, delta)), method, substream(seed, 1))
        else:
            # A complete subgroup of a trial that needs imputing gets all the draws that imputations would share.
            draws = method.draws * (1 if cohort.provided else max(missing.imputations, 1))
            self.plans[0.0] = Plan(cohort.provided or [trial], replace(method, draws=draws), substream(seed, 1))
        self.tasks = [task for plan in self.plans.values() for task in plan.tasks]
        all_models = [models for plan in self.plans.values() for models in plan.models]
        self.early_warnings = self._placed(early_warnings(all_models)) if all_models else []

    @property
    def _has_values_to_shift(self) -> bool:
        trial = self.cohort.trial
        return bool(np.isnan(trial.outcomes[trial.arm == self.missing.arm, 0]).any())

    def finish(self, chunks: Iterator[Chunk]) -> CohortResults:
        """Takes as many chunks as it has tasks."""
        cohort, (control, treated) = self.cohort, np.bincount(self.cohort.trial.arm, minlength=2)
        analysis = Analysis(
            subgroup=cohort.subgroup,
            n=cohort.trial.n,
            n_treated=treated,
            n_control=control,
            left_out=list(cohort.left_out),
            missing=list(cohort.missing),
            imputations=0,
            not_fitted=self.not_fitted,
        )
        if self.not_fitted:
            return CohortResults(analysis, [], self._placed(self.warnings), [])
        collected = {delta: plan.collect([next(chunks) for _ in plan.tasks]) for delta, plan in self.plans.items()}
        rows = {delta: estimate_rows(completed, cohort.subgroup) for delta, completed in collected.items()}
        completed, estimates = collected.pop(0.0), rows[0.0]
        diagnostics = diagnose(cohort.trial, completed)
        bootstrap, confidence = _bootstrap(completed), completed[0].models.method.confidence
        trusts_limits = not bootstrap.draws or tail_rank(bootstrap.draws, confidence) > 0
        warnings = [*self.warnings, *data_cautions(cohort.trial), *adjustment_cautions(completed)]
        warnings += borrowing_cautions(estimates, diagnostics, trusts_limits)
        warnings += [*shortfalls(completed, estimates), *doubtful_wald(estimates, diagnostics)]
        for delta, shifted in collected.items():
            news = [warning for warning in shortfalls(shifted, rows[delta]) if warning not in warnings]
            warnings += [replace(warning, message=f"With delta {delta:g}: {warning.message}") for warning in news]
        found = {
            "imputations": len(completed) if len(completed) > 1 else 0,
            "models": self._models(completed),
            "bootstrap": bootstrap,
            "diagnostics": diagnostics,
        }
        if self.missing.deltas:
            shifts = {delta: rows.get(delta, estimates) for delta in self.missing.deltas}
            found["sensitivity"] = sensitivity("treated" if self.missing.arm else "control", estimates, shifts)
            if not self._has_values_to_shift:
                message = "No value of the primary endpoint is missing in the shifted arm, so `delta` changes nothing."
                warnings.append(CodedWarning("nothing_to_shift", message))
        return CohortResults(analysis.model_copy(update=found), estimates, self._placed(warnings), completed)

    def _models(self, completed: Sequence[Completed]) -> Models:
        names, all_models = [each.name for each in self.cohort.trial.endpoints], [each.models for each in completed]
        pairs = [model_pair(joints, names) for joints in zip(*(models.joint for models in all_models), strict=True)]
        candidates = all_models[0].method.candidates
        if not candidates:
            return Models(**dict(pairs[0]))
        everything = model_pair([JointModels(models.sample, range(len(names))) for models in all_models], names)
        return Models(**dict(everything), candidates={c.name: pair for c, pair in zip(candidates, pairs, strict=True)})

    def _placed(self, warnings: Iterator[CodedWarning] | Sequence[CodedWarning]) -> list[CodedWarning]:
        prefix = "" if self.cohort.subgroup == "all" else f"Subgroup {self.cohort.subgroup}: "
        return [replace(warning, message=prefix + warning.message) for warning in warnings]


def draw_table(results: Sequence[CohortResults]) -> dict[str, np.ndarray]:
    """Every draw's estimates: a row for each draw and estimand, a column for each estimator."""
    blocks = []
    for cohort in results:
        for imputation, each in enumerate(cohort.completed, start=1):
            for e, estimand in enumerate(each.models.method.estimands if each.draws else ()):
                assert each.draws is not None
                values, count = natural(estimand, each.draws["values"][:, e]), len(each.draws["failed"])
                keys = {"subgroup": cohort.analysis.subgroup, "imputation": imputation, "estimand": estimand}
                blocks.append(
                    {name: np.full(count, key) for name, key in keys.items()}
                    | {"draw": np.arange(1, count + 1), "failed": each.draws["failed"].any(axis=1)}
                    | {"at_boundary": each.draws["at_boundary"]}
                    | {name: values[:, place] for place, name in reported_estimators(each.models).items()}
                )
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]} if blocks else {}


def _bootstrap(completed: Sequence[Completed]) -> Bootstrap:
    draws = [each.draws for each in completed if each.draws is not None]
    return Bootstrap(
        draws=sum(len(each["failed"]) for each in draws),
        failed=sum(int(each["failed"].any(axis=1).sum()) for each in draws),
        at_boundary=sum(int(each["at_boundary"].sum()) for each in draws),
    )


def in_standard_order(cohort: Cohort) -> Cohort:
    """So that not even the Monte Carlo error depends on the order of the rows in the file."""
    trial = cohort.trial
    keys = [*trial.auxiliary_values.T, *trial.covariate_values.T, *trial.outcomes.T, trial.strata, trial.arm]
    order = np.lexsort([*(column for each in cohort.provided[:1] for column in each.outcomes.T), *keys])
    return replace(cohort, trial=trial.rows(order), provided=tuple(each.rows(order) for each in cohort.provided))
