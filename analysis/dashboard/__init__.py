"""The web dashboard of a run."""
