"""Cormack's (1989) log-linear models of an open population: POPAN's TEST paragraph."""
