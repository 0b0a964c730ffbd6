"""Long doubles as each kind of processor writes them, encoded here in exact arithmetic."""

import math
import struct
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import ulamgraph as ug
from ulamgraph.gt import EDGE, MAGIC
from ulamgraph.gt.reader import open_graph


def parts(value, bits):
    exponent = math.frexp(value)[1] - 1
    return (exponent + 16383, int(value * Fraction(2) ** (bits - exponent))) if value else (0, 0)


def x87(value, padding=bytes(6)):
    exponent, mantissa = parts(value, 63)
    return struct.pack("<QH", mantissa, exponent) + padding


def quad(value):
    exponent, mantissa = parts(value, 112)
    return (exponent << 112 | mantissa % 2**112).to_bytes(16, "little")


def pair(value):
    return struct.pack("<dd", value, value - Fraction(float(value)))


def weights_of(encoded, order="<"):
    data = MAGIC + bytes([1, order == ">"]) + struct.pack(order + "QBQQ", 0, 1, 1, len(encoded))
    data += bytes(len(encoded)) + struct.pack(order + "QBQ6sB", 1, EDGE, 6, b"weight", 5)
    Path("long.gt").write_bytes(data + b"".join(encoded))
    with open_graph(Path("long.gt")) as file:
        return file.array(EDGE, "weight").tolist()


SAMPLES = [
    [Fraction(1, 4), Fraction(3, 4), Fraction(0)],
    [Fraction(1, 3), Fraction(2, 3)],
    [Fraction(1, 10**200), Fraction(7)],
    [Fraction(int(n), 999_983) for n in np.random.default_rng(0).integers(1, 10**7, 200)],
]


@pytest.mark.parametrize("encode", [x87, lambda v: x87(v, b"\x12\x34\x56\x7f\0\0"), quad])
@pytest.mark.parametrize("values", SAMPLES)
def test_either_format_is_read_on_any_machine(encode, values):
    assert weights_of([encode(value) for value in values]) == [float(value) for value in values]


@pytest.mark.parametrize(
    "encoded, order",
    [
        *(([pair(value) for value in values], "<") for values in SAMPLES),
        ([quad(Fraction(1))[::-1]], ">"),
        ([x87(Fraction(3), b"\0\0\0\0\xff\x3f")], "<"),  # As a quad, it is near 1.
        ([struct.pack("<QH6x", 1 << 63, 9000)], "<"),  # Far below the least double.
    ],
)
def test_a_doubtful_format_is_refused(encoded, order):
    with pytest.raises(ug.InputError, match="save that property as a double"):
        weights_of(encoded, order)


def test_graph_tools_own_long_doubles(gt, store):
    graph = gt.Graph()
    graph.add_edge_list([(0, 0), (0, 1), (1, 0)])
    graph.ep["weight"] = graph.new_ep("long double", vals=[0.1, 0.3, 5])
    graph.save("theirs.gt")
    assert store.ingest("theirs.gt").network.weights == pytest.approx([0.25, 0.75, 1], rel=1e-15)
