"""Eigenvalues that change places from one sample to the next.

The modulus, the rate and the timescale belong to a rank, whichever eigenvalue holds it, so their
errors allow for a neighbour taking that rank. The real and imaginary parts jump at a swap, so for
them each eigenvalue is followed.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ulamgraph.analysis.result import ERROR_NOTE, Measure, Rows

#: A partner this many times further off than is usual is another eigenvalue.
_TOO_FAR = 6
#: The variants of a network of few nodes are solved whole. So at no cost they also give the next
#: eigenvalues beyond the list, enough for a conjugate pair, which might overtake its last.
RIVALS = 2


def _upper(rows: Rows) -> NDArray[np.complex128]:
    """A conjugate pair moves as one, and the end of a list may cut it in two."""
    return rows["re"] + 1j * abs(rows["im"])


def followed(rows: Rows, variants: Sequence[Rows]) -> list[Rows]:
    """Each variant, with the ``re`` and ``im`` of the partner of each of ``rows``."""
    from scipy.optimize import linear_sum_assignment

    values = _upper(rows)
    partners, moduli = np.full((2, len(variants), len(rows)), np.nan, complex)
    for partner, modulus, own in zip(partners, moduli, variants, strict=True):
        here, there = linear_sum_assignment(abs(values[:, None] - _upper(own)) ** 2)
        partner[here], modulus[: len(own)] = _upper(own)[there], own["modulus"][: len(rows)]
    distance = abs(partners - values)
    usual = np.maximum(np.median(distance, axis=0), abs(moduli - rows["modulus"]).max(axis=0))
    # One that has slipped off the end of the list lies about where the last on it does.
    partners = np.where(
        distance > _TOO_FAR * usual, moduli * np.exp(1j * np.angle(values)), partners
    )
    changed = [own[: len(rows)].copy() for own in variants]
    for own, partner in zip(changed, partners, strict=True):
        own["re"] = partner.real[: len(own)]
        own["im"] = np.copysign(partner.imag.round(15), rows["im"])[: len(own)]
    return changed


def widened(rows: Rows, variants: Sequence[Rows], measure: Measure) -> Rows:
    """``rows``, which have their errors, with those widened where a neighbour may take the rank.

    A steady eigenvalue can lie just above an unsteady one, such as that of a sticky island. Leaving
    out a group moves them too little to cross, but another sample often would. So the k-th
    timescale is bounded by the k-th of all the upper bounds, and of all the lower ones.
    """
    n, common = len(rows), min(map(len, variants))
    beyond = np.array([own["timescale"][n:common] for own in variants])
    with np.errstate(all="ignore"):
        centre = beyond.mean(axis=0)
        time = np.append(rows["timescale"], centre)
        error = np.append(rows["timescale_error"], measure(centre, beyond, False))
        ranks = 1 + np.flatnonzero(np.isfinite(error[1:]))  # λ0 is never overtaken.
        time, error = time[ranks], error[ranks]
        high, low = (np.sort(time + 2 * sign * error)[::-1] for sign in (1, -1))
        needed = np.maximum(high - time, time - low) / 2
        is_wider = (ranks < n) & (needed > error + 1e-6 * time)
        ranks, relative = ranks[is_wider], (needed / time)[is_wider]
    rows, own = rows.copy(), rows[ranks]
    rows["timescale_error"][ranks] = relative * own["timescale"]
    rows["gamma_error"][ranks] = relative * own["gamma"]
    rows["modulus_error"][ranks] = relative * own["gamma"] / 2 * own["modulus"]
    rows.flags.writeable = False
    return rows


def notes(rows: Rows) -> Iterator[str]:
    """``rows`` have their errors."""
    values, error = _upper(rows), rows["modulus_error"]
    margin, gap = 2 * np.hypot(error[1:], error[:-1]), abs(np.diff(rows["modulus"]))
    if len(close := np.flatnonzero((gap < margin) & (abs(np.diff(values)) > 2 * margin))):
        more = f", and at {len(close) - 1} later place(s)," if len(close) > 1 else ""
        yield (
            f"{ERROR_NOTE}the moduli at ranks {close[0]} and {close[0] + 1}{more} agree within "
            "their errors, so another sample may swap those eigenvalues; re_error and im_error are "
            "those of the eigenvalue shown."
        )
