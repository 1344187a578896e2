# Synthetic data. Two binary endpoints, with imputations and every kind of random work.
data: synthetic.csv
treatment: {column: arm, treated: drug, control: placebo}
primary: {column: response, type: binary}
secondary: [{column: score, type: binary, event: {at_least: 52}}, {column: walk, type: continuous}]
covariates: [age]
estimators: [saturated, guarded, sem, bic, super_learner]
missing: {imputations: 2}
bootstrap: {draws: 24}
super_learner: {folds: 2, repeats: 2}
