"""Reads and writes graph-tool's binary ``.gt`` format as CSR arrays, without graph-tool.

A file is a header, each vertex's out-neighbours, and then the property maps. Every length is a
uint64. See "The gt file format" in graph-tool's documentation.
"""

MAGIC = "⛾ gt".encode()
#: The format's codes for what a property belongs to, which it calls the key type.
GRAPH, VERTEX, EDGE = 0, 1, 2

#: Value types 0 to 5 are these scalars; 7 to 12 are vectors of them.
SCALAR_TYPES = ("u1", "i2", "i4", "i8", "f8", "V16")
#: The codes of the remaining value types.
STRING, VECTOR_OF_STRINGS, PYTHON_OBJECT = 6, 13, 14


def index_width(n_vertices: int) -> int:
    """Return the number of bytes that a vertex index takes, in a graph of this size."""
    return next((width for width in (1, 2, 4) if n_vertices < 256**width), 8)
