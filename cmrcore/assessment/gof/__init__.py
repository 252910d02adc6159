"""Tests of fit: those of RELEASE and U-CARE, of equal catchability, and of the user's own tables."""

from cmrcore.assessment.gof.advice import overall_tests
from cmrcore.assessment.gof.components import Component
from cmrcore.assessment.gof.general_models import fit_of_model
from cmrcore.assessment.gof.overall import OverallFit, fit_test_notes, overall_fit, total_test
from cmrcore.assessment.gof.recaptures import binomial_terms, recapture_arrays
from cmrcore.assessment.gof.release import by_next_capture, release_components, replicate_sums
from cmrcore.assessment.gof.run import fit_tests, run_fit_tests
from cmrcore.assessment.gof.tables import component_tables

__all__ = [
    "Component",
    "OverallFit",
    "binomial_terms",
    "by_next_capture",
    "component_tables",
    "fit_of_model",
    "fit_test_notes",
    "fit_tests",
    "overall_fit",
    "overall_tests",
    "recapture_arrays",
    "release_components",
    "replicate_sums",
    "run_fit_tests",
    "total_test",
]
