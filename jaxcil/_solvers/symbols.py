"""Running a model's traced equations on symbols in place of numbers.

What this shows holds for every state and every parameter value. Any operation that is not
understood here means "unknown".
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Literal

from .._grids.operators import Multipliers
from ..models import Model
from ..models._calling import call, copy_with

_SUMS = {"add", "add_any", "sub", "neg", "copy"}
_POINTWISE = (
    "abs and atan atan2 cbrt clamp convert_element_type cos cosh div eq erf exp exp2 expm1 ge gt "
    "integer_pow le log log1p logistic lt max min mul ne not or pow rsqrt select_n sign sin sinh "
    "sqrt square tan tanh"
)
_ELEMENTWISE = _SUMS | set(_POINTWISE.split())
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}


_TIME = -1  # among the axes along which a value varies
_MARK = "_jaxcil_derivative_"


class Term(NamedTuple):
    """A constant times a derivative of one component.

    Attributes:
        power: of the Laplacian.
        slopes: the axis of each first derivative.
    """

    component: int
    power: int = 0
    slopes: tuple[int, ...] = ()

    @property
    def order(self) -> int:
        return 2 * self.power + len(self.slopes)


@dataclasses.dataclass(frozen=True)
class Symbol:
    """A field, as a sum of constants, of `linear` terms, and of a rest.

    Attributes:
        rest: the terms that it is some function of, or None if there is no rest.
        varying: whether that depends on the place or the time.
    """

    linear: frozenset[Term] = frozenset()
    rest: frozenset[Term] | None = None
    varying: bool = False


class _Unrecognised(ValueError):
    pass


_CONSTANT = Symbol()
# What is known of a value. If it depends on the state, an array of Symbols, of its shape without
# the grid's axes. If not, the set of the axes along which it may vary.
_Value = np.ndarray | frozenset[int]


def symbolic_rates(model: Model) -> list[Symbol] | None:
    """One for each component, or None if they are unknown."""
    if type(model).laplacian is not Model.laplacian:
        return None
    count, grid = len(model.components), model.grid.shape
    state = np.array([Symbol(frozenset({Term(i)})) for i in range(count)])
    marking = _Marking(model.grid, model.spacing)

    def rates(y: Array, t: Array) -> Array:
        return call(copy_with(model, _bound=marking, _time=t), "rhs", y)

    try:
        traced = jax.make_jaxpr(rates)(jnp.zeros((count, *grid)), 0.0)
        (found,) = _run(traced.jaxpr, [state, frozenset({_TIME})], grid)
    except (ValueError, IndexError, TypeError):  # NumPy too refuses to move along the grid's axes
        return None
    return list(found) if isinstance(found, np.ndarray) else None


class _Marking(Multipliers):
    """Each derivative leaves a name in the trace, which ends in minus its axis, or 0."""

    def laplacian(self, field: Array) -> Array:
        return self._derivative(field, 0, 0, flux=False)

    def _derivative(self, field: Array, axis: int, side: int, *, flux: bool) -> Array:
        def marker(field: Array) -> Array:
            return -field

        marker.__name__ = f"{_MARK}{-axis}"
        return jax.jit(marker)(field)


def _run(jaxpr: Any, inputs: Sequence[_Value], grid: tuple[int, ...]) -> list[_Value]:
    known = dict(zip(jaxpr.invars, inputs, strict=True))

    def read(var: Any) -> _Value:
        return _varying(var) if isinstance(var, Literal) or var not in known else known[var]

    for eqn in jaxpr.eqns:
        name, values = eqn.primitive.name, [read(var) for var in eqn.invars]
        if (label := str(eqn.params.get("name"))).startswith(_MARK):
            field = _as_field(values[-1], eqn.invars[-1].aval.shape, len(grid))
            results = [np.vectorize(_differentiate, [object])(field, -int(label[-1]))]
        elif name in _CALLS:
            inner = eqn.params[_CALLS[name]]
            results = _run(getattr(inner, "jaxpr", inner), values, grid)
        elif any(isinstance(value, np.ndarray) for value in values):
            results = _on_fields(eqn, values, grid)
        else:
            results = _on_constants(eqn, values)
        known |= zip(eqn.outvars, results, strict=True)
    return [read(var) for var in jaxpr.outvars]


def _varying(var: Any) -> frozenset[int]:
    return frozenset(axis for axis, size in enumerate(var.aval.shape) if size > 1)


def _on_constants(eqn: Any, values: list[Any]) -> list[_Value]:
    if eqn.primitive.name == "broadcast_in_dim":
        return [frozenset([*eqn.params["broadcast_dimensions"], _TIME][axis] for axis in values[0])]
    if eqn.primitive.name in _ELEMENTWISE:
        return [frozenset().union(*values)]
    timed = frozenset().union(*values) & {_TIME}
    return [_varying(var) | timed for var in eqn.outvars]


def _on_fields(eqn: Any, values: list[_Value], grid: tuple[int, ...]) -> list[Any]:
    name, rank = eqn.primitive.name, len(grid)
    if any(var.aval.shape[-rank:] != grid for var in eqn.outvars):
        raise _Unrecognised
    fields = [_as_field(value, var.aval.shape, rank) for value, var in zip(values, eqn.invars)]
    if name in _ELEMENTWISE:
        exact = jnp.issubdtype(eqn.outvars[0].aval.dtype, jnp.floating)
        kind = "copy" if name == "convert_element_type" and exact else name
        return [np.vectorize(functools.partial(_combine, kind), [object])(*fields)]
    if name == "reduce_sum":
        add, total = np.frompyfunc(functools.partial(_combine, "add"), 2, 1), fields[0]
        for axis in sorted(eqn.params["axes"], reverse=True):
            total = np.array(add.reduce(total, axis))
        return [total]
    if name == "unstack":
        return [np.array(x) for x in np.unstack(fields[0], axis=eqn.params["axis"])]
    return [np.array(_rearrange(name, fields, eqn.params, rank))]


def _as_field(value: _Value, shape: tuple[int, ...], rank: int) -> np.ndarray:
    if isinstance(value, np.ndarray):
        return value
    varying = any(axis == _TIME or axis >= len(shape) - rank for axis in value)
    return np.full(shape[:-rank], Symbol(rest=frozenset(), varying=True) if varying else _CONSTANT)


def _rearrange(name: str, fields: list[np.ndarray], params: dict[str, Any], rank: int) -> Any:
    first = fields[0]

    def part() -> Any:
        steps = params["strides"] or [1] * (first.ndim + rank)
        return first[
            tuple(map(slice, params["start_indices"], params["limit_indices"], steps))[:-rank]
        ]

    def broadcast() -> Any:
        shape, old = params["shape"], params["broadcast_dimensions"]
        if tuple(old[-rank:]) != tuple(range(len(shape) - rank, len(shape))):
            raise _Unrecognised
        new = [axis for axis in range(len(shape)) if axis not in old]
        return np.broadcast_to(np.expand_dims(first, new), shape[:-rank])

    operations: dict[str, Callable[[], Any]] = {
        "slice": part,
        "broadcast_in_dim": broadcast,
        "squeeze": lambda: first.squeeze(params["dimensions"]),
        "rev": lambda: np.flip(first, params["dimensions"]),
        "stack": lambda: np.stack(fields, params["axis"]),
        "concatenate": lambda: np.concatenate(fields, params["dimension"]),
    }
    if name not in operations:
        raise _Unrecognised
    return operations[name]()


def _combine(name: str, *operands: Symbol) -> Symbol:
    changing = [symbol for symbol in operands if symbol != _CONSTANT]
    linear = frozenset().union(*(symbol.linear for symbol in operands))
    rests = [symbol.rest for symbol in operands if symbol.rest is not None]
    varying = any(symbol.varying for symbol in operands)
    scaled = (name == "mul" and len(changing) == 1) or (name == "div" and operands[1] == _CONSTANT)
    if name in _SUMS or scaled or not changing:
        return Symbol(linear, frozenset().union(*rests) if rests else None, varying)
    return Symbol(frozenset(), linear.union(*rests), varying)


def _differentiate(symbol: Symbol, axis: int) -> Symbol:
    """An `axis` of 0 stands for the Laplacian."""

    def deeper(terms: frozenset[Term]) -> frozenset[Term]:
        if axis:
            return frozenset(t._replace(slopes=(*t.slopes, int(axis))) for t in terms)
        return frozenset(t._replace(power=t.power + 1) for t in terms)

    if not symbol.linear and not symbol.rest:  # of no component, which the solvers cannot set aside
        raise _Unrecognised
    rest = None if symbol.rest is None else symbol.rest | deeper(symbol.rest)
    if symbol.varying:
        return Symbol(frozenset(), (rest or frozenset()) | deeper(symbol.linear), True)
    return Symbol(deeper(symbol.linear), rest)
