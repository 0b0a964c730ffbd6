"""Writes a network as one self-contained HTML page. The JavaScript and CSS are in ``web/``."""
