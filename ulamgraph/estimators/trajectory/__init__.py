"""The trajectory method, which counts the transitions along long orbits."""
