"""Sampling errors for any analysis: it is repeated on variants of the network, one a group."""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from scipy import special

from ulamgraph import progress
from ulamgraph.analysis.chain import long_run_part
from ulamgraph.analysis.result import (
    ERROR_NOTE,
    Estimated,
    Measure,
    Rows,
    error_fields,
    error_hooks,
    make_rows,
)
from ulamgraph.arrays import Floats
from ulamgraph.errors import ConvergenceError, InputError
from ulamgraph.estimators.resampling.groups import Groups
from ulamgraph.estimators.resampling.recounting import groups_of
from ulamgraph.markov.eigen import leading
from ulamgraph.network import ImplicitNetwork, Network

Answer = TypeVar("Answer", bound=Estimated)

#: Blocks of time pass for independent if each lasts this many of the slowest timescale.
_TIMESCALES_A_BLOCK = 3
#: An answer that one group changes by more than this factor rests on that group's luck.
_LARGEST_CHANGE = 2
#: A series that spends less than this share in its largest component has not settled.
_LEAST_RECURRENT = 0.9
_SHORTAGES: WeakKeyDictionary[Groups, str | None] = WeakKeyDictionary()


def with_errors(
    network: Network | ImplicitNetwork,
    answer: Callable[[], Answer],
    of_variant: Callable[..., Answer],
) -> Answer:
    """``answer()`` with its errors. Whatever prevents them is raised before it is computed."""
    groups = groups_of(network) if isinstance(network, Network) else None
    result = answer()
    if groups is None or not isinstance(network, Network):
        exact = _filled(result, [], lambda value, *_: np.where(np.isfinite(value), 0, np.nan))[0]
        return _noted(exact, 0, "this network is exact, so it has no sampling error.")
    if groups not in _SHORTAGES:
        _SHORTAGES[groups] = _shortage(network, groups)
    shortage, variants = _SHORTAGES[groups], []
    try:
        with progress.task("Error bars", len(groups), "groups") as advance:
            for variant in () if shortage else groups.variants(network):
                variants.append(of_variant(variant, **error_hooks(result).variant_options))
                advance(1)
    except (InputError, ConvergenceError) as error:
        shortage = f"the answer rests on one {groups.what}, and fails without it ({error})"
    if shortage:
        unknown = _filled(result, [], lambda value, *_: np.full(len(value), np.nan))[0]
        return _noted(unknown, len(groups), f"the sample is too short to tell: {shortage}.")
    measure = _measure(groups)
    result, withheld = _filled(result, error_hooks(result).align(variants), measure)
    result = error_hooks(_noted(result, len(groups))).review(variants, measure)
    if not withheld:
        return result
    return _noted(
        result,
        len(groups),
        f"the sample is too short to tell for {' and '.join(withheld)}, which one {groups.what} "
        f"decides, or changes by more than a factor of {_LARGEST_CHANGE}.",
    )


def _noted(result: Answer, n_groups: int, *notes: str) -> Answer:
    more = (ERROR_NOTE + note for note in notes)
    return replace(result, error_groups=n_groups, notes=(*result.notes, *more))


def _measure(groups: Groups) -> Measure:
    # A variance from few groups is itself uncertain. Student's t widens the error until two of
    # them hold the truth as often as two true deviations would.
    widening = special.stdtrit(np.arange(groups.freedom + 1), special.ndtr(2)) / 2

    def measure(value: Floats, of_variants: Floats, is_signed: bool) -> Floats:
        with np.errstate(all="ignore"):
            unit = np.where(is_signed | (value == 0), 1, abs(value))  # Squares could overflow.
            scaled = value / unit, of_variants / unit
            error = widening[groups.freedom_of(*scaled)] * unit * np.sqrt(groups.variance(*scaled))
            is_steady = (abs(of_variants) <= _LARGEST_CHANGE * abs(value)) & (
                abs(value) <= _LARGEST_CHANGE * abs(of_variants)
            )
        return np.where(np.isfinite(error) & (is_signed | is_steady.all(axis=0)), error, np.nan)

    return measure


def _filled(
    result: Answer, variants: Sequence[Estimated], measure: Measure
) -> tuple[Answer, list[str]]:
    """With every error that it declares; and the finite values that got none, in words."""
    changes: dict[str, object] = {}
    withheld = []
    for name, source in error_fields(result).items():
        values = np.array([[getattr(own, source)] for own in (result, *variants)], float)
        [error] = measure(values[0], values[1:], False)
        changes[name] = None if np.isnan(error) else float(error)
        withheld += [source] if np.isnan(error) and np.isfinite(values[0, 0]) else []
    for field in fields(result):
        if not (estimates := field.metadata.get("estimates")):
            continue
        rows, theirs = getattr(result, field.name), [getattr(own, field.name) for own in variants]
        errors = {
            name: measure(
                rows[name], _matched(rows, theirs, name), name in field.metadata["signed"]
            )
            for name in estimates
        }
        is_unsure = np.any([np.isnan(e) & np.isfinite(rows[n]) for n, e in errors.items()], axis=0)
        columns = {}
        for name in rows.dtype.names:
            columns[name] = rows[name]
            if name in errors:
                columns[f"{name}_error"] = np.where(is_unsure, np.nan, errors[name])
        changes[field.name] = make_rows(**columns)
        if is_unsure.any():
            withheld.append(f"{is_unsure.sum():,} of the {len(rows):,} {field.name}")
    return replace(result, **changes), withheld  # type: ignore[arg-type]


def _matched(rows: Rows, theirs: Sequence[Rows], name: str) -> Floats:
    """Each variant's column, row for row by the first column; NaN where it has no such row."""
    key, found = (rows.dtype.names or ())[0], np.full((len(theirs), len(rows)), np.nan)
    for column, own in zip(found, theirs, strict=True):
        if np.array_equal(rows[key], own[key]):
            column[:] = own[name]
        else:
            _, here, there = np.intersect1d(rows[key], own[key], return_indices=True)
            column[here] = own[name][there]
    return found


def _shortage(network: Network, groups: Groups) -> str | None:
    """Why these groups can give no error at all, if so."""
    if not groups.freedom:
        return "it has too few transitions or cells to be cut into groups"
    if not groups.duration:
        return None
    try:
        part = long_run_part(network, min_share=1)
        values = [pair.value for pair in leading.eigenvalues(part.chain, 2).found]
        if len(values) > 1 and (values[1].imag or values[1].real < 0):
            count = min(6, len(part.nodes))
            values = [pair.value for pair in leading.eigenvalues(part.chain, count).found]
    except (InputError, ConvergenceError):
        return "its slowest timescale cannot be found, and so blocks of time cannot be trusted"
    visits = network.visits
    share = visits[part.nodes].sum() / visits.sum()
    if network.lost is None and share < _LEAST_RECURRENT:
        return f"{1 - share:.0%} of it is spent in parts that it never both enters and leaves"
    # An oscillation averages out within its period, however slowly it decays: hence |1 - λ|.
    slowest = max([1.0, *(1 / max(abs(1 - value), 1e-300) for value in values[1:])])
    if groups.duration >= _TIMESCALES_A_BLOCK * slowest:
        return None
    step = network.spec.step_time if network.spec else 1
    return (
        f"each of its {len(groups)} blocks of time lasts {groups.duration * step:.3g}, and needs "
        f"{_TIMESCALES_A_BLOCK} times the slowest timescale, which is about {slowest * step:.3g}"
    )
