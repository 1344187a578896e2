# Simulation B2 of Wolf, Koopmeiners and Vock (arXiv:2506.03393): three normal endpoints, none moved by treatment.
# One factor can give these correlations for every s from 0.5 to 2, but not for a smaller one.
n: 250
replicates: 1000
bootstrap: {draws: 200}
estimators: [saturated, sem, bic, super_learner, fic]
scenarios:
  - name: B2
    sweep: {s: {from: 0, to: 2, step: 0.25}}
    primary: {type: continuous, effect: 0}
    secondary: [{type: continuous, effect: 0}, {type: continuous, effect: 0}]
    correlation: [[1, 0.35 * s, 0.30], [0.35 * s, 1, 0.42], [0.30, 0.42, 1]]
