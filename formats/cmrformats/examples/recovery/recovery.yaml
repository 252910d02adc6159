# Ring recoveries: ducks ringed as young and as adults, and the bag limit (simulated)
#
# The data are simulated, from logit S = 1.1 - 0.6 young - 0.1 bag and logit f = -3.4 + 0.45 young + 0.12 bag.
version: 1
data:
  path: ducks.inp
  groups: {ringed: [adult, young]}
  begin_time: 2011
  initial_age: ringed == "adult" # 1 for adults, and 0 for young
family: brownie
design:
  young: Age == 0
design_tables: [bag_limits.csv]
models:
  - S: [~young, ~young + bag, ~young + time]
    f: [~young, ~young + bag, ~young + time]
