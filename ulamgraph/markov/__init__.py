"""Numerics on a sparse Markov matrix. Nothing here knows of cells, stores or results."""
