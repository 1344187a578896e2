# Simulation A of Wolf, Koopmeiners and Vock (arXiv:2506.03393): three normal endpoints, and the SEM holds.
# r is the correlation of the first two. The other correlations follow from it, as one factor requires.
n: 250
replicates: 1000
bootstrap: {draws: 200}
estimators: [saturated, sem, bic, super_learner, fic]
scenarios:
  - name: A
    sweep: &sweep {r: {from: 0.20, to: 0.70, step: 0.05}}
    primary: {type: continuous, effect: 0.25}
    secondary: [{type: continuous, effect: 0.35}, {type: continuous, effect: 0.30}]
    loadings: &loadings [sqrt(r * 0.25 / 0.35), sqrt(r * 0.35 / 0.25), 0.30 * sqrt(r / (0.25 * 0.35))]
  - name: A null
    sweep: *sweep
    primary: {type: continuous}
    secondary: [{type: continuous}, {type: continuous}]
    loadings: *loadings
    gamma: 0
