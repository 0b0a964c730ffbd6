"""Finds the run that a user means."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

from ulamgraph.checks import finite, whole
from ulamgraph.errors import InputError
from ulamgraph.phrasing import either
from ulamgraph.progress import log
from ulamgraph.store.run import Run, of_last_ingest
from ulamgraph.systems.user.custom import read_source


class Typed(float):
    """A number that remembers how many decimals it was typed with: 13.30 has two."""

    decimals: int

    def __new__(cls, text: str) -> "Typed":
        number = super().__new__(cls, text)
        number.decimals = _decimals(text)
        return number


def _decimals(text: str) -> int:
    exponent = Decimal(text).as_tuple().exponent
    return -exponent if isinstance(exponent, int) else 0


def stored_value(name: str, value: float, stored: Sequence[float]) -> float:
    """``value`` itself; or, given two or more decimals, the stored value that rounds to it."""
    decimals = getattr(value, "decimals", None) or _decimals(repr(finite(name, value)))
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
    """One ``M`` is the first axis's size, and several are the whole shape.

    Unless ``exact``, a parameter may be a stored value rounded.
    """
    if map is not None:
        name = "step" if map.endswith(".py") else map.rpartition(".py:")[2]
        runs = [run for run in runs if run.spec.map in (name, f"user:{name}")]
        if name != map:  # Many files call their function `step`.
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
    found = sorted({run_id for run_id in run_ids if prefix and run_id.startswith(prefix.lower())})
    if not found:
        listing = either("Store.runs()", "`ulamgraph runs`")
        raise InputError(f"There is no run {prefix!r}; {listing} lists them.")
    if len(found) > 1:
        raise InputError(
            f"{prefix!r} could mean run {' or '.join(found[:5])}; give more of the id."
        )
    return found[0]


def best(runs: Sequence[Run], is_filtered: bool) -> Run:
    """The finest of one system's runs. Among equals, the last ingest's, and then the newest."""
    if not is_filtered:
        runs = of_last_ingest(runs) or runs[-1:]
    systems = sorted({f"{run.spec.map} {run.spec.params_text}".strip() for run in runs})
    if is_filtered and len(systems) > 1:
        raise InputError(
            f"That selects runs of {len(systems)} systems ({'; '.join(systems[:6])}); "
            "name the map and its parameters, or give a run id."
        )
    finest = max(run.spec.M or 0 for run in runs)
    equals = [run for run in runs if (run.spec.M or 0) == finest]
    chosen = (of_last_ingest(equals) or equals)[-1]
    others = f", one of {len(equals)} at that size" if len(equals) > 1 else ""
    method = "" if chosen.spec.method == chosen.spec.map else f", {chosen.spec.method}"
    log.info("Using run %s (%s%s)%s.", chosen.run_id, chosen.spec.label, method, others)
    return chosen
