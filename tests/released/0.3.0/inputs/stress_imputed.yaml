# Synthetic data. A stress test of an analysis that imputes its primary endpoint.
data: synthetic.csv
treatment: {column: arm, treated: drug, control: placebo}
primary: {column: walk, type: continuous}
secondary: [{column: score, type: continuous}, {column: marker, type: continuous, transform: log}]
estimators: [saturated, guarded, sem, super_learner]
missing: {imputations: 2}
super_learner: {folds: 2}
stress: {n: [60], points: 3, replicates: 3, draws: 20, repeats: 2, imputations: 2}
