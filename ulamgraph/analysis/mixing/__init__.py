"""Analyses of how densities evolve: spectra, stationary densities and slowly mixing sets."""
