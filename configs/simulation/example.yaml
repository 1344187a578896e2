# What does borrowing buy, and what does it risk? Run `jointfx simulate configs/simulation/example.yaml`.
# docs/reference/simulation-spec.md describes every key.

n: 250                      # participants in both arms together
allocation: 0.5             # the share treated
replicates: 500             # simulated trials for each scenario
bootstrap: {draws: 200}     # for each trial
estimators: [saturated, guarded, super_learner, bic, sem]
seed: 1

scenarios:
  # One factor explains the correlations and the effects, as the SEM assumes.
  - name: the SEM holds
    primary: {type: continuous}
    secondary: [{type: continuous}, {type: continuous}]
    loadings: [0.5, 0.7, 0.6]     # each endpoint's correlation with the factor, primary first
    gamma: 0.5                    # the effect on the factor, so 0.25, 0.35 and 0.30 SD on the endpoints

  # The same trial, if treatment does less for the primary endpoint than the secondary ones suggest.
  - name: the primary lags
    sweep: {share: [0, 0.5, 1]}   # any number in this scenario may be a formula of `share`
    primary: {type: continuous, effect: 0.25 * share}
    secondary:
      - {type: continuous, effect: 0.35}
      - {type: continuous, effect: 0.30}
    correlation: [[1, 0.35, 0.30], [0.35, 1, 0.42], [0.30, 0.42, 1]]    # within arm

  # Data as they come: in their own units, not normal, and incomplete.
  - name: untidy data
    primary: {name: pain, type: continuous, mean_control: 50, sd: 20}
    secondary:
      - {name: opioid, type: continuous, skewness: 2}
      - {name: sleep, type: continuous, t_df: 5}
    loadings: [0.5, 0.7, 0.6]
    gamma: -0.5
    missingness:                  # those who need more opioid are likelier to miss the pain score
      - {endpoint: pain, share: 0.2, depends_on: opioid, odds_ratio: 2}

missing: {method: impute, imputations: 5}     # how incomplete trials are analysed; or complete_case
