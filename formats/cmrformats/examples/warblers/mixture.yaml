# Simulated warblers: are some harder to catch? The truth is in warblers.yaml.
version: 1
data:
  path: warblers.inp
  groups: {sex: [Female, Male]}
  covariates: [weight]
  begin_time: 2011
  intervals: [1, 1, 1, 1, 1, 1, 1]
mixtures: 2
models:
  - {name: shy and bold, Phi: ~sex + weight, p: ~mixture}
