# Simulated warblers: is the population growing? The truth is in warblers.yaml.
version: 1
data:
  path: warblers.inp
  groups: {sex: [Female, Male]}
  covariates: [weight]
  begin_time: 2011
  intervals: [1, 1, 1, 1, 1, 1, 1]
family: pradel-lambda
models:
  - {Phi: ~sex, p: ~1, Lambda: [~1, ~Time, ~time]}
