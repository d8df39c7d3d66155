"""Numbers that each resample learns, as expressions that are evaluated later."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable

from ..._checks import Array


class Learned:
    """`function` of `arguments`, some of which are learned too: one value a resample.

    With no function it is an input, whose values are given to `evaluate`.
    """

    def __init__(
        self, function: Callable[..., Array] | None = None, *arguments: object
    ) -> None:
        self.function, self.arguments = function, arguments

    def __add__(self, other: Number) -> Number:
        return self if other == 0 else Learned(operator.add, self, other)

    def __mul__(self, other: Number) -> Number:
        if other == 0:
            return 0.0
        return self if other == 1 else Learned(operator.mul, self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Number:
        return Learned(operator.neg, self)

    def __sub__(self, other: Number) -> Number:
        return Learned(operator.sub, self, other)

    def __rsub__(self, other: float) -> Number:
        return Learned(operator.sub, other, self)

    def __truediv__(self, other: Number) -> Number:
        return Learned(operator.truediv, self, other)

    def __rtruediv__(self, other: float) -> Number:
        return Learned(operator.truediv, other, self)


Number = float | Learned


def evaluate(number: Number, known: dict[Learned, Array]) -> Array | float:
    """`known` holds the inputs' values, and gains whatever is worked out on the way."""
    if not isinstance(number, Learned):
        return number
    if number not in known:
        assert number.function is not None
        known[number] = number.function(
            *(evaluate(a, known) if isinstance(a, Learned) else a for a in number.arguments)
        )
    return known[number]


def needed_for(numbers: Iterable[object]) -> set[Learned]:
    """All the expressions, inputs among them, that these numbers depend on."""
    seen: set[Learned] = set()
    pending = list(numbers)
    while pending:
        if isinstance(number := pending.pop(), Learned) and number not in seen:
            seen.add(number)
            pending += number.arguments
    return seen
