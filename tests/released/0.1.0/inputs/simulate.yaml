# Planning, a sweep, missing values and every type of endpoint.
n: [50, 90]
allocation: 0.55
replicates: 3
target_power: 0.6
estimands: [mean_difference, risk_ratio]
estimators: [saturated, sem, super_learner]
missing: {method: impute, imputations: 2}
bootstrap: {draws: 40}
super_learner: {folds: 3, repeats: 2}
confidence: 0.9
seed: 5
save_replicates: true
save_trial: true
output: out
scenarios:
  - name: untidy
    sweep: {s: {from: 0, to: 1, step: 1}}
    primary: {name: pain, type: continuous, effect: 12 * s, mean_control: 50, sd: 20}
    secondary:
      - {name: opioid, type: continuous, skewness: 1}
      - {type: continuous, t_df: 5}
    loadings: [0.6, 0.7, 0.6]
    gamma: 0.8
    missingness: [{endpoint: pain, share: 0.15, arm: treated, depends_on: opioid, odds_ratio: 2}]
  - name: binary
    primary: {type: binary, risk_control: 0.3, risk_treated: 0.6}
    secondary:
      - {type: ordinal, probabilities: [0.3, 0.4, 0.3], effect: 0.5}
      - {type: continuous, effect: 0.5}
    correlation: [[1, 0.4, 0.4], [0.4, 1, 0.4], [0.4, 0.4, 1]]
