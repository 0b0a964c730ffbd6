"""Transition matrices that other tools have made."""
