"""Parses the text of options into numbers, points and boxes, without ``eval``.

A parser's argument ``name`` is the option's name, for error messages. Most parsers return None if
the text is None, which means that the option was not given.
"""

import cmath
import itertools
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from typing import TYPE_CHECKING, Any

from ulamgraph.errors import InputError

if TYPE_CHECKING:
    from ulamgraph.partitions.base import Partition

_DECIMAL = r"(?:\d[\d_]*\.?\d*|\.\d+)(?:e[+-]?\d+)?"
#: One term of a sum, such as "-2pi/3". Its groups are sign, factor, pi, plain value and divisor.
_TERM = re.compile(rf"([+-]?)(?:({_DECIMAL})?\*?(pi|π)|({_DECIMAL}))(?:/({_DECIMAL}))?")

#: The most systems in a sweep. At about a second each, they take hours.
_MOST_VALUES = 10_000
#: One value for each of some parameters of a system: a real or complex number, or a bool.
Setting = dict[str, Any]


def number(name: str, text: str) -> float:
    """Parse a decimal, the word ``golden``, or a sum of terms such as ``7+2pi`` or ``-pi/2``.

    A plain decimal remembers how many digits were typed, so that ``--K 13.28`` can select 7+2π.
    """
    from ulamgraph.store.selection import TypedFloat
    from ulamgraph.systems.builtin.standard import GOLDEN_K

    compact = re.sub(r"\s*([+*/-])\s*", r"\1", text.strip().lower())
    if compact == "golden":
        return GOLDEN_K
    total, position = 0.0, 0
    try:
        while (term := _TERM.match(compact, position)) and (position == 0 or term[1]):
            sign, factor, pi, value, divisor = term.groups()
            magnitude = float(factor or 1) * math.pi if pi else float(value)
            total += (-magnitude if sign == "-" else magnitude) / float(divisor or 1)
            position = term.end()
    except (ValueError, ZeroDivisionError):
        position = 0
    if not (0 < position == len(compact) and math.isfinite(total)):
        raise InputError(
            f"{name} must be a finite number, such as 7, 0.5 or 7+2pi, and not {text!r}."
        )
    return TypedFloat(compact) if re.fullmatch(rf"[+-]?{_DECIMAL}", compact) else total


def count(name: str, text: str | None) -> int | None:
    """Parse an optional whole number, such as ``1e9``, ``10^9``, ``2*10^9`` or ``1_000_000``."""
    return None if text is None else _whole_number(name, text)


def _whole_number(name: str, text: str) -> int:
    """Parse an integer, written out or as a power, or raise InputError for the option ``name``."""
    power = re.fullmatch(r"(?:([\d.]+)[*x])?(\d{1,3})(?:\^|\*\*)(\d{1,2})", text.strip())
    try:
        value = Decimal(power[1] or 1) * int(power[2]) ** int(power[3]) if power else Decimal(text)
        if value.adjusted() < 30 and value == value.to_integral_value():
            return int(value)
    except (InvalidOperation, OverflowError):
        pass
    raise InputError(f"{name} must be a whole number, such as 1000, 1e9 or 10^9, and not {text!r}.")


def counts(name: str, texts: Sequence[str] | None) -> list[int]:
    """Parse the whole numbers of an option that can be repeated, or separated by commas."""
    return [_whole_number(name, part) for text in texts or () for part in text.split(",")]


def size(text: str) -> int | list[int]:
    """Parse a grid size: ``400`` for every axis, or ``64x32`` for each axis in turn."""
    sizes = [_whole_number("M", part) for part in text.lower().split("x")]
    return sizes[0] if len(sizes) == 1 else sizes


def point(name: str, text: str | None) -> tuple[float, ...] | None:
    """Parse coordinates separated by commas, such as ``0.3,pi/2``."""
    return None if text is None else tuple(float(number(name, part)) for part in text.split(","))


def box(name: str, text: str | None) -> list[tuple[float, float]] | None:
    """Parse a (low, high) for each axis, from text such as ``0:1,-0.5:0.5``."""
    if text is None:
        return None
    ranges = [part.split(":") for part in text.split(",")]
    if any(len(ends) != 2 for ends in ranges):
        raise InputError(
            f"{name} needs LOW:HIGH for each axis, such as 0:1,-0.5:0.5, and not {text!r}."
        )
    return [(float(number(name, low)), float(number(name, high))) for low, high in ranges]


def region(
    name: str, text: str | None, partition: "Partition | None"
) -> list[tuple[float, float]] | tuple[float, ...] | str | None:
    """Parse names of the cells of ``partition``; else a box if there is a colon; else numbers.

    Names are returned as they were typed, and so is other text with letters, which the analysis
    checks against the run. A number that is typed in plain digits is returned as an integer, since
    it may be the number of a cell.
    """
    from ulamgraph.analysis.cell_lists import lists_names

    if text is None or lists_names(partition, text):
        return text
    try:
        if ":" in text:
            return box(name, text)
        parts = text.split(",")
        return tuple(int(p) if p.strip().isdecimal() else float(number(name, p)) for p in parts)
    except InputError:
        has_names = partition is not None and bool(partition.named_cells) and ":" not in text
        if text and (has_names or any(map(str.isalpha, text)) or not any(map(str.isdigit, text))):
            return text
        raise


def assignments(texts: Sequence[str] | None) -> list[tuple[str, str]]:
    """Split each ``NAME=VALUE`` of --param into its name and the text of its value."""
    pairs = [text.partition("=") for text in texts or ()]
    if wrong := next(("".join(pair) for pair in pairs if not (pair[0].strip() and pair[1])), None):
        raise InputError(f"--param needs NAME=VALUE, such as a=1.4, and not {wrong!r}.")
    return [(name.strip(), value) for name, _, value in pairs]


def parameter(name: str, text: str) -> float | complex | bool:
    """Parse the value of a system's parameter: a ``number``, ``0.3+0.1j``, true or false."""
    compact = re.sub(r"\s*([+-])\s*", r"\1", text.strip().lower())
    if compact in ("true", "false"):
        return compact == "true"
    with suppress(ValueError):
        if "j" in compact and cmath.isfinite(value := complex(compact)):
            return value
    try:
        return number(name, text)
    except InputError:
        raise InputError(
            f"{name} must be a finite number, such as 0.5, 7+2pi or 0.3+0.1j, or true or false, "
            f"and not {text!r}."
        ) from None


def settings(
    K: Sequence[str] | None, L: Sequence[str] | None, params: Sequence[str] | None
) -> list[Setting]:
    """Return every combination of the values of --K, --L and --param, as one dict for each.

    A value may be a range, LOW:HIGH:COUNT. A value that is given twice counts once.
    """
    # The inner key is the value's repr, which tells true from 1.
    values: dict[str, dict[str, object]] = {}
    for name, text, parse in [
        *(("K", text, number) for text in K or ()),
        *(("L", text, number) for text in L or ()),
        *((name, text, parameter) for name, text in assignments(params)),
    ]:
        for value in _range(name, text) if ":" in text else [parse(name, text)]:
            values.setdefault(name, {}).setdefault(repr(value), value)
    if (total := math.prod(map(len, values.values()))) > _MOST_VALUES:
        raise InputError(f"That makes {total:,} combinations, and {_MOST_VALUES:,} is the limit.")
    combinations = itertools.product(*(distinct.values() for distinct in values.values()))
    return [dict(zip(values, chosen, strict=True)) for chosen in combinations]


def _range(name: str, text: str) -> list[float]:
    """Parse LOW:HIGH:COUNT as so many evenly spaced values, with both ends included."""
    from ulamgraph.store.selection import exact_value

    if len(parts := text.split(":")) != 3:
        raise InputError(f"A range of {name} is LOW:HIGH:COUNT, such as 5:14:37, and not {text!r}.")
    low, high = (number(name, part) for part in parts[:2])
    if not 2 <= (n := _whole_number(f"The count of {name}'s range", parts[2])) <= _MOST_VALUES:
        raise InputError(f"A range of {name} takes 2 to {_MOST_VALUES:,} values, and not {n:,}.")
    if not low < high:
        fault = "empty" if low == high else "reversed"
        raise InputError(f"The range {text} of {name} is {fault}; LOW must be below HIGH.")
    # Rounding makes a value such as 3.6 the same number as if it were typed.
    places = 13 - math.floor(math.log10(max(abs(low), abs(high))))
    inner = [round(low + (high - low) * i / (n - 1), places) for i in range(1, n - 1)]
    return [exact_value(value + 0.0) for value in (low, *inner, high)]


def swept_names(sweep: Sequence[Setting]) -> list[str]:
    """Return the names of the parameters that take more than one value in a list of settings."""
    return [name for name in sweep[0] if len({repr(setting[name]) for setting in sweep}) > 1]


def names(text: str | None) -> list[str] | None:
    """Split a list of names at its commas."""
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]
