# Synthetic data. Guarded, a time to an event from a second file, limits, flags and a test of interaction.
data: {path: synthetic_participants.csv, blank: {smoker: N}, numbers_mean: codes}
id: id
treatment: {column: arm, treated: [low, high], control: placebo}
primary:
  data: synthetic_times.csv
  column: months
  type: time_to_event
  status: {column: died, event: Y, blank: N, missing_values: [unknown]}
  horizon: 12
secondary:
  - {column: score, type: continuous, blank: 50}
  - column: assay
    type: continuous
    transform: log
    below_limit: half
    lower_limit: {value: 1.2, text: [ND]}
    above_limit: limit
    upper_limit: 7
covariates:
  - {data: synthetic_times.csv, column: age, blank: 50, lower_limit: 18, below_limit: limit, upper_limit: 90, above_limit: limit}
subgroups: [smoker]
estimands: [hazard_ratio, rmst_difference]
estimators: [saturated, guarded, sem]
guarded: {one_sided_error: 0.04}
bootstrap: {draws: 40}
