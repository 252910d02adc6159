"""The analyses that are built on fits: fit tests, covariate tests, Jolly-Seber estimates and planning."""
