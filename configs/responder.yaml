# A responder endpoint that borrows from its own score, on SYNTHETIC data: its results say nothing about smoking.

data: ../sample_data/smoking_synthetic.csv
id: participant

treatment: {column: arm, treated: VLNC, control: NNC}
where: {race: Black}

primary: {column: co_ppm, label: Abstinence, type: binary, event: {at_most: 6}}
secondary:
  - {column: co_ppm, label: Carbon monoxide, type: continuous, transform: log1p}

estimators: [saturated, guarded]
