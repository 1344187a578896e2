# Synthetic data. Several arms, randomized by cluster.
data: synthetic_participants.csv
treatment: {column: arm, control: placebo, comparisons: {low: low, any: [low, high]}}
cluster: clinic
primary: {column: score, type: continuous}
secondary: [{column: marker, type: continuous, transform: log}, {column: walk, type: continuous}]
missing: complete_case
estimators: [saturated, guarded, sem, super_learner]
bootstrap: {draws: 40}
super_learner: {folds: 2, repeats: 3}
stress: {comparison: any, clusters: [12], points: 3, replicates: 2, draws: 0, repeats: 1, imputations: 2}
