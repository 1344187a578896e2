# Synthetic data. Only a covariate is missing.
data: synthetic_covariate.csv
treatment: {column: arm, treated: drug, control: placebo}
primary: {column: score, type: continuous}
secondary: [{column: marker, type: continuous, transform: log}, {column: walk, type: continuous}]
covariates: [age]
estimators: [saturated, guarded, sem, super_learner]
missing: {imputations: 2}
bootstrap: {draws: 24}
super_learner: {folds: 2, repeats: 2}
