# Simulated warblers: whole histories, two sexes and a covariate, for trying most methods
#
# Of 500 females and 500 males, 30% were there in 2011 and 10% arrived in each later year.
# logit(Phi) = 0.7 + 0.4 for males + 0.5 (weight - 12). Half the birds have p = 0.4, and half 0.85.
#
# This file asks whether heavy birds survive better. With the same data, try also:
#   cmr gof warblers.yaml      TEST 2 and TEST 3
#   cmr jolly warblers.yaml    Jolly-Seber estimates
#   cmr fit mixture.yaml       shy and bold birds
#   cmr fit abundance.yaml     POPAN
#   cmr fit growth.yaml        Pradel
version: 1
data:
  path: warblers.inp
  groups: {sex: [Female, Male]}
  covariates: [weight]
  begin_time: 2011
  intervals: [1, 1, 1, 1, 1, 1, 1]
models:
  - Phi: [~1, ~sex, ~weight, ~sex + weight]
    p: [~1, ~time]
tests:
  - {name: weight, type: lrt, reduced: Phi(~sex)p(~1), general: Phi(~sex+weight)p(~1)}
