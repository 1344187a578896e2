# A real trial with censored times: does a nerve block set in sooner if its two anaesthetics are given in sequence?
# sample_data/README.md credits the data. The analysis is an illustration, not the trial's own.
# Run it with `jointfx analyze configs/supraclavicular.yaml`; docs/tutorial.md explains the output.

data: ../sample_data/supraclavicular.csv
treatment: {column: group, treated: 2, control: 1, treated_label: Sequential, control_label: Mixed}

primary:
  column: onset_sensory                           # minutes
  label: Sensory block
  type: time_to_event
  status: {column: nerve_block_censor, event: 0}  # 1 is a block that failed
  horizon: 15                                     # for the risks and the restricted mean

secondary:
  - {column: onset_motor, label: Minutes to motor block, type: continuous, transform: log}
  - {column: med_duration, label: First analgesic, type: time_to_event, status: {column: med_censor, event: 0}}

estimands: [hazard_ratio, risk_difference, rmst_difference]
estimators: [saturated, regression, guarded]
