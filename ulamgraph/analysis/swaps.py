"""Eigenvalues that change places from one sample to the next.

The modulus at a rank varies smoothly whichever eigenvalue holds that rank, and so do the rate and
the timescale. The real and imaginary parts jump at a swap, so for them each eigenvalue is followed.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ulamgraph.analysis.result import ERROR_NOTE, Rows

#: A partner this many times further off than is usual is another eigenvalue.
_TOO_FAR = 6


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
