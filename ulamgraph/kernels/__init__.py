"""Plain Numba loops that count links, draw random numbers, and find the cell of a point."""
