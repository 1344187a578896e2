# Synthetic data. A long file in a European dialect.
data: {path: synthetic_long.csv, delimiter: semicolon, decimal: ',', encoding: cp1252, missing_values: [non mesuré]}
id: id
treatment: {column: arm, treated: drug}
where: {age: {above: 25, below: 75}}
primary: {column: value, name: score, where: {test: score}, type: continuous, missing_values: [-99]}
secondary:
  - {column: value, where: {test: marker}, type: continuous, transform: sqrt, below_limit: half}
  - {column: value, where: {test: [walk]}, type: continuous, transform: log1p}
missing: {method: complete_case}
estimators: [saturated, sem]
bootstrap: {draws: 0}
output: out
