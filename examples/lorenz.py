"""A flow of your own: the Lorenz equations, cut into two almost-invariant sets.

ulamgraph ingest --flow examples/lorenz.py:velocity --tau 0.2 --bounds -22:22,-30:30,0:52 \
    --M 32 --steps 2e6
ulamgraph sets --count 2 --plot lorenz.png
"""


def velocity(x, y, z, sigma=10.0, rho=28.0, beta=8 / 3):
    return sigma * (y - x), x * (rho - z) - y, x * y - beta * z
