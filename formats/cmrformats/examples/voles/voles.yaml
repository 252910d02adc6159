# Simulated voles: a robust design with temporary emigration
#
# The data are simulated: 500 voles, no recruits, and 5 sessions of 3 nights with p = c = 0.45.
# Between sessions a vole survives with S = 0.8. It leaves the grid with 0.2, and stays away with 0.6.
version: 1
data:
  path: voles.inp
  groups: 1
  intervals: [0, 0, 1, 0, 0, 1, 0, 0, 1, 0, 0, 1, 0, 0]
family: robust
models:
  - name: Markovian
    p: {formula: ~1, share: true}
  - name: random
    GammaDoublePrime: {formula: ~1, share: true}
    p: {formula: ~1, share: true}
  - name: none
    GammaDoublePrime: {share: true, fixed: 0}
    p: {formula: ~1, share: true}
tests:
  - {name: memory, type: lrt, reduced: random, general: Markovian}
