"""Estimates a Network from a system or data, and a partition. ``registry.py`` lists methods."""
