"""Results to Matplotlib figures. Nothing here uses pyplot, or changes its global state."""
