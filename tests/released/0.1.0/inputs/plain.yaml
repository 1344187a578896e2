# Synthetic data. Every default, and the short forms.
data: synthetic.csv
treatment: {column: arm, treated: drug}
primary: {column: score, type: continuous}
secondary: [{column: marker, type: continuous, transform: log}, {column: walk, type: continuous}]
missing: complete_case
bootstrap: 2000
