"""Tests of fit: those of RELEASE and U-CARE, of equal catchability, and of the user's own tables."""
