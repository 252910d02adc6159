# Simulated warblers: how many are there? The truth is in warblers.yaml.
#
# POPAN takes the birds to be equally easy to catch. These are not, so it finds too few.
version: 1
data:
  path: warblers.inp
  groups: {sex: [Female, Male]}
  covariates: [weight]
  begin_time: 2011
  intervals: [1, 1, 1, 1, 1, 1, 1]
family: popan
models:
  - Phi: [~1, ~sex]
    p: ~1
    pent: [~1, ~time]
