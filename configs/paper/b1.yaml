# Simulation B1 of Wolf, Koopmeiners and Vock (arXiv:2506.03393): three normal endpoints, and the SEM is wrong.
# It holds only at s = 1 when treatment moves the primary endpoint, and only at s = 0 when it does not.
n: 250
replicates: 1000
bootstrap: {draws: 200}
estimators: [saturated, sem, bic, super_learner, fic]
scenarios:
  - name: B1
    sweep: &sweep {s: {from: 0, to: 2, step: 0.25}}
    primary: {type: continuous, effect: 0.25}
    secondary: &secondary [{type: continuous, effect: 0.35}, {type: continuous, effect: 0.30}]
    correlation: &correlation [[1, 0.35 * s, 0.30 * s], [0.35 * s, 1, 0.42], [0.30 * s, 0.42, 1]]
  - name: B1 null
    sweep: *sweep
    primary: {type: continuous, effect: 0}
    secondary: *secondary
    correlation: *correlation
