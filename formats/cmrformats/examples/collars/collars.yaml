# Known fates: radio-collared hares in the open and in woods (simulated)
#
# The data are simulated: 110 hares, some collared late, with a monthly S of 0.85 in the open and 0.95 in woods.
version: 1
data:
  path: collars.inp
  groups: {site: [open, wood]}
family: known-fate
models:
  - S: [~1, ~site, ~time]
