# Simulated mice: how many are there, if they learn to like the traps?
#
# The data are simulated: 200 mice on 6 nights, first caught with p = 0.25 and caught again with c = 0.4.
# The models are those of Otis, Burnham, White and Anderson (1978), Wildlife Monographs 62.
version: 1
data:
  path: mice.inp
  groups: 1
family: closed
models:
  - {name: M0, p: {formula: ~1, share: true}}
  - {name: Mt, p: {formula: ~time, share: true}}
  - {name: Mb, p: ~1, c: ~1}
  - {name: Mtb, p: {formula: ~time + c, share: true}}
ci: profile
