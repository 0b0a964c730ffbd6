"""Chains with rare events: the time that each question takes at full relative accuracy."""

from benchmarks.measure import apart, command, report, timed

SIDE = 300
QUESTIONS = {
    "stationary": {},
    "hitting": {"target": SIDE * SIDE // 2 + SIDE // 2},
    "committor": {"source": 44 * SIDE + 150, "target": 255 * SIDE + 150},
    "spectrum": {},
    "sets": {},
    "pagerank": {"damping": 0.9999},
}


def two_wells(swirl, escape):
    """A Metropolis walk over a barrier of e^-60, with a swirl round the centre and a leaky rim."""
    import numpy as np
    from scipy import sparse

    import ulamgraph as ug

    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-1, 1, SIDE)] * 2, indexing="ij"))
    energy, node = 60 * (2 * x * x - 1) ** 2 + x + 20 * y * y, np.arange(SIDE**2).reshape(SIDE, -1)
    moves = sparse.csr_array((SIDE**2, SIDE**2))
    for low, high, push in (node[:-1], node[1:], y), (node[:, :-1], node[:, 1:], -x):
        for start, end, sign in (low.ravel(), high.ravel(), 1), (high.ravel(), low.ravel(), -1):
            rate = 0.15 * np.exp(np.minimum(energy[start] - energy[end], 0))
            rate *= 1 + swirl * sign * push[start]
            moves += sparse.csr_array((rate, (start, end)), moves.shape)
    lost = escape * (abs(x) == 1)
    links = sparse.csr_array(moves + sparse.diags_array(1 - moves.sum(axis=1) - lost))
    return ug.Network(None, node.ravel(), links, lost if escape else None)


def _ask(question, swirl, escape):
    import ulamgraph as ug

    taken = timed(getattr(ug, question), two_wells(swirl, escape), **QUESTIONS[question])
    assert not any("certain" in note or "reliable" in note for note in taken.value.notes)
    return taken._replace(value=None)


def run(folder):
    for name, chain in {"reversible": (0, 0), "swirling": (0.05, 0), "open": (0.05, 0.1)}.items():
        taken = {question: apart(_ask, question, *chain) for question in QUESTIONS}
        report(
            f"Two wells on {SIDE}×{SIDE} cells, {name}",
            ", ".join(f"`{question}` {own.seconds:.2g} s" for question, own in taken.items()),
            gigabytes=max(own.gigabytes for own in taken.values()),
        )
    rows = (f"{i},{min(i + 1, 1999)}\n" * 10 + f"{i},{max(i - 1, 0)}\n" * 11 for i in range(2000))
    (folder / "slope.csv").write_text("".join(rows))
    command(f"ingest {folder}/slope.csv --pairs --labels", folder)
    start_up, density = command("show", folder), command("stationary", folder)
    report(
        "`stationary`, a slope of 2000 states",
        f"{density.seconds:.2g} s",
        f"`show`: {start_up.seconds:.2g} s",
    )
