"""Systems written with a state vector, beside the same systems with an argument for each axis."""

import math

import numpy as np

from benchmarks.measure import against, apart, report, timed


def lorenz(x, y, z, rho=28.0):
    return 10 * (y - x), x * (rho - z) - y, x * y - 8 / 3 * z


def lorenz_for_solve_ivp(t, state, rho=28.0):
    x, y, z = state
    return [10 * (y - x), x * (rho - z) - y, x * y - 8 / 3 * z]


def lorenz_for_odeint(u, t, rho=28.0):
    return np.array([10 * (u[1] - u[0]), u[0] * (rho - u[2]) - u[1], u[0] * u[1] - 8 / 3 * u[2]])


def kicked(x, p, K=7.0):
    p = p + K / (2 * math.pi) * math.sin(2 * math.pi * x)
    return x + p, p


def kicked_vector(u, K=7.0):
    image = u.copy()
    image[1] += K / (2 * np.pi) * np.sin(2 * np.pi * u[0])
    image[0] += image[1]
    return image


FLOW = {"bounds": [(-25, 25), (-30, 30), (0, 55)], "tau": 0.1, "M": 32, "steps": 2 * 10**7}
MAP = {"bounds": [(0, 1)] * 2, "periodic": [0, 1], "M": 100, "steps": 4 * 10**8}
RACES = {
    "Lorenz as `f(t, y)`": ("flow", lorenz_for_solve_ivp, lorenz, FLOW),
    "Lorenz as `f(y, t)`": ("flow", lorenz_for_odeint, lorenz, FLOW),
    "The standard map as `f(u)`": ("system", kicked_vector, kicked, MAP),
}


def race(name):
    """Return the best of three builds in each form. The first of the three also compiles."""
    import ulamgraph as ug

    kind, *functions, options = RACES[name]

    def build(function):
        return ug.build(**{kind: function}, **options, threads=1)

    return [timed(build, function, repeats=3).seconds for function in functions]


def run(folder):
    for name in RACES:
        vector, scalar = apart(race, name)
        verdict = against(vector / scalar, 1.5, at_least=False)
        report(name, f"{vector:.3g} s", f"scalar arguments: {scalar:.3g} s", verdict)
