"""Tests of the fit of the time-dependent model to each group: those of RELEASE and U-CARE."""

from cmrcore.analyses.gof.run import fit_test_notes, fit_tests, total_test

__all__ = ["fit_test_notes", "fit_tests", "total_test"]
