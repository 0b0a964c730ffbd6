"""Analyses of how orbits pass between regions: hitting times, committors and fluxes."""
