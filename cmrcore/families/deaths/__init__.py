"""Families that estimate survival from deaths: each is a module here, beside what they have in common."""
