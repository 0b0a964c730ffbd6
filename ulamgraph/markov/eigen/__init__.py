"""Eigenvalues and singular values of a Markov chain, each with an estimate of its error."""
