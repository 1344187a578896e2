# Synthetic data. A responder endpoint that borrows from its own score, with no SEM.
data: synthetic.csv
treatment: {column: arm, treated: drug, control: placebo}
primary: {column: score, type: binary, event: {at_least: 52}}
secondary: [{column: score, type: continuous}]
estimators: [saturated, guarded]
guarded: {model: surrogate}
stress: {points: 3, replicates: 3}
