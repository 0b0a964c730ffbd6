"""The only code that touches the internals of Numba and llvmlite. The rest uses plain Numba."""
