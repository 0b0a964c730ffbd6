"""Draws results as Matplotlib figures, without using pyplot or changing its global state."""
