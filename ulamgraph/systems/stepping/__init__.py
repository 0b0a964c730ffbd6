"""Compiles a map, or the integrator of a flow, into a loop that moves many points by one step."""
