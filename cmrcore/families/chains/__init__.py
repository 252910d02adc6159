"""Families that are hidden Markov chains: each declares its matrices, and one compiled pass does the rest."""

from cmrcore.families.chains.declaration import REST, START, Arc, Chain, Chance, Step, matrix, rate
from cmrcore.families.chains.family import ChainFamily
from cmrcore.families.chains.walks import simulate

__all__ = ["REST", "START", "Arc", "Chain", "ChainFamily", "Chance", "Step", "matrix", "rate", "simulate"]
