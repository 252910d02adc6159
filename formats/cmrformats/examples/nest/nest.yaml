# Nest survival: the age of the nest and its cover (simulated)
#
# The data are simulated, from logit S = 2.4 + 0.05 NestAge + 1.2 cover. A nest hatches after 26 days,
# and is visited every 3 to 5 days once it is found.
version: 1
data:
  path: nests.csv
family: nest
models:
  - S: [~1, ~Time, ~cover, ~NestAge, ~NestAge + cover]
nesting_period: 26
