"""Programs that answer RMark's calls to `mark` and to RELEASE, and the launchers that start them."""
