# Bayesian shrinkage where the SEM holds, and at two points where it does not. Vary it with --set bayes.misfit_scale=0.05
n: 250
replicates: 600
estimators: [saturated, sem, bayes]
bootstrap: {draws: 0}
scenarios:
  - name: A, r = 0.35
    primary: {type: continuous}
    secondary: [{type: continuous}, {type: continuous}]
    loadings: [0.5, 0.7, 0.6]
    gamma: 0.5
  - name: B1, s = 0
    primary: {type: continuous, effect: 0.25}
    secondary: &moved [{type: continuous, effect: 0.35}, {type: continuous, effect: 0.30}]
    loadings: [0, 0.7, 0.6]
  - name: B1 null, s = 1
    primary: {type: continuous, effect: 0}
    secondary: *moved
    loadings: [0.5, 0.7, 0.6]
