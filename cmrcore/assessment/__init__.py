"""How well models fit, and what explains the rest: the tests that a run of a model list can ask for."""
