"""The analyses beside a model list: JOLLY, log-linear models, planning, cross-validation and summaries."""
