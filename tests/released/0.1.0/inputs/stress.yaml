# Synthetic data. Covariates and missing values; the draws are left to the default.
data: synthetic.csv
treatment: {column: arm, treated: drug}
primary: {column: walk, type: continuous}
secondary: [{column: score, type: continuous}, {column: marker, type: continuous, transform: log}]
covariates: [age, sex]
missing: {imputations: 2}
stress: {n: [60], allocation: 0.5, points: 3, replicates: 3, repeats: 2, save_replicates: true, save_trial: true}
