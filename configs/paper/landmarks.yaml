# Five points of the paper's Simulations A and B1: the gain when the SEM holds, and the harm when it does not.
n: 250
replicates: 1000
bootstrap: {draws: 200}
estimators: [saturated, guarded, super_learner, fic, bayes, bic, sem]
scenarios:
  - name: A, r = 0.35
    primary: {type: continuous}
    secondary: [{type: continuous}, {type: continuous}]
    loadings: [0.5, 0.7, 0.6]
    gamma: 0.5
  - name: A null, r = 0.35
    primary: {type: continuous}
    secondary: [{type: continuous}, {type: continuous}]
    loadings: [0.5, 0.7, 0.6]
    gamma: 0
  - name: B1, s = 0
    primary: {type: continuous, effect: 0.25}
    secondary: &moved [{type: continuous, effect: 0.35}, {type: continuous, effect: 0.30}]
    loadings: [0, 0.7, 0.6]
  - name: B1 null
    sweep: {s: [0.5, 1]}
    primary: {type: continuous, effect: 0}
    secondary: *moved
    loadings: [0.5 * s, 0.7, 0.6]
