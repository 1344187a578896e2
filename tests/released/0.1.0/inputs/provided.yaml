# Synthetic data. Imputations made elsewhere, and an event that is a range.
data: synthetic_stacked.csv
id: id
treatment: {column: arm, treated: drug}
primary: {column: score, type: binary, event: {at_least: 52, at_most: 100}}
secondary: [{column: marker, type: continuous}, {column: walk, type: continuous}]
estimands: [odds_ratio, probit_coefficient]
missing: {method: provided, column: set}
bootstrap: {draws: 20, save: true}
super_learner: {repeats: 4}
