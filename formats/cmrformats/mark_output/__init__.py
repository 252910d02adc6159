"""What MARK and RELEASE write for RMark to read back: the listing, the covariance file and the fit tests."""

from functools import cache


@cache
def signature() -> str:
    """RMark takes the first word that is a number for the version of MARK, and wants 11.2 or more."""
    from importlib.metadata import version

    return f"Stand-in for MARK 11.2 by cmrcore {version('cmrcore')}. This is not Program MARK."
