# Times to an event in randomized clusters.
clusters: [14]
replicates: 3
estimands: [hazard_ratio, risk_difference]
estimators: [saturated, guarded]
guarded: {one_sided_error: 0.04}
bootstrap: {draws: 0}
scenarios:
  - primary: {type: time_to_event, median_control: 12, hazard_ratio: 0.7, shape: 1.2, shape_treated: 1.4, horizon: 10}
    secondary: [{type: continuous, effect: -0.4}, {type: continuous, effect: -0.3}]
    loadings: [0.6, 0.7, 0.6]
    accrual: 12
    follow_up: 12
    dropout_median: 60
    cluster_size: 8
    cluster_size_cv: 0.3
    icc: 0.05
