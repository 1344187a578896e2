# The licorice gargle trial with an ordinal primary endpoint: coughing in the recovery room.
# sample_data/README.md credits the data. The analysis is an illustration, not the trial's own.

data: ../sample_data/licorice_gargle.csv

treatment: {column: treat, treated: 1, control: 0, treated_label: Licorice, control_label: Sugar water}

primary:
  column: pacu30min_cough
  label: Cough at 30 min
  type: ordinal
  levels: [0, 1, 2, 3]    # none, mild, moderate, severe; lowest first, and a level may be unused

secondary:
  - {column: pacu30min_swallowPain, label: Pain on swallowing at 30 min, type: continuous}
  - {column: postOp4hour_throatPain, label: Throat pain at 4 h, type: continuous}

# Concordance is the chance that a treated patient coughs more than a control, with ties counted as half.
# Below 0.5, licorice helps.
estimands: [concordance, probit_coefficient]

estimators: [saturated, guarded]    # these two need no bootstrap

seed: 1
