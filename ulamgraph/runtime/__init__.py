"""Runs the counting of transitions, with threads or Dask, checkpoints and checks of cost."""
