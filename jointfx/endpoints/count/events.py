"""A count as an endpoint type. Its companion is the exposure, and is all zero without one."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.sections import MAX_ORDINAL_LEVELS
from jointfx.core.trial import Trial, Variable
from jointfx.core.wording import counted, quoted
from jointfx.diagnostics.data_warnings import FEW_EVENTS
from jointfx.endpoints.categorical import Categorical
from jointfx.endpoints.count.negative_binomial import CountMargin, NegativeBinomial, likeliest_dispersion
from jointfx.endpoints.count.rates import Rates, exposure_of, has_exposure
from jointfx.io.cells.missing import undeclared_codes
from jointfx.io.cells.quantities import read_quantities
from jointfx.io.measurements import Measured
from jointfx.io.table import Cells
from jointfx.models.sample import Bounds, Sample
from jointfx.models.univariate import Univariate
from jointfx.results.analysis import AnalysisResults, Estimate
from jointfx.simulation.population import Margin
from jointfx.simulation.scenarios import StatedEndpoint
from jointfx.spec.columns import Endpoint

MOST_GROUPED = 1000  # distinct values; with more, neighbours are first merged by rank
EXPOSURE_QUANTILES = 1000


class Count(Categorical):
    """In the joint models it is an ordinal endpoint."""

    name = description = "count"
    mean_name = "rate"
    loss = "squared error"
    simulation_keys = ("rate_control", "rate_ratio", "dispersion", "exposure")
    required_keys = ("rate_control",)
    planned_model = NegativeBinomial()
    companion_key = "exposure"
    has_levels = False

    # Reading

    def read(self, cells: Cells, spec: Endpoint, missing_codes: Sequence[str]) -> Measured:
        quantities = read_quantities(cells, missing_codes, spec)
        counts, variable = quantities.values, Variable(str(spec.name), self.name, label=spec.label)
        cure = (
            "A count is a whole number from 0. If it is a rate, name the events here and their time under `exposure`. "
            "A code for a missing value goes in `missing_values`."
        )
        cells.refuse((quantities.side != 0) | (counts < 0) | (counts % 1 > 0), "is no count", "are no counts", cure)
        warnings = [*undeclared_codes(variable.name, counts, cells)]
        return Measured(variable, counts, warnings=warnings)

    def read_companion(self, cells: Cells, spec: Endpoint, missing_codes: Sequence[str], name: str) -> Measured:
        quantities = read_quantities(cells, missing_codes, spec)
        cure = (
            "It is the time in which the events were counted. A code for a missing value goes in `data.missing_values`."
        )
        cells.refuse((quantities.side != 0) | (quantities.values < 0), "is no exposure", "are no exposures", cure)
        warnings = [*undeclared_codes(spec.column, quantities.values, cells)]
        return Measured(Variable(spec.column, spec.type), quantities.values, warnings=warnings, unit=quantities.unit)

    def with_companion(self, measured: Measured, companion: Measured, cells: Cells, companion_cells: Cells) -> Measured:
        """A count without an exposure is missing."""
        counts, exposure = np.where(np.isnan(companion.values), np.nan, measured.values), companion.values
        if impossible := int(((exposure == 0) & (counts > 0)).sum()):
            raise companion_cells.error(
                f"is 0 for {counted(impossible, 'participant')} with events in {quoted(cells.name)}.\n"
                "Give the time in which those were counted."
            )
        if not (exposure[~np.isnan(counts)] > 0).any():
            raise companion_cells.error(
                f"is above 0 for nobody with a count in {quoted(cells.name)}. Check the column."
            )
        return replace(
            measured,
            values=counts,
            companions=np.where(np.isnan(counts), 0.0, exposure),
            companion=companion.variable,
            warnings=[*measured.warnings, *companion.warnings],
            replaced=[*measured.replaced, *companion.replaced],
        )

    def with_gaps_closed(self, trial: Trial, j: int) -> Trial:
        """With an exposure it is never imputed: whoever lacks either has had none."""
        if not has_exposure(trial, j):
            return trial
        outcomes = trial.outcomes.copy()
        outcomes[:, j] = np.nan_to_num(outcomes[:, j])
        return replace(trial, outcomes=outcomes)

    def unknown(self, trial: Trial, j: int) -> np.ndarray:
        return np.isnan(trial.outcomes[:, j]) | (exposure_of(trial, j) == 0)

    def reading_warnings(self, trial: Trial, j: int) -> Iterator[CodedWarning]:
        is_idle = (exposure_of(trial, j) == 0) & ~np.isnan(trial.outcomes[:, j])
        control, treated = np.bincount(trial.arm[is_idle], minlength=2).tolist()
        if control + treated:
            yield CodedWarning(
                "no_follow_up",
                f"{quoted(trial.endpoints[j].name)} has no count or no exposure for "
                f"{counted(control + treated, 'participant')} ({treated} treated, {control} control). Neither is "
                "imputed: they add nothing to the rates. That is unbiased only if the lack has nothing to do with the "
                "events. Give whatever events and time are known.",
            )

    def obstacles(self, trial: Trial, j: int, arms: Mapping[str, np.ndarray]) -> Iterator[str]:
        for words, members in arms.items():
            if has_exposure(trial, j) and np.count_nonzero(trial.companions[members, j]) < 2:
                yield f"{quoted(trial.endpoints[j].name)} has under two exposures in the {words}. Check `exposure`."

    # Analysing

    def bounds(self, trial: Trial, j: int, row_weight: float) -> Bounds:
        """With an exposure they rank the rates, and serve only to imitate the trial."""
        outcomes = trial.outcomes.copy()
        outcomes[:, j] = _levels(outcomes[:, j] / exposure_of(trial, j).clip(1e-300))
        return super().bounds(replace(trial, outcomes=outcomes), j, row_weight)

    def analysis(self, trial: Trial, sample: Sample, j: int, estimands: Sequence[str]) -> Univariate:
        return Rates(trial, sample, j, estimands)

    def warnings(self, trial: Trial, j: int, rows: Sequence[Estimate]) -> Iterator[CodedWarning]:
        control, treated = np.bincount(trial.arm[trial.outcomes[:, j] > 0], minlength=2)
        who = f"{treated} in the treated arm, {control} in the control arm"
        if j == 0 and min(control, treated) == 0:
            yield CodedWarning(
                "no_events",
                f"One arm has no events (participants with any: {who}). Intervals see no uncertainty in its rate, and "
                "are too narrow or absent. Analyse whether anyone had an event, as a binary endpoint.",
            )
        elif j == 0 and min(control, treated) < FEW_EVENTS:
            yield CodedWarning(
                "few_events", f"Few participants had any event ({who}). Coverage is then only roughly as stated."
            )

    # Imputing

    def as_predictors(self, trial: Trial, j: int, arm: int) -> list[tuple[Variable, np.ndarray]]:
        """With an exposure, the logarithm of the rate, drawn towards the trial's by one event."""
        if not has_exposure(trial, j):
            return super().as_predictors(trial, j, arm)
        counts, exposure = trial.outcomes[:, j], exposure_of(trial, j)
        rates = (counts + 1) / (exposure + exposure.sum() / max(counts.sum(), 1))
        return [(Variable(trial.endpoints[j].name, "continuous"), np.log(rates))]

    # Simulating

    def stated_margin(self, stated: StatedEndpoint) -> Margin:
        rate, dispersion = stated.value("rate_control", 1.0), stated.value("dispersion", 0.0)
        longest, exposures = stated.value("exposure", 1.0), None
        if stated.endpoint.exposure is not None:
            staying = 1 - (np.arange(EXPOSURE_QUANTILES) + 0.5) / EXPOSURE_QUANTILES
            exposures = (np.minimum(-stated.value("dropout_median", math.inf) * np.log2(staying), longest),) * 2
        variation = math.sqrt(1 / (rate * longest) + dispersion)
        ratio = stated.value("rate_ratio", 0.0)
        effect = math.log(ratio) / variation if ratio else stated.effect()
        return CountMargin(
            stated.variable,
            effect,
            rate,
            dispersion=dispersion,
            longest=longest,
            exposures=exposures,
            variation=variation,
        )

    def observed_margin(self, trial: Trial, sample: Sample, j: int, variable: Variable) -> Margin:
        known = ~self.unknown(trial, j)
        counts, exposure, arm = trial.outcomes[known, j], exposure_of(trial, j)[known], trial.arm[known]
        events = np.bincount(arm, counts)
        rates = (events + 0.5 * (not events.all())) / np.bincount(arm, exposure)
        dispersion = likeliest_dispersion(counts, rates[arm] * exposure)
        variation = math.sqrt(1 / (rates[arm] * exposure).mean() + dispersion)
        index = self.regression(sample, j)[0].in_control(sample, trial.n) * events.all()
        control, treated = (np.sort(exposure_of(trial, j)[trial.arm == own]) for own in (0, 1))
        return CountMargin(
            variable,
            math.log(rates[1] / rates[0]) / variation,
            rates[0],
            offsets=index - index.mean(),
            dispersion=dispersion,
            longest=exposure.max(),
            exposures=(control, treated) if has_exposure(trial, j) else None,
            variation=variation,
        )

    def is_separated(self, trial: Trial, j: int) -> bool:
        return not np.bincount(trial.arm[trial.outcomes[:, j] > 0], minlength=2).all()

    def companion_columns(self, trial: Trial, j: int) -> Mapping[str, np.ndarray]:
        return {f"{trial.endpoints[j].name}_exposure": exposure_of(trial, j)} if has_exposure(trial, j) else {}

    def not_imitated(self, names: str) -> Iterator[str]:
        yield (
            f"The shape of {names}: it is negative binomial with your rates and dispersion. Any exposures are each "
            "arm's own, but unrelated to the events and the covariates."
        )

    # Words

    def model_methods(self, results: AnalysisResults) -> Iterator[str]:
        yield f"A count was modelled as an ordinal endpoint of at most {MAX_ORDINAL_LEVELS} levels."


def _levels(values: np.ndarray) -> np.ndarray:
    """A level for each value. If they are too many, the neighbours that differ least are merged (Ward's rule)."""
    distinct, levels = np.unique(values, return_inverse=True)
    if len(distinct) <= MAX_ORDINAL_LEVELS:
        return levels
    levels = levels * min(MOST_GROUPED, len(distinct)) // len(distinct)
    sizes, sums = np.bincount(levels), np.bincount(levels, values)
    starts = np.arange(len(sizes))
    while len(starts) > MAX_ORDINAL_LEVELS:
        own = np.add.reduceat(sizes, starts)
        costs = np.diff(np.add.reduceat(sums, starts) / own) ** 2 / (1 / own[:-1] + 1 / own[1:])
        starts = np.delete(starts, costs.argmin() + 1)
    return np.searchsorted(starts, levels, "right") - 1


COUNT = Count()
