# A responder endpoint and its score.
n: [60]
replicates: 4
estimators: [saturated, guarded]
guarded: {model: surrogate}
scenarios:
  - primary: {type: binary, score: change, event: {at_most: -10}}
    secondary: [{name: change, type: continuous, mean_control: -4, sd: 10, effect: -4}]
  - primary: {type: binary, score: change, event: {below: -10}}
    secondary: &score [{name: change, type: continuous, sd: 10, effect: -4}]
  - {primary: {type: binary, score: change, event: {above: 2}}, secondary: *score}
  - {primary: {type: binary, score: change, event: {at_least: 0}}, secondary: *score}
