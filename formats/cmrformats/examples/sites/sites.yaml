# Multistate: survival and movement among three sites (simulated)
# The truth for A, B and C: S is 0.8, 0.7 and 0.6; p is 0.6, 0.5 and 0.7; and they stay with 0.8, 0.8 and 0.7.
version: 1
data: {path: sites.inp, groups: 1, begin_time: 2021}
family: multistate
models:
  - S: [~stratum, ~1]
    p: ~stratum
    Psi: ["~-1 + stratum:tostratum", ~1]
chat: gof
