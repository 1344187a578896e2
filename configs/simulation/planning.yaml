# How many participants does each estimator need? Run `jointfx simulate configs/simulation/planning.yaml`.

n: [150, 250, 400, 600, 900]    # sizes to try; the answer is interpolated between them
target_power: 0.8
replicates: 1000
bootstrap: {draws: 200}
estimators: [saturated, guarded, super_learner, bic, sem]

scenarios:
  - name: as hoped              # the SEM holds
    primary: {type: continuous, effect: 0.25}
    secondary: &secondary [{type: continuous, effect: 0.35}, {type: continuous, effect: 0.30}]
    correlation: [[1, 0.35, 0.30], [0.35, 1, 0.42], [0.30, 0.42, 1]]

  - name: weaker ties           # the same effects, but the primary endpoint is half as correlated with the others
    primary: {type: continuous, effect: 0.25}
    secondary: *secondary
    correlation: [[1, 0.175, 0.15], [0.175, 1, 0.42], [0.15, 0.42, 1]]
