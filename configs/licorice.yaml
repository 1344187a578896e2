# A real trial: does gargling licorice before intubation prevent a sore throat?
# sample_data/README.md credits the data. The analysis is an illustration, not the trial's own.
# Run it with `jointfx analyze configs/licorice.yaml`; docs/spec.md describes every key.

data: ../sample_data/licorice_gargle.csv    # paths are relative to this file

treatment:
  column: treat
  treated: 1                                # as the column codes the arms
  control: 0
  treated_label: Licorice                   # as the results name them
  control_label: Sugar water

primary:
  column: pod1am_throatPain                 # a score from 0 to 10
  label: Sore throat next morning
  type: binary
  event: {above: 0}                         # any pain at all

# Two or more endpoints that treatment should move for the same reason as the primary one.
secondary:
  - {column: pacu30min_swallowPain, label: Pain on swallowing at 30 min, type: continuous}
  - {column: postOp4hour_throatPain, label: Throat pain at 4 h, type: continuous}

estimands: [risk_difference, risk_ratio]

# `guarded` can carry a main claim. The last three borrow more, and mislead when the SEM is wrong.
estimators: [saturated, guarded, super_learner, bic, sem]

# Two patients have no endpoint recorded. Their values are imputed, which needs no key.

seed: 1
