"""A map in four dimensions: two standard maps, coupled as in Froeschlé's model.

ulamgraph ingest --map examples/froeschle.py:step --bounds 0:1,0:1,0:1,0:1 \
    --periodic x,p,y,q --M 10 --steps 5e6
ulamgraph erdos --plot froeschle.png
"""

from math import pi, sin


def step(x, p, y, q, K=3.0, coupling=0.5):
    shared = coupling * sin(2 * pi * (x + y))
    p += (K * sin(2 * pi * x) + shared) / (2 * pi)
    q += (K * sin(2 * pi * y) + shared) / (2 * pi)
    return x + p, p, y + q, q
