"""A flow as a map: the Lorenz system, advanced by a fixed time in Runge-Kutta steps.

ulamgraph ingest --map examples/lorenz.py:step --bounds -22:22,-30:30,0:52 --M 32 --steps 2e6
ulamgraph sets --count 2 --plot lorenz.png
"""


def velocity(x, y, z, rho):
    return 10 * (y - x), x * (rho - z) - y, x * y - 8 / 3 * z


def step(x, y, z, rho=28.0, duration=0.2, substeps: int = 10):
    h = duration / substeps
    for _ in range(substeps):
        ax, ay, az = velocity(x, y, z, rho)
        bx, by, bz = velocity(x + h / 2 * ax, y + h / 2 * ay, z + h / 2 * az, rho)
        cx, cy, cz = velocity(x + h / 2 * bx, y + h / 2 * by, z + h / 2 * bz, rho)
        dx, dy, dz = velocity(x + h * cx, y + h * cy, z + h * cz, rho)
        x += h / 6 * (ax + 2 * bx + 2 * cx + dx)
        y += h / 6 * (ay + 2 * by + 2 * cy + dy)
        z += h / 6 * (az + 2 * bz + 2 * cz + dz)
    return x, y, z
