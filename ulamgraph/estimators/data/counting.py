"""Counts a user's data, accounts for its rows, and warns of whatever looks wrong with it."""

from collections import Counter

from ulamgraph.data.pairs import check_pairing
from ulamgraph.data.source import DataSource
from ulamgraph.data.timing import times
from ulamgraph.data.timing.time_step import how_to_interpolate
from ulamgraph.errors import InputError
from ulamgraph.estimators.data.account import Account, Audit
from ulamgraph.estimators.data.long_steps import LongSteps
from ulamgraph.estimators.data.misreadings import report_misreading
from ulamgraph.estimators.data.transitions import TransitionCounter, counted_rows, periods_of_axes
from ulamgraph.network import Network
from ulamgraph.partitions.base import Partition
from ulamgraph.phrasing import option
from ulamgraph.progress import log

#: A warning suggests interpolation if more than this fraction of the steps is dropped. The
#: threshold is a judgement.
_MOST_DROPPED = 0.05


def count(data: DataSource, partition: Partition) -> tuple[Network, Account]:
    """Count the data's transitions on ``partition``, and log its account and any warnings.

    A step from a cell to a point in no cell is an escape. Raises InputError if there is no
    transition.
    """
    has_steps = not (data.labels or data.is_recount)
    audit = Audit(data, LongSteps(data, periods_of_axes(data, partition)) if has_steps else None)
    counter = TransitionCounter(data, partition)
    network = counter.network(counted_rows(data, s, partition, audit) for s in data.streams)
    seen, n_transitions = counter.seen, int(network.visits.sum())
    beyond = "bounds" if partition.cell_names([]) is None else "regions"
    account = audit.account(
        seen["points"] - seen["missing"], seen["outside"], n_transitions, beyond
    )
    for line in () if data.is_recount else str(account).splitlines():
        log.info("%s", line)
    _report_outside(network)
    _require_transitions(data, network, seen, beyond)
    if audit.long_steps:
        report_misreading(audit.long_steps)
        if data.pairs:
            check_pairing(data.streams)
    _report_dropped(data, seen["dropped"], n_transitions)
    is_chosen = data.labels or network.names is not None or partition.n_cells == 1
    if not is_chosen and network.visits.max() > 0.95 * n_transitions > 50:
        log.warning("Nearly all points lie in one cell; does an outlier stretch the bounds?")
    _report_unused_points(seen, beyond)
    return network, account


def _report_dropped(data: DataSource, n_dropped: int, n_counted: int) -> None:
    """Suggest interpolation if uneven sampling caused many steps to be dropped."""
    if (
        data.sampling
        and _may_interpolate(data)
        and n_dropped > _MOST_DROPPED * (n_dropped + n_counted)
    ):
        log.warning(
            "%s of %s steps are dropped, because they cross a gap or have no row %s later; %s "
            "would recover all but those that cross a long gap.",
            f"{n_dropped:,}",
            f"{n_dropped + n_counted:,}",
            times.step_text(data.lag * data.sampling.step, data.streams[0].is_date),
            how_to_interpolate(),
        )


def _may_interpolate(data: DataSource) -> bool:
    """Return whether interpolation is possible for this data, and is not yet in use."""
    return data.is_timed and not (data.labels or data.interpolate)


def _require_transitions(
    data: DataSource, network: Network, seen: Counter[str], beyond: str
) -> None:
    """Raise InputError, with the likely cause, if no transition was counted.

    ``seen`` is the counter's record of points, and ``beyond`` is "bounds" or "regions".
    """
    if seen["outside"] + seen["missing"] == seen["points"]:
        advice = "widen them" if beyond == "bounds" else "check them, and the order of the axes"
        raise InputError(
            f"None of the {seen['points']:,} points lies within the {beyond}; {advice}."
        )
    if not network.visits.any():
        cause = "Every pair lacks a value or starts outside the bounds"
        if not data.pairs:
            cause = f"The lag of {data.lag:,} is longer than every track's unbroken stretches"
        advice = "check the lag, the time step and the data"
        if seen["dropped"] and _may_interpolate(data):
            advice += f", or give {how_to_interpolate()}"
        raise InputError(f"{cause}, so there is no transition; {advice}.")


def _report_unused_points(seen: Counter[str], beyond: str) -> None:
    """Warn of the points that had a missing value, or lay outside the "bounds" or "regions"."""
    missing, outside = (f"{seen[kind]:,} of {seen['points']:,}" for kind in ("missing", "outside"))
    if seen["missing"]:
        log.warning("%s points have a missing value; no transition crosses them.", missing)
    if seen["outside"]:
        log.warning(
            "%s points lie outside the %s; a step out to one is an escape, unless %s is given.",
            outside,
            beyond,
            option("outside"),
        )


def _report_outside(network: Network) -> None:
    """Log how many steps enter, stay in and leave the outside state, if the cells have one."""
    if network.grid is None or network.grid.outside is None:
        return
    if network.cells[-1] != network.grid.outside:
        log.info("No point lies beyond the cells, so outside is not a node.")
        return
    column, row = network.links[:, [-1]].toarray().ravel(), network.links[[-1]].toarray().ravel()
    leaving, returning = int(column[:-1].sum()), int(row[:-1].sum())
    if network.n_nodes == 1:
        log.warning("Every point lies outside the cells; check them, and the order of the axes.")
    elif leaving and not returning:
        log.warning(
            "%s steps lead outside and none returns, so that state holds orbits for ever. To "
            "count them as escapes, leave the outside state out.",
            f"{leaving:,}",
        )
    else:
        counts = (f"{n:,}" for n in (leaving, row[-1], returning))
        log.info("%s steps lead outside, %s stay there and %s return.", *counts)
