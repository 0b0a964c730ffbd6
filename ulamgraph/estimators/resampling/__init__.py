"""Counts a run again in independent groups, for error bars and for the test of a Markov chain."""
