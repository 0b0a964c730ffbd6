"""Error bars for eigenvalues, which may swap ranks from one sample to the next.

The modulus, rate and timescale belong to a rank, whichever eigenvalue holds it, so their errors
must allow for a neighbour taking that rank. The real and imaginary parts would jump at a swap, so
for their errors each eigenvalue is matched to its counterpart in every resampled network.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ulamgraph.analysis.result import ERROR_NOTE, ErrorFormula, Rows

#: A match is rejected if it is this many times further away than is typical. This is a judgement.
_TOO_FAR = 6


def _upper_half_values(rows: Rows) -> NDArray[np.complex128]:
    """Return the eigenvalues in ``rows``, reflected into the upper half of the complex plane.

    A conjugate pair moves as one, and the end of a list may cut it in two, so the sign of the
    imaginary part must not affect the matching.
    """
    return rows["re"] + 1j * abs(rows["im"])


def match(rows: Rows, variants: Sequence[Rows]) -> list[Rows]:
    """Return each variant's table, with ``re`` and ``im`` reordered to match those of ``rows``.

    The matching minimises the sum of squared distances in the complex plane. The other columns stay
    in the order of rank.
    """
    from scipy.optimize import linear_sum_assignment

    values = _upper_half_values(rows)
    partners, moduli = np.full((2, len(variants), len(rows)), np.nan, complex)
    for partner, modulus, table in zip(partners, moduli, variants, strict=True):
        here, there = linear_sum_assignment(abs(values[:, None] - _upper_half_values(table)) ** 2)
        partner[here], modulus[: len(table)] = (
            _upper_half_values(table)[there],
            table["modulus"][: len(rows)],
        )
    distance = abs(partners - values)
    typical = np.maximum(np.median(distance, axis=0), abs(moduli - rows["modulus"]).max(axis=0))
    # A distant match means that the true counterpart fell off the end of the variant's list. Stand
    # in for it with our eigenvalue's phase, and the variant's modulus at the same rank.
    partners = np.where(
        distance > _TOO_FAR * typical, moduli * np.exp(1j * np.angle(values)), partners
    )
    matched = [table[: len(rows)].copy() for table in variants]
    for table, partner in zip(matched, partners, strict=True):
        table["re"] = partner.real[: len(table)]
        table["im"] = np.copysign(partner.imag.round(15), rows["im"])[: len(table)]
    return matched


def widen_errors(rows: Rows, variants: Sequence[Rows], formula: ErrorFormula) -> Rows:
    """Return ``rows`` with wider errors where a neighbouring eigenvalue may take over a rank.

    A well-determined eigenvalue can lie just above a noisy one, such as that of a sticky island.
    Leaving out one group moves them too little to cross, but a new sample often would. So the k-th
    timescale's interval of ± 2 errors is widened to reach the k-th largest of all upper bounds, and
    the k-th largest of all lower bounds. The errors of the rate and the modulus follow from that.
    """
    n, common = len(rows), min(map(len, variants))
    beyond = np.array([table["timescale"][n:common] for table in variants])
    with np.errstate(all="ignore"):
        centre = beyond.mean(axis=0)
        time = np.append(rows["timescale"], centre)
        error = np.append(rows["timescale_error"], formula(centre, beyond, False))
        ranks = 1 + np.flatnonzero(np.isfinite(error[1:]))  # λ0 is never overtaken.
        time, error = time[ranks], error[ranks]
        high, low = (np.sort(time + 2 * sign * error)[::-1] for sign in (1, -1))
        needed = np.maximum(high - time, time - low) / 2
        is_wider = (ranks < n) & (needed > error + 1e-6 * time)
        ranks, relative = ranks[is_wider], (needed / time)[is_wider]
    rows, to_widen = rows.copy(), rows[ranks]
    rows["timescale_error"][ranks] = relative * to_widen["timescale"]
    rows["gamma_error"][ranks] = relative * to_widen["gamma"]
    rows["modulus_error"][ranks] = relative * to_widen["gamma"] / 2 * to_widen["modulus"]
    rows.flags.writeable = False
    return rows


def swap_notes(rows: Rows) -> Iterator[str]:
    """Yield a note if two distinct eigenvalues have moduli that agree within their error bars."""
    values, error = _upper_half_values(rows), rows["modulus_error"]
    margin, gap = 2 * np.hypot(error[1:], error[:-1]), abs(np.diff(rows["modulus"]))
    if len(close := np.flatnonzero((gap < margin) & (abs(np.diff(values)) > 2 * margin))):
        more = f", and at {len(close) - 1} later place(s)," if len(close) > 1 else ""
        yield (
            f"{ERROR_NOTE}the moduli at ranks {close[0]} and {close[0] + 1}{more} agree within "
            "their errors, so another sample may swap those eigenvalues. re_error and im_error "
            "belong to the eigenvalue shown, and do not allow for a swap."
        )
