"""Cheaper models of a problem, on which a search finds the basin before it pays for the whole."""
