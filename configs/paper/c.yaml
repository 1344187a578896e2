# Simulation C of Wolf, Koopmeiners and Vock (arXiv:2506.03393): Simulation B1 with a binary primary endpoint.
# The SEM holds only at s = 1 when treatment moves the primary endpoint, and only at s = 0 when it does not.
n: 250
replicates: 300
bootstrap: {draws: 200}
estimators: [saturated, sem, bic, super_learner, fic]
scenarios:
  - name: C
    sweep: &sweep {s: {from: 0, to: 1.25, step: 0.25}}
    primary: {type: binary, risk_control: 0.15, risk_treated: 0.25}
    secondary: &secondary [{type: continuous, effect: 0.35}, {type: continuous, effect: 0.30}]
    correlation: &correlation [[1, 0.51 * s, 0.43 * s], [0.51 * s, 1, 0.42], [0.43 * s, 0.42, 1]]
  - name: C null
    sweep: *sweep
    primary: {type: binary, risk_control: 0.15, risk_treated: 0.15}
    secondary: *secondary
    correlation: *correlation
