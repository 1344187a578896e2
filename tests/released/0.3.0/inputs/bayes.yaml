# Synthetic data. Every estimator, imputations of the primary endpoint, a subgroup and saved draws.
data: synthetic.csv
treatment: {column: arm, treated: drug, control: placebo}
primary: {column: walk, type: continuous}
secondary: [{column: score, type: continuous}, {column: marker, type: continuous, transform: log}]
subgroups: [sex]
estimators: [saturated, sem, bic, super_learner, fic, guarded, bayes]
missing: {method: impute, imputations: 2}
bootstrap: {draws: 24, save: true}
super_learner: {folds: 2, repeats: 2}
bayes: {misfit_scale: 0.15, draws: 400}
