"""Binary and ordinal endpoints, as endpoint types."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from jointfx.core.errors import CodedWarning
from jointfx.core.families import Family
from jointfx.core.trial import Trial, Variable
from jointfx.core.wording import quoted
from jointfx.diagnostics.data_warnings import FEW_EVENTS, has_leaning_rows
from jointfx.endpoints.proportions import NO_EVENTS, LevelOutcome, OrderedRegression, Proportions, Risks, separated
from jointfx.estimators.regression.proportional_odds import Logistic, ProportionalOdds
from jointfx.imputation.conditionals import ImputedValues, draw_ordered
from jointfx.imputation.predictors import ArmVariable
from jointfx.io.measurements import Measured, measure_events, measure_ordered
from jointfx.io.table import Cells
from jointfx.models.layout import EXACT
from jointfx.models.regression import Regression
from jointfx.models.sample import Bounds, Sample
from jointfx.models.univariate import Univariate
from jointfx.results.analysis import AnalysisResults, Estimate
from jointfx.simulation.population import LevelMargin, Margin
from jointfx.simulation.scenarios import StatedEndpoint
from jointfx.spec.columns import Endpoint


class Categorical(Family):
    """A latent normal variable, cut at thresholds."""

    is_latent = has_levels = True
    analysis_type = Proportions

    def bounds(self, trial: Trial, j: int, row_weight: float) -> Bounds:
        """A level's score is its mean under a standard normal that is cut to the observed shares."""
        codes = trial.outcomes[:, j].astype(np.int64)
        _, level, counts = np.unique(codes, return_inverse=True, return_counts=True)
        cuts = special.ndtri(np.append(0, counts.cumsum()) / trial.n)
        scores = -np.diff(np.exp(-0.5 * cuts**2)) / np.sqrt(2 * np.pi) * trial.n / counts
        levels = max(2, len(trial.endpoints[j].levels), int(codes.max()) + 1)
        return Bounds(codes, np.zeros(trial.n, bool), levels, scores[level])

    def analysis(self, trial: Trial, sample: Sample, j: int, estimands: Sequence[str]) -> Univariate:
        return self.analysis_type(trial, LevelOutcome(sample, j), estimands)

    def regression(self, sample: Sample, j: int) -> tuple[Regression, float]:
        probit, outcome = OrderedRegression(sample, j, "probit"), LevelOutcome(sample, j)
        fits, arm_sums = probit.fit(sample.original, EXACT), outcome.arm_sums(sample.original.weights)
        regression = probit.regression(sample.original, fits.parameters)
        effect, apart = regression.effect, separated(arm_sums.sums)[0]
        is_determined = fits.log_likelihood[0] - sample.original.totals[0] / 2 > -NO_EVENTS and not apart
        if is_determined or not fits.converged[0]:
            return regression, np.nan
        arms = outcome.arms(arm_sums.distributions, np.copysign(np.inf, effect) if apart else effect, arm_sums)
        return regression, float(arms.probit[0])

    def information(self, sample: Sample, j: int) -> tuple[int, str]:
        rarer = int(sample.n - sample.level_counts(j).max())
        return rarer, f"{rarer} participants outside the commonest outcome"

    def impute(
        self, column: ArmVariable, known: np.ndarray, unknown: np.ndarray, m: int, rng: np.random.Generator
    ) -> ImputedValues:
        return draw_ordered(column, known, unknown, m, rng)

    def observed_margin(self, trial: Trial, sample: Sample, j: int, variable: Variable) -> Margin:
        regression, _ = self.regression(sample, j)
        effect, index = float(regression.effect[0]), regression.in_control(sample, trial.n)
        thresholds = regression.thresholds[0, np.flatnonzero(sample.level_counts(j))[:-1]] - index.mean()
        offsets = index - index.mean()
        if self.is_separated(trial, j):
            counts = _level_counts(trial, j) + 0.5
            thresholds, treated = special.ndtri(counts.cumsum(axis=1)[:, :-1] / counts.sum(axis=1, keepdims=True))
            effect, offsets = float(np.mean(thresholds - treated)), np.zeros(trial.n)
        return LevelMargin.of(variable, effect, thresholds, offsets)

    def is_separated(self, trial: Trial, j: int) -> bool:
        counts = _level_counts(trial, j)
        return bool(counts.sum(axis=1).all() and separated(counts[None])[0])

    def model_methods(self, results: AnalysisResults) -> Iterator[str]:
        yield "Categorical endpoints were modelled as Gaussian variables cut at thresholds."


def _level_counts(trial: Trial, j: int) -> np.ndarray:
    """(arms, observed levels)"""
    values = trial.outcomes[:, j]
    at_level = values[:, None] == np.unique(values[~np.isnan(values)])
    return np.array([at_level[trial.arm == arm].sum(axis=0) for arm in (0, 1)])


class Ordinal(Categorical):
    name = "ordinal"
    mean_name = "mean level"
    description = "ordinal, from {lowest} to {highest}"
    loss = "log loss"
    simulation_keys = required_keys = ("probabilities",)
    planned_model = ProportionalOdds()
    is_ordinal = True

    def read(self, cells: Cells, spec: Endpoint, missing_codes: Sequence[str]) -> Measured:
        return measure_ordered(cells, spec, missing_codes)

    def stated_margin(self, stated: StatedEndpoint) -> Margin:
        cumulative = np.cumsum(stated.values("probabilities"))
        return LevelMargin.of(stated.variable, stated.effect(), special.ndtri(cumulative[:-1] / cumulative[-1]))


class Binary(Categorical):
    name = "binary"
    mean_name = "risk"
    description = "event: {name} is {highest}"
    loss = "squared error"
    simulation_keys = ("risk_control", "risk_treated", "score", "event")
    required_keys = ("risk_control",)
    planned_model = Logistic()
    has_event = has_risk = True
    analysis_type = Risks

    def read(self, cells: Cells, spec: Endpoint, missing_codes: Sequence[str]) -> Measured:
        return measure_events(cells, spec, missing_codes)

    def stated_margin(self, stated: StatedEndpoint) -> Margin:
        threshold, effect = -special.ndtri(stated.value("risk_control", np.nan)), stated.effect()
        if risk_treated := stated.value("risk_treated", 0.0):
            effect = round(float(special.ndtri(risk_treated) + threshold), 14)  # 0 if the risks are equal
        return LevelMargin.of(stated.variable, effect, np.array([threshold]))

    def warnings(self, trial: Trial, j: int, rows: Sequence[Estimate]) -> Iterator[CodedWarning]:
        if j == 0:
            yield from _few_events(trial, rows)

    def sem_warnings(self, trial: Trial, j: int) -> Iterator[CodedWarning]:
        for other, family in trial.families:
            values = family.ranked(trial, other)
            low, high = (values[(trial.outcomes[:, j] == level) & ~np.isnan(values)] for level in (0, 1))
            if other != j and len(low) and len(high) and (low.max() < high.min() or high.max() < low.min()):
                yield CodedWarning(
                    "perfect_prediction",
                    f"{quoted(trial.endpoints[other].name)} predicts {quoted(trial.endpoints[j].name)} perfectly. "
                    "If one is derived from the other, the SEM then gains its precision by assuming that the "
                    "underlying measure is normal. Check that it is, or use `guarded: {model: surrogate}`, which "
                    "assumes no such thing.",
                )


def _few_events(trial: Trial, rows: Sequence[Estimate]) -> Iterator[CodedWarning]:
    has_score = any(row.interval_method == "score" for row in rows)
    for value, what in ((1, "events"), (0, "participants without the event")):
        control, treated = np.bincount(trial.arm[trial.outcomes[:, 0] == value], minlength=2)
        counts = f"{treated} in the treated arm, {control} in the control arm"
        if min(control, treated) == 0:
            consequence = "Intervals see no uncertainty in its risk, and are too narrow or absent."
            if has_score:
                others = " The SEM's and the bootstrap's do not, and are too narrow." if has_leaning_rows(rows) else ""
                consequence = f"The saturated row's score interval allows for that.{others}"
            yield CodedWarning("no_events", f"One arm has no {what} ({counts}). {consequence}")
        if min(control, treated) < FEW_EVENTS:
            which = "The SEM's and the bootstrap's intervals" if has_score else "Intervals"
            consequence = f"{which} may cover less often than stated; `jointfx stress` shows by how much."
            if not has_leaning_rows(rows):
                consequence = "Coverage is then only roughly as stated."
            yield CodedWarning("few_events", f"There are few {what} ({counts}). {consequence}")


BINARY, ORDINAL = Binary(), Ordinal()
