# Recaptures with recoveries: do male geese die sooner, or leave? (simulated)
#
# The data are simulated, with S = 0.8, p = 0.6 and r = 0.25. Fidelity F is 0.95 in females and 0.75 in males.
version: 1
data:
  path: geese.inp
  groups: {sex: [Female, Male]}
  begin_time: 2015
family: burnham
models:
  - {S: [~1, ~sex], F: [~1, ~sex]}
