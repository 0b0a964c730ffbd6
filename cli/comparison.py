"""A comparison as people read it: the sizes, each system's laws side by side, and a sentence."""

import shutil
import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from ulamgraph.cli import output
from ulamgraph.phrasing import with_error

if TYPE_CHECKING:
    from ulamgraph.store.catalog.transactions import Row
    from ulamgraph.study.compare import Comparison

_HEADINGS = {
    "M": "M",
    "system": "system",
    "n_nodes": "nodes\nN_d",
    "erdos_mean": "mean\ndistance\nN_E",
    "erdos_max": "largest\ndistance",
    "links_max": "most\nlinks",
    "weight_exponent": "weight\nexponent",
    "gamma_1": "decay\nrate\nγ1",
    "gamma_theory": "γ1 of\ndiffusion",
    "seeds": "seeds",
}
#: A line of the table of laws: its quantity, its own label beneath that, and one system's entry.
_Entry = tuple[str, str, str | None]


def show(result: "Comparison", with_sizes: bool) -> None:
    from ulamgraph.study.contrast import contrast

    width = shutil.get_terminal_size().columns
    if with_sizes:
        _show_sizes(result.rows)
        print()
    if result.fits:
        print("\n".join(_side_by_side(result.fits, width)))
    else:
        print("A fit needs two sizes or more; ingest others, or add --min-M.\n")
    if sentence := contrast(result.rows):
        print(textwrap.fill(output.printable(sentence), width, break_on_hyphens=False))


def _show_sizes(rows: Sequence["Row"]) -> None:
    def entry(row: "Row", name: str) -> object:
        if name == "seeds":
            return row["n_runs"] if row["n_runs"] > 1 else None
        if not isinstance(value := row[name], float):
            return value
        text = with_error(value, row.get(f"{name}_error"))
        return text if "±" in text else float(text)

    shown = [{heading: entry(row, name) for name, heading in _HEADINGS.items()} for row in rows]
    output.show(shown, output.Format.table, list(_HEADINGS.values()))


def _entries(fits: dict[str, "Row"]) -> Iterator[_Entry]:
    """The same lines for every system, with None for what this one lacks."""

    def field(law: str, name: str) -> float | None:
        return fits[law][name] if law in fits else None

    def formula(law: str) -> str | None:
        if law not in fits:
            return None
        text = fits[law]["formula"].replace("gamma_1", "γ1")
        return text.replace(" +", " + ").replace(" -", " - ").replace("= - ", "= -")

    def fitted(law: str) -> str | None:
        value = field(law, "value")
        return None if value is None else with_error(value, field(law, "error"))

    def beside(law: str, name: str) -> str | None:
        value, expected = field(law, "value"), field(law, name)
        if value is None or not expected:
            return None
        return f"{expected:.4g}; fit is {value / expected:.2f}× that"

    def span(law: str, of: str) -> str | None:
        low, high = field(law, "fit_low"), field(law, "fit_high")
        return None if low is None else f"{of} from {low:,} to {high:,}"

    def either_law(title: str, prefix: str) -> Iterator[_Entry]:
        log, power = f"{prefix}_log", f"{prefix}_power"
        yield title, "as a logarithm", formula(log)
        yield title, "  its slope", fitted(log)
        yield title, "  1/h, measured", beside(log, "expected")
        yield title, "  1/h, in theory", beside(log, "theory")
        yield title, "as a power", formula(power)
        yield title, "  its exponent", fitted(power)
        better = "the logarithm" if field(log, "best") else field(power, "best") and "the power"
        yield title, "which fits better", str(better) if better else None
        yield title, "fitted for", span(log, "N_d")

    yield from either_law("Mean distance from the hub", "erdos")
    title = "Nodes N_f at distance N_E, at the finest size"
    yield title, "as an exponential", formula("growth")
    yield title, "  its rate", fitted("growth")
    yield title, "  h, measured", beside("growth", "expected")
    yield title, "  h, in theory", beside("growth", "theory")
    yield title, "fitted for", span("growth", "N_E")
    title = "Relaxation time"
    yield from either_law(title, "gap")
    yield title, "at large M", fitted("gap_limit") and f"γ1 = {fitted('gap_limit')}"
    yield title, "  for diffusion", beside("gap_limit", "theory")
    h = next((with_error(fit["h"], fit["h_error"]) for fit in fits.values() if fit["h"]), None)
    yield "Entropy, from the Lyapunov exponents", "for one step", h and f"h = {h}"


def _side_by_side(fits: Sequence["Row"], width: int) -> Iterator[str]:
    """A column for each system, in as many tables as the terminal's width asks for."""
    by_system: dict[str, dict[str, Row]] = {}
    for fit in fits:
        by_system.setdefault(output.cell(fit["system"]), {})[fit["law"]] = fit
    columns = {system: list(_entries(own)) for system, own in by_system.items()}
    labels = [(title, label) for title, label, _ in next(iter(columns.values()))]
    margin = 2 + max(len(label) for _, label in labels)
    size = max(len(text or "") for own in columns.values() for _, _, text in own)
    size = max(size, *map(len, columns))
    abreast, systems = max((width - margin) // (size + 2), 1), list(columns)

    def line(label: str, texts: Sequence[str]) -> str:
        return "  ".join([label.ljust(margin), *(text.ljust(size) for text in texts)]).rstrip()

    for first in range(0, len(systems), abreast):
        some, last_title = systems[first : first + abreast], None
        yield line("", some)
        yield line("", ["-" * size] * len(some))
        for number, (title, label) in enumerate(labels):
            if any(texts := [columns[system][number][2] for system in some]):
                if title != last_title:
                    yield (last_title := title)
                yield line(f"  {label}", [text or "-" for text in texts])
        yield ""
