"""Capture histories, their selection and summaries, and the results that come of them."""
