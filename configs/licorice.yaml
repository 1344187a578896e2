# A real trial: does gargling licorice before intubation prevent a sore throat?
# sample_data/README.md credits the data. The analysis is an illustration, not the trial's own: its secondary
# endpoints were chosen, with the data in view, because they suit borrowing.
# Run it with `jointfx analyze configs/licorice.yaml`; docs/reference/spec.md describes every key.

data: ../sample_data/licorice_gargle.csv    # paths are relative to this file

treatment:
  column: treat
  treated: 1                                # as the column codes the arms
  control: 0
  treated_label: Licorice                   # as the results name them
  control_label: Sugar water

primary:
  column: pod1am_throatPain                 # a score from 0 to 10
  label: Sore throat next day
  type: binary
  event: {above: 0}                         # any pain at all

# The same symptom at earlier times, which treatment should ease for the same reason.
secondary:
  - {column: pacu30min_throatPain, label: Pain 30 min, type: continuous, transform: sqrt}
  - {column: postOp4hour_throatPain, label: Pain 4 h, type: continuous, transform: sqrt}

estimators: [saturated, regression, guarded]
main_estimator: saturated                   # the one that the analysis plan names

# Two patients have no endpoint recorded. Their values are imputed, which needs no key.
