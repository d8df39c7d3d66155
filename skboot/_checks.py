"""Checks of scalar arguments, with errors that name a way out."""

from collections.abc import Collection, Iterable
from difflib import SequenceMatcher
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

ALTERNATIVES = ("two-sided", "less", "greater")


def is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        options = ", ".join(f'"{choice}"' for choice in choices)
        raise ValueError(f"{name}={value!r} is not known. Pass one of {options}.")
    return value


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name}={value!r} is not allowed. Pass True or False.")
    return bool(value)


def check_integer(name: str, value: Any, least: int, *, auto: bool = False) -> int:
    if not is_integer(value) or value < least:
        raise ValueError(
            f"{name}={value!r} is not allowed. Pass an integer of at least {least}"
            + (', or "auto".' if auto else ".")
        )
    return int(value)


def check_between(
    name: str, value: Any, low: float, high: float, *, closed: bool = False
) -> float:
    """Check that low < value < high, or low <= value <= high if `closed`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if low < number < high or (closed and number in (low, high)):
            return number
    span = f"from {low:g} to {high:g}" if closed else f"between {low:g} and {high:g}"
    if high == np.inf:
        span = f"of at least {low:g}" if closed else f"above {low:g}"
    percent = high <= 1 and isinstance(value, (int, float)) and 1 < value < 100 * high
    hint = f", such as {value / 100:g} for {value:g}%" if percent else ""
    raise ValueError(f"{name}={value!r} is not allowed. Pass a number {span}{hint}.")


def check_each(name: str, values: Any, count: int, what: str) -> Array:
    """One number for each of `count` things, from that many or from one for all."""
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if numbers.shape not in ((), (count,)) or np.isnan(numbers).any():
        raise ValueError(
            f"{name}={values!r} does not fit the {count} {what}(s). Pass one number, or "
            f"one for each {what}."
        )
    return np.broadcast_to(numbers, count)


def check_level(level: Any) -> float:
    return check_between("confidence_level", level, 0, 1)


def listing(names: Iterable[Any], most: int = 4) -> str:
    """The first few names, for a message."""
    quoted = [repr(str(name)) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def unknown_name(kind: str, name: Any, known: Iterable[Any]) -> ValueError:
    """An error that lists the known names which are most like it."""
    names = [str(each) for each in known]
    wanted = str(name).lower()
    likeness = {
        each: SequenceMatcher(None, wanted, each.lower()).ratio() + (wanted in each.lower())
        for each in names
    }
    near = [
        each for each in sorted(names, key=lambda n: -likeness[n]) if likeness[each] > 0.6
    ]
    hint = (
        f"Did you mean {listing(near[:5], 5)}?"
        if near
        else f"Pass one of {listing(names, 8)}."
    )
    return ValueError(f"There is no {kind} {name!r}. {hint}")
