"""Selects stored runs by id, map, size or parameter values."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

from ulamgraph.checks import finite, whole
from ulamgraph.errors import InputError
from ulamgraph.phrasing import either
from ulamgraph.progress import log
from ulamgraph.store.run import Run, is_wrong, of_last_ingest
from ulamgraph.systems.user.loading import read_source


class TypedFloat(float):
    """A number that remembers how many decimals it was typed with: 13.30 has two."""

    decimals: int

    def __new__(cls, text: str) -> "TypedFloat":
        number = super().__new__(cls, text)
        number.decimals = _count_decimals(text)
        return number


def exact_value(value: float) -> float:
    """Return ``value`` as a number that never stands for a stored one that rounds to it."""
    number = TypedFloat(repr(float(value)))
    number.decimals = 1  # Only a number typed with two or more is taken as rounded.
    return number


def _count_decimals(text: str) -> int:
    """Return how many decimal places a number is written with: 2 for "13.30"."""
    exponent = Decimal(text).as_tuple().exponent
    return -exponent if isinstance(exponent, int) else 0


def stored_value(name: str, value: float, stored: Sequence[float]) -> float:
    """Return the value of the parameter ``name`` that a user means by ``value``.

    If ``value`` has two or more decimals and one of the ``stored`` values rounds to it, return that
    one, so that K=13.28 finds 7+2π. Otherwise return ``value``. Raises InputError if several stored
    values round to it.
    """
    decimals = getattr(value, "decimals", None) or _count_decimals(repr(finite(name, value)))
    if value in stored or decimals < 2:
        return value
    near = sorted({other for other in stored if round(other, decimals) == value})
    if len(near) > 1:
        raise InputError(
            f"{name}={value:.{decimals}f} could mean "
            f"{' or '.join(map(repr, near))}; give more digits."
        )
    if near:
        log.info(
            "Taking %s=%.*f to mean the stored %s=%.10g.", name, decimals, value, name, near[0]
        )
    return near[0] if near else value


def matching(
    runs: Sequence[Run],
    map: str | None,
    M: int | Sequence[int] | None,
    params: Mapping[str, float],
    *,
    exact: bool = False,
) -> list[Run]:
    """Return the ``runs`` that have the given map, size and parameter values. None matches all.

    A single ``M`` is the size of the first axis, and a sequence is the whole shape. Unless
    ``exact``, a parameter also matches a stored value that rounds to it.
    """
    if map is not None:
        name = "step" if map.endswith(".py") else map.rpartition(".py:")[2]
        runs = [run for run in runs if run.spec.map in (name, f"user:{name}")]
        if name != map:  # Many files name their function `step`, so compare the source too.
            text = read_source(map)
            runs = [run for run in runs if run.spec.source == text]
    for key, value in params.items():
        stored = [run.spec.params[key] for run in runs if key in run.spec.params]
        value = value if exact else stored_value(key, value, stored)
        runs = [run for run in runs if run.spec.params.get(key) == value]
    if isinstance(M, Sequence) and not isinstance(M, str):
        shape = tuple(whole("M", size, 1) for size in M)
        return [run for run in runs if run.spec.grid and run.spec.grid.shape == shape]
    return [run for run in runs if M is None or whole("M", M, 1) == run.spec.M]


def by_prefix(run_ids: Sequence[str], prefix: str) -> str:
    """Return the one run id that starts with ``prefix``. Raise InputError if none or several do."""
    matches = sorted({run_id for run_id in run_ids if prefix and run_id.startswith(prefix.lower())})
    if not matches:
        listing = either("Store.runs()", "`ulamgraph runs`")
        raise InputError(f"There is no run {prefix!r}; {listing} lists them.")
    if len(matches) > 1:
        raise InputError(
            f"{prefix!r} could mean run {' or '.join(matches[:5])}; give more of the id."
        )
    return matches[0]


def default_run(runs: Sequence[Run], is_filtered: bool) -> Run:
    """Choose which of ``runs`` to use when the user gave no run id, and log the choice.

    The finest run wins. Ties go to the last ingest, and then to the newest run. If the user gave
    filters (``is_filtered``), the runs must all be of one system. Otherwise only the runs of the
    last ingest are candidates, or failing that the newest run.
    """
    if is_filtered:
        runs = [run for run in runs if not is_wrong(run)] or runs
    else:
        runs = of_last_ingest(runs) or runs[-1:]
    systems = sorted({f"{run.spec.map} {run.spec.params_text}".strip() for run in runs})
    if is_filtered and len(systems) > 1:
        raise InputError(
            f"That selects runs of {len(systems)} systems ({'; '.join(systems[:6])}); "
            "name the map and its parameters, or give a run id."
        )
    finest = max(run.spec.M or 0 for run in runs)
    tied = [run for run in runs if (run.spec.M or 0) == finest]
    chosen = (of_last_ingest(tied) or tied)[-1]
    tie_note = f", one of {len(tied)} at that size" if len(tied) > 1 else ""
    method = "" if chosen.spec.method == chosen.spec.map else f", {chosen.spec.method}"
    log.info("Using run %s (%s%s)%s.", chosen.run_id, chosen.spec.label, method, tie_note)
    return chosen
