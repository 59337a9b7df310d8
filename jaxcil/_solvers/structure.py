"""Recognising an `rhs` of the form u_i' = p_i(lap) u_i + f_i(u), with polynomials p_i.

The traced equations are run on symbols in place of numbers, so the answer holds for every state and
every parameter value. Any operation that is not understood here means "no", which only costs speed.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Literal

from ..models import Model
from ..models._base import with_laplacian

_SUMS = {"add", "add_any", "sub", "neg", "copy"}
_POINTWISE = (
    "abs and atan atan2 cbrt clamp convert_element_type cos cosh div eq erf exp exp2 expm1 ge gt "
    "integer_pow le log log1p logistic lt max min mul ne not or pow rsqrt select_n sign sin sinh "
    "sqrt square tan tanh"
)
_ELEMENTWISE = _SUMS | set(_POINTWISE.split())
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}


class _Unrecognised(ValueError):
    pass


@dataclasses.dataclass(frozen=True)
class _Terms:
    """A field, as a sum of constants, of constants times lap^power u_component, and of the rest.

    Attributes:
        linear: the pairs (component, power).
        nonlinear: whether there is a rest, which depends on the values at the same node alone.
    """

    linear: frozenset[tuple[int, int]] = frozenset()
    nonlinear: bool = False


_CONSTANT = _Terms()
# What is known of a value. If it depends on the state, an array of _Terms, of its shape without
# the grid's axes. If not, the set of the axes along which it may vary.
_Value = np.ndarray | frozenset[int]


def laplacian_powers(model: Model) -> tuple[int, ...] | None:
    """The degree of each p_i, or None if the equations have another form."""
    if type(model).laplacian is not Model.laplacian:
        return None
    count, grid = len(model.components), model.grid.shape
    state = np.array([_Terms(frozenset({(i, 0)})) for i in range(count)])
    shape = jax.ShapeDtypeStruct((count, *grid), jnp.result_type(float))
    try:
        traced = jax.make_jaxpr(lambda y: with_laplacian(model, _jaxcil_laplacian).rhs(y))(shape)
        (rates,) = _run(traced.jaxpr, [state], grid)
    except (ValueError, IndexError, TypeError):  # NumPy too refuses to move along the grid's axes
        return None
    if not isinstance(rates, np.ndarray):
        return None
    if any(power and j != i for i, rate in enumerate(rates) for j, power in rate.linear):
        return None
    return tuple(max((power for _, power in rate.linear), default=0) for rate in rates)


@jax.jit
def _jaxcil_laplacian(field: Array) -> Array:
    """Stands in for the real one, and leaves its name in the trace."""
    return -field


def _run(jaxpr: Any, inputs: Sequence[_Value], grid: tuple[int, ...]) -> list[_Value]:
    known = dict(zip(jaxpr.invars, inputs, strict=True))

    def read(var: Any) -> _Value:
        return _varying(var) if isinstance(var, Literal) or var not in known else known[var]

    for eqn in jaxpr.eqns:
        name, values = eqn.primitive.name, [read(var) for var in eqn.invars]
        if eqn.params.get("name") == "_jaxcil_laplacian":
            results = [np.vectorize(_differentiate, [object])(values[-1])]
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
        return [frozenset(eqn.params["broadcast_dimensions"][axis] for axis in values[0])]
    if eqn.primitive.name in _ELEMENTWISE:
        return [frozenset().union(*values)]
    return [_varying(var) for var in eqn.outvars]


def _on_fields(eqn: Any, values: list[_Value], grid: tuple[int, ...]) -> list[Any]:
    name, rank = eqn.primitive.name, len(grid)
    if any(var.aval.shape[-rank:] != grid for var in eqn.outvars):
        raise _Unrecognised
    fields = [_as_field(value, var.aval.shape, rank) for value, var in zip(values, eqn.invars)]
    if name in _ELEMENTWISE:
        exact = jnp.issubdtype(eqn.outvars[0].aval.dtype, jnp.floating)
        kind = "copy" if name == "convert_element_type" and exact else name
        return [np.vectorize(functools.partial(_combine, kind), [object])(*fields)]
    if name == "unstack":
        return [np.array(x) for x in np.unstack(fields[0], axis=eqn.params["axis"])]
    return [np.array(_rearrange(name, fields, eqn.params, rank))]


def _as_field(value: _Value, shape: tuple[int, ...], rank: int) -> np.ndarray:
    if isinstance(value, np.ndarray):
        return value
    if any(axis >= len(shape) - rank for axis in value):  # it varies from place to place
        raise _Unrecognised
    return np.full(shape[:-rank], _CONSTANT)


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


def _combine(name: str, *operands: _Terms) -> _Terms:
    changing = [terms for terms in operands if terms != _CONSTANT]
    linear = frozenset().union(*(terms.linear for terms in operands))
    scaled = (name == "mul" and len(changing) == 1) or (name == "div" and operands[1] == _CONSTANT)
    if name in _SUMS or scaled or not changing:
        return _Terms(linear, any(terms.nonlinear for terms in operands))
    if any(power for _, power in linear):
        raise _Unrecognised
    return _Terms(nonlinear=True)


def _differentiate(terms: Any) -> _Terms:
    if not isinstance(terms, _Terms) or terms.nonlinear or not terms.linear:
        raise _Unrecognised
    return _Terms(frozenset((component, power + 1) for component, power in terms.linear))
