# Model selection in overdispersed data: 729 cases x 1,000 replicates (run it with `cmr study`)
#
# Anderson, Burnham and White (1994), Ecology 75: 1780-1793.
#
#     cmr study anderson1994.yaml -o results
version: 1
groups: {group: [control, treatment]}

vary:
  true_model:             # the last times at which the treatment affects survival and capture
    H0: {Phi_until: 0, p_until: 0}
    H2p: {Phi_until: 1, p_until: 2}
    H3phi: {Phi_until: 3, p_until: 3}
  clones: [1, 2, 4]       # the overdispersion, c
  survival: [0.5, 0.7, 0.9]
  capture: [0.4, 0.6, 0.8]
  releases: [50, 100, 300]
  occasions: [5, 10, 20]

design:
  effect: 0.15 * (group == "treatment") / 2^Time    # it halves on each later occasion
truth:
  Phi: survival - effect * (time <= Phi_until)
  p: capture - effect * (time <= p_until)

models:
  - sequence: treatment-control
chat: {method: gof, tables: all}
aicc: anderson1994

replicates: 1000
seed: 1
estimates: selected
pool_by: [true_model, clones]
