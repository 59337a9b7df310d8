"""Formulas as trees of NumPy's functions and of derivatives: their algebra, and their values."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._grids.operators import Operators

_ORDERS = {"lap": 2, "dx": 1, "dy": 1}


@dataclasses.dataclass(frozen=True)
class Expression:
    """Its `head` is a number, or a name, or what is done to its `parts`."""

    head: Any
    parts: tuple["Expression", ...] = ()

    @functools.cached_property
    def names(self) -> frozenset[str]:
        own = [self.head] if isinstance(self.head, str) and not self.parts else []
        return frozenset(own).union(*(part.names for part in self.parts))

    @functools.cached_property
    def order(self) -> int:
        """Of its highest derivative."""
        return max((part.order + _ORDERS.get(self.head, 0) for part in self.parts), default=0)

    @functools.cached_property
    def size(self) -> int:
        return 1 + sum(part.size for part in self.parts)

    @functools.cached_property
    def depth(self) -> int:
        return max((1 + part.depth for part in self.parts), default=0)


ZERO, ONE = Expression(0.0), Expression(1.0)


def apply(head: str, *parts: Expression) -> Expression:
    """With numbers worked out, and without terms that vanish."""
    first, last = parts[0], parts[-1]
    if not any(part.names for part in parts):
        with np.errstate(all="ignore"):
            found = 0 if head in _ORDERS else getattr(np, head)(*(part.head for part in parts))
        return Expression(float(found))
    if (head == "multiply" and ZERO in parts) or (head == "divide" and first == ZERO):
        return ZERO
    if (head, first) in (("add", ZERO), ("multiply", ONE)):
        return last
    if (head, last) in (("add", ZERO), ("subtract", ZERO), ("multiply", ONE)):
        return first
    return Expression(head, parts)


def without_derivatives(whole: Expression) -> Expression:
    """As it is on a uniform state."""
    if not whole.order or whole.head in _ORDERS:
        return ZERO if whole.order else whole
    return apply(whole.head, *[without_derivatives(part) for part in whole.parts])


def diffusivity(rate: Expression, component: str, constants: frozenset[str]) -> Expression | None:
    """D, if the rate is a constant D times the component's Laplacian, and terms without slopes."""

    def terms(whole: Expression, axes: str) -> dict[str, Expression]:
        """The factor of each derivative, by its axes. A term of any other kind is under "?"."""
        head, parts = whole.head, whole.parts
        if not axes and not whole.order:
            return {}
        if not parts:
            return {axes if head == component else "?": ONE}
        if head in ("dx", "dy"):
            return terms(parts[0], axes + head[1])
        if head == "lap" and not axes:
            return terms(parts[0], "xx") | terms(parts[0], "yy")
        if head in ("add", "subtract", "negative"):
            each = [terms(part, axes) for part in parts]
            return {k: apply(head, *(x.get(k, ZERO) for x in each)) for k in set().union(*each)}
        if head == "multiply" and parts[0].names <= constants:
            parts = parts[::-1]
        if head in ("multiply", "divide") and parts[1].names <= constants and not parts[1].order:
            return {k: apply(head, x, parts[1]) for k, x in terms(parts[0], axes).items()}
        return {"?": ONE}

    found = terms(rate, "")
    alike = found.keys() <= {"xx", "yy"} and found.get("xx") == found.get("yy")
    return found.get("xx", ZERO) if alike else None


def evaluate(whole: Expression, value_of: Callable[[str], Any], operators: Operators) -> Any:
    head = whole.head
    if not whole.parts:
        return value_of(head) if whole.names else head
    parts = [evaluate(part, value_of, operators) for part in whole.parts]
    if (
        head == "power"
        and not whole.parts[1].names
        and parts[1].is_integer()
        and abs(parts[1]) < 99
    ):
        return jnp.power(parts[0], int(parts[1]))  # which is quicker
    if head not in _ORDERS:
        return getattr(jnp, head)(*parts)
    field, axis = jnp.broadcast_to(parts[0], operators.grid.shape), -2 if head == "dy" else -1
    if head == "lap":
        return operators.laplacian(field)
    if axis not in operators.axes:  # a line has only x
        return 0.0
    # What holds a slope is a flux, which is differenced to the other side.
    return (operators.outflow if whole.parts[0].order % 2 else operators.slope)(field, axis)
