# The analysis plan of the paper's application, on SYNTHETIC data: its results say nothing about smoking.
# Do very low nicotine cigarettes (VLNC) raise abstinence among the 99 Black participants?

data: ../sample_data/smoking_synthetic.csv
id: participant

treatment: {column: arm, treated: VLNC, control: NNC}

where: {race: Black}        # only these rows are analysed, and only they inform the imputations

primary:
  column: co_ppm
  label: Abstinence (synthetic data)
  type: binary
  event: {at_most: 6}       # exhaled carbon monoxide, in ppm

secondary:                  # both biomarkers are skewed
  - {column: tne, label: Total nicotine equivalents, type: continuous, transform: log}
  - {column: cema, label: CEMA, type: continuous, transform: log}

estimands: [risk_difference]
estimators: [saturated, guarded, super_learner, bic, sem]

missing:
  method: impute
  imputations: 5
  auxiliary: [baseline_cpd] # heavier smokers missed the visit more often

bootstrap: {draws: 20000}   # for each imputed data set: 100,000 in all

seed: 1
