# A SYNTHETIC trial in CDISC ADaM files: no row is a real person. docs/tutorial.md explains it.
data: ../sample_data/adam_synthetic/adsl.xpt
id: USUBJID
treatment: {column: TRT01P, treated: [Low dose, High dose], control: Placebo, treated_label: Active}
where: {ITTFL: Y}

primary:
  data: ../sample_data/adam_synthetic/adqs.xpt
  where: {PARAMCD: PAIN, DTYPE: ''}    # without values that were carried forward
  visits: {column: AVISIT, levels: [Week 4, Week 12]}
  column: AVAL
  name: pain
  type: continuous

secondary:
  - data: &labs ../sample_data/adam_synthetic/adlb.xpt
    where: {PARAMCD: CRP, AVISIT: Week 12}
    column: AVAL
    name: crp
    type: continuous
    transform: log
  - data: *labs
    where: {PARAMCD: ESR, AVISIT: Week 12}
    column: AVAL
    name: esr
    type: continuous
    transform: log

covariates:
  - {data: ../sample_data/adam_synthetic/adqs.xpt, where: {PARAMCD: PAIN}, column: BASE, name: baseline_pain}
  - {column: SMOKFL, blank: N}    # a flag that is Y or blank

estimators: [saturated, regression, guarded]
main_estimator: regression    # the MMRM
