"""Honest data with long steps, and data that is misread, for the check of long steps."""

import numpy as np
from scipy.signal import lfilter


def _hops(random, n, rate, n_states):
    """States that change to another at the given rate, and at least once."""
    hops = (random.random(n) < rate) | (np.arange(n) == random.integers(1, n))
    return (hops * random.integers(1, n_states, n)).cumsum() % n_states


def _logistic(random, n):
    x = [random.uniform(0.1, 0.9)]
    for _ in range(n):
        x.append(3.8282 * x[-1] * (1 - x[-1]))  # It is intermittent.
    return {"x": x}


def _resting_and_flying(random, n):
    speed = np.where(_hops(random, n, 0.02, 8) == 0, 0.5, 0.003) * random.lognormal(0, 1, n)
    lon, lat = (random.normal(size=(2, n)) * speed).cumsum(axis=1)
    return {"lon": lon, "lat": lat}


def _states_beside_positions(random, n):
    state = _hops(random, n, 0.01, 3)
    return {"state": state, "x": state + random.normal(0, 0.01, n)}


#: Each takes a generator and a length, and returns the columns of one true track.
HONEST = {
    "random walk": lambda r, n: dict(zip("xy", r.normal(size=(2, n)).cumsum(axis=1), strict=True)),
    "hops with white noise": lambda r, n: {"x": _hops(r, n, 0.01, 2) + r.normal(0, 0.01, n)},
    "rare hops with red noise": lambda r, n: {
        "x": _hops(r, n, 6 / n, 4) + lfilter([0.005], [1, -0.9], r.normal(size=n))
    },
    "hops between exact levels": lambda r, n: {"x": 0.5 + _hops(r, n, 0.04, 5) ** 3},
    "states beside positions": _states_beside_positions,
    "diffusion with jumps": lambda r, n: {
        "x": (r.normal(0, 0.01, n) + (r.random(n) < 0.02) * r.normal(size=n)).cumsum()
    },
    "Lévy flight": lambda r, n: {"x": r.standard_t(1.5, n).cumsum()},
    "counts with bursts": lambda r, n: {"x": 0.5 * r.poisson(np.where(r.random(n) < 0.01, 80, 1))},
    "intermittent map": _logistic,
    "resting and flying": _resting_and_flying,
}


def tracks(random, lengths, spread=30.0, middle=100.0):
    """Random walks in the plane from scattered starts, each (points, 2)."""
    return [
        middle + random.uniform(-spread, spread, 2) + random.normal(0, 0.1, (n, 2)).cumsum(axis=0)
        for n in lengths
    ]


def _joined(random, lengths, names="xy", **options):
    return dict(zip(names, np.vstack(tracks(random, lengths, **options)).T, strict=True))


def _with_a_name(random):
    lengths = random.integers(20, 60, 12)
    return _joined(random, lengths) | {"storm": np.repeat(random.permutation(12), lengths)}


def _padded(random):
    paths = np.array(tracks(random, [50] * 6))
    for path in paths[1:]:
        path[random.integers(10, 45) :] = 0
    return paths


def _with_fills(random):
    columns = _joined(random, [300])
    columns["y"][random.choice(np.arange(1, 299), 5)] = -1
    return columns


def _over_the_date_line(random):
    x = 179 + 3 * np.sin(np.arange(400) / 15) + random.normal(0, 0.05, 400)
    return {"x": (x + 180) % 360 - 180, "y": random.normal(0, 0.1, 400).cumsum()}


#: Each takes a generator and returns data. Beside it are its options, and the advice that it needs.
MISREAD = {
    "a track column left out": (_with_a_name, {"columns": "x,y"}, "track='storm'"),
    "a track column as an axis": (_with_a_name, {}, "track='storm'"),
    "tracks of one length": (lambda r: _joined(r, [40] * 15), {}, "every 40 rows"),
    "a few tracks": (lambda r: _joined(r, r.integers(80, 200, 3)), {}, "track="),
    "tracks on the globe": (
        lambda r: _joined(r, r.integers(20, 60, 10), ("lon", "lat"), middle=20),
        {},
        "track=",
    ),
    "tracks from one start": (
        lambda r: _joined(r, r.integers(1500, 2500, 10), spread=0),
        {},
        "track=",
    ),
    "padding": (_padded, {}, "fill=0"),
    "a fill value": (_with_fills, {}, "fill=-1"),
    "the date line": (_over_the_date_line, {}, "date line"),
}
