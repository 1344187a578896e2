# Bayes among the estimators of a simulation.
n: [60]
replicates: 4
estimators: [saturated, guarded, sem, super_learner, bayes]
bootstrap: {draws: 40}
super_learner: {folds: 2, repeats: 2}
bayes: {misfit_scale: 0.15, draws: 200}
scenarios:
  - sweep: {s: {from: 0, to: 1, step: 1}}
    primary: {type: continuous, effect: 0.5 * s}
    secondary: [{type: continuous, effect: 0.5}, {type: continuous, effect: 0.4}]
    loadings: [0.6, 0.7, 0.6]
