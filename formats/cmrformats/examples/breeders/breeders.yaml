# Multievent: breeders and non-breeders, whose state is often not known (simulated)
# The truth for N and B: S is 0.75 and 0.88; p is 0.5 and 0.8; they change state with 0.4 and 0.15;
# and the state is told with 0.5 and 0.8. At first capture 0.6 are non-breeders.
version: 1
data: {path: breeders.inp, groups: 1, begin_time: 2021}
family: multievent
structure:
  states: [N, B, dead]
  events: ["0", N, B, U]
  initial: [pi, _, 0]
  transition:
    - [[S, 0, _], [0, S, _], [0, 0, 1]]
    - [[_, Psi, 0], [Psi, _, 0], [0, 0, 1]]
  observation:
    - columns: [missed, N, B]
      matrix: [[_, p, 0], [_, 0, p], [1, 0, 0]]
    - [[1, 0, 0, 0], [0, delta, 0, _], [0, 0, delta, _]]
models:
  - {S: [~stratum, ~1], Psi: ~stratum, p: ~stratum, delta: ~stratum}
