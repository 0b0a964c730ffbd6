"""A system or data, and a partition, to a Network. ``registry.py`` lists the ways."""
