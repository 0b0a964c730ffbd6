"""Runs batches of counting: threads, Dask, checkpoints, interrupts and the refusal of cost."""
