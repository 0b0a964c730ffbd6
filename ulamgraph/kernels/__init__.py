"""Numba building blocks: vectors, random numbers and counters."""
