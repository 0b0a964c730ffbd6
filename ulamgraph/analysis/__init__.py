"""Analyses turn a network into a small frozen result. None prints or touches the catalog."""
