"""Lyapunov exponents, measured along orbits that carry a frame of tangent vectors."""
