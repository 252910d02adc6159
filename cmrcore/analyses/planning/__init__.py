"""Planning a study: simulation, power, and Monte Carlo studies."""
