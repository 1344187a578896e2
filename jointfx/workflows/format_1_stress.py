"""The true values behind the stress tests of jointfx 0.1.0, whose trials were normal, complete and unadjusted."""

from dataclasses import replace

import numpy as np

from jointfx.core.trial import Trial, stack
from jointfx.diagnostics.observed import observed_correlations
from jointfx.io.study import Cohort
from jointfx.models.sample import Sample
from jointfx.models.saturated import nearest_valid
from jointfx.models.sem import Sem
from jointfx.simulation.imitation import Imitation, completed_data_sets, observed_margin
from jointfx.simulation.population import NormalPopulation, as_rows
from jointfx.spec.analysis import AnalysisSpec

NOT_IMITATED = (
    "Covariates, strata, subgroups, missing values and the shape of continuous endpoints: jointfx 0.1.0 simulated "
    "these trials without them. If your analysis has any, these figures are for another analysis; run `stress` again.",
    "Uncertainty: the estimated correlations and secondary effects are taken as the truth.",
)


def imitate_as_format_1(cohort: Cohort, spec: AnalysisSpec) -> Imitation:
    trial, stacked = cohort.trial, stack(completed_data_sets(cohort.in_standard_order(), spec, chunk_format=1))
    sample = Sample.of(Trial.of(stacked.arm, stacked.outcomes, stacked.endpoints))
    margins = [observed_margin(sample, trial, variable, j) for j, variable in enumerate(trial.endpoints)]
    without_df = np.sqrt((trial.n - 2) / trial.n)
    margins = [m if m.thresholds else replace(m, sd=m.sd * without_df, effect=m.effect / without_df) for m in margins]
    sem = Sem(sample, range(len(margins)))
    sem_effect = sem.regression(sample.whole, sem.fit_whole().parameters, 0).effect[0] / margins[0].sd
    correlation = as_rows(nearest_valid(observed_correlations(sample)))
    population = NormalPopulation(tuple(margins), correlation, correlation)
    return Imitation(population, float(sem_effect), float(trial.arm.mean()), NOT_IMITATED)
