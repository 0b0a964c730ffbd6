"""Marks a system that is not closed and chaotic, as a sweep meets them."""

from ulamgraph.analysis.lyapunov.lyapunov import ERRORS_FROM_ZERO, Lyapunov
from ulamgraph.store.run import Run

ESCAPES, PERIODIC, REGULAR, FAILED = "escapes", "periodic", "regular", "failed"


def status_of(run: Run, exponents: Lyapunov | None) -> str | None:
    """Return how a system differs from a closed chaotic one, or None if it does not.

    It is periodic if every exponent is negative, apart from a flow's own 0. It is regular if none
    is positive. Without exponents, it is periodic if no node of ``run`` has a choice of links.
    """
    if run.row["escapes"] or not run.n_links:
        return ESCAPES
    if exponents is None:
        return PERIODIC if run.n_links <= run.n_nodes else None
    values, margins = exponents.exponents["exponent"], exponents.exponents["error"]
    if values[0] > ERRORS_FROM_ZERO * margins[0]:
        return None
    n_neutral = int((values >= -ERRORS_FROM_ZERO * margins).sum())
    return PERIODIC if n_neutral <= bool(run.spec.tau) else REGULAR
