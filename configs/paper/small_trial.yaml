# Not in the paper: trials of the size of its application, with a rare event and two biomarkers.
# The risks and loadings are invented. The risk difference is the one that the paper's saturated estimator found.
n: 99
replicates: 1000
bootstrap: {draws: 200}
estimators: [saturated, sem, bic, super_learner, fic]
scenarios:
  - name: SEM holds
    primary: {type: binary, risk_control: 0.05}    # the factor takes it to 0.18 under treatment
    secondary: [{type: continuous}, {type: continuous}]
    loadings: &loadings [0.7, -0.8, -0.7]
    gamma: 1.042
  - name: nothing moves
    primary: {type: binary, risk_control: 0.05}
    secondary: [{type: continuous}, {type: continuous}]
    loadings: *loadings
    gamma: 0
  - name: only the biomarkers move
    primary: {type: binary, risk_control: 0.05, risk_treated: 0.05}
    secondary: [{type: continuous}, {type: continuous}]
    loadings: *loadings
    gamma: 1.042
