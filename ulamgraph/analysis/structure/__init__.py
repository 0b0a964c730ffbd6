"""Analyses of the network as a graph: distances, degrees, weights, ranks and classes."""
