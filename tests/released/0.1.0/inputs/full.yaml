# Synthetic data. Imputations, shifts, subgroups, strata, candidates and every estimator; one ratio is infinite.
data: synthetic.csv
id: id
treatment: {column: arm, treated: drug, control: placebo, treated_label: Drug, control_label: Placebo}
primary: {column: response, label: Response, type: binary, event: Yes, levels: [No, Yes]}
secondary:
  - {column: score, type: continuous}
  - {column: marker, name: log_marker, type: continuous, transform: log}
  - {column: walk, type: continuous}
estimands: [risk_difference, risk_ratio]
estimators: [saturated, sem, bic, super_learner, fic]
subgroups: [site]
strata: [sex]
candidates: {two: [score, log_marker], three: [score, log_marker, walk]}
missing: {method: impute, imputations: 2, auxiliary: [age], delta: {arm: control, values: [1]}}
bootstrap: {draws: 24}
super_learner: {folds: 2}
confidence: 0.9
seed: 7
