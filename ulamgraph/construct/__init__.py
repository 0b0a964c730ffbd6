"""From a map or data to a Network, one method a file. ``plan`` decides; ``build`` computes."""
