"""Testing an environmental covariate against unexplained yearly variation (Lebreton et al. 2012)."""
