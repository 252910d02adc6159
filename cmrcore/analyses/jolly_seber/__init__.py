"""The Jolly-Seber models of programs JOLLY and JOLLYAGE (Brownie, Hines and Nichols 1986)."""
