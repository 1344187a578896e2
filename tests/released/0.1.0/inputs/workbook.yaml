# Synthetic data. A workbook, an ordinal primary endpoint, and every key of a covariate.
data: {path: synthetic.xlsx, sheet: synthetic, missing_values: {walk: [-99]}}
id: id
treatment: {column: arm, treated: drug}
primary: {column: grade, type: ordinal, levels: [poor, fair, good]}
secondary: [{column: score, type: continuous}, {column: walk, type: continuous}]
covariates:
  - {column: age, name: years, label: Age, type: continuous, transform: log, missing_values: [999], below_limit: limit}
  - {column: sex, type: categorical, levels: [F, M], where: {site: north}}
estimands: [concordance, probit_coefficient]
estimators: [saturated, sem, bic]
bootstrap: {draws: 0}
