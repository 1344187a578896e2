# Synthetic data. Planning from a pilot trial.
data: synthetic.csv
treatment: {column: arm, treated: drug}
primary: {column: score, type: continuous}
secondary: [{column: marker, type: continuous}, {column: walk, type: continuous}]
estimators: [saturated]
missing: complete_case
stress: {n: [40, 80], points: 3, replicates: 2, draws: 0, target_power: 0.8}
