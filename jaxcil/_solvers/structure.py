"""Recognising the form of a model's equations, which decides their solver and what theory applies.

The traced equations are run on symbols in place of numbers, so the answer holds for every state and
every parameter value. Any operation that is not understood here means "no", which only costs speed.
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

from .._space.operators import Operators
from ..models import Model
from ..models._calling import call, copy_with, per_structure, takes_time
from ..models._equations import fixed_values
from ..models._reaction_diffusion import is_plain

_SUMS = {"add", "add_any", "sub", "neg", "copy"}
_POINTWISE = (
    "abs and atan atan2 cbrt clamp convert_element_type cos cosh div eq erf exp exp2 expm1 ge gt "
    "integer_pow le log log1p logistic lt max min mul ne not or pow rsqrt select_n sign sin sinh "
    "sqrt square tan tanh"
)
_ELEMENTWISE = _SUMS | set(_POINTWISE.split())
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}


_TIME = -1  # among the axes along which a value varies


class Form(NamedTuple):
    """What is certain of a model's equations.

    Attributes:
        powers: the degrees of the polynomials p_i, if the equations are semilinear:
            u_i' = p_i(lap) u_i + w_i . grad u_i + f_i(u, x, t), with constant w_i.
        drifts: for each component, the axes along which w_i may not be zero. They are periodic.
        uniform: they are the same at every place and time, and are made of the grid's operators.
    """

    powers: tuple[int, ...] | None = None
    drifts: tuple[tuple[int, ...], ...] = ()
    uniform: bool = False

    @property
    def moves(self) -> bool:
        return any(self.drifts)

    @property
    def is_reaction_diffusion(self) -> bool:
        return max(self.powers or [0]) == 1 and not self.moves

    @property
    def needs_waves(self) -> bool:
        """Whether they are semilinear, and a stabilised method would take very many steps."""
        return max(self.powers or [0]) > 1 or self.moves


class _Unrecognised(ValueError):
    pass


@dataclasses.dataclass(frozen=True)
class _Terms:
    """A field, as a sum of constants, of constants times derivatives of components, and the rest.

    Attributes:
        linear: pairs of a component and its derivative: a power of the Laplacian, or if negative
            the axis of a slope.
        nonlinear: whether there is a rest.
        tangled: whether the rest holds derivatives.
        varying: whether it depends on the place or the time.
    """

    linear: frozenset[tuple[int, int]] = frozenset()
    nonlinear: bool = False
    tangled: bool = False
    varying: bool = False


_CONSTANT = _Terms()
# What is known of a value. If it depends on the state, an array of _Terms, of its shape without
# the grid's axes. If not, the set of the axes along which it may vary.
_Value = np.ndarray | frozenset[int]


@per_structure
def form_of(model: Any) -> Form:
    if is_plain(model):
        count = len(model.components)
        return Form((1,) * count, ((),) * count, not takes_time(model.kinetics, count))
    if (rates := _symbolic_rates(model)) is None or any(fixed_values(model)):
        return Form()
    uniform = not any(rate.varying for rate in rates)
    derivatives = {(i, j, d) for i, rate in enumerate(rates) for j, d in rate.linear if d}
    drifts = tuple(tuple(sorted(d for _, d in rate.linear if d < 0)) for rate in rates)
    coupled = any(rate.tangled for rate in rates) or any(i != j for i, j, _ in derivatives)
    if coupled or not all(model.grid._wraps[axis] for axes in drifts for axis in axes):
        return Form(uniform=uniform)
    powers = tuple(max([0, *(power for _, power in rate.linear)]) for rate in rates)
    return Form(powers, drifts, uniform)


def _symbolic_rates(model: Model) -> np.ndarray | None:
    if type(model).laplacian is not Model.laplacian:
        return None
    count, grid = len(model.components), model.grid.shape
    state = np.array([_Terms(frozenset({(i, 0)})) for i in range(count)])
    symbols = _Symbols(model.grid, model.spacing)

    def rates(y: Array, t: Array) -> Array:
        return call(copy_with(model, _bound=symbols, _time=t), "rhs", y)

    try:
        traced = jax.make_jaxpr(rates)(jnp.zeros((count, *grid)), 0.0)
        (found,) = _run(traced.jaxpr, [state, frozenset({_TIME})], grid)
    except (ValueError, IndexError, TypeError):  # NumPy too refuses to move along the grid's axes
        return None
    return found if isinstance(found, np.ndarray) else None


class _Symbols(Operators):
    """Each leaves its name in the trace."""

    def laplacian(self, field: Array) -> Array:
        return self._derivative(field, 1, 0, flux=False)

    def carried_off(self, field: Array, velocity: Any, axis: int) -> Array:
        return self.outflow(velocity * field, axis)

    def _derivative(self, field: Array, axis: int, side: int, *, flux: bool) -> Array:
        def marker(field: Array) -> Array:
            return -field

        marker.__name__ = f"_jaxcil_derivative_{axis % 4}"
        return jax.jit(marker)(field)


_DERIVATIVES = {f"_jaxcil_derivative_{kind % 4}": kind for kind in (1, -1, -2)}


def _run(jaxpr: Any, inputs: Sequence[_Value], grid: tuple[int, ...]) -> list[_Value]:
    known = dict(zip(jaxpr.invars, inputs, strict=True))

    def read(var: Any) -> _Value:
        return _varying(var) if isinstance(var, Literal) or var not in known else known[var]

    for eqn in jaxpr.eqns:
        name, values = eqn.primitive.name, [read(var) for var in eqn.invars]
        if (label := eqn.params.get("name")) in _DERIVATIVES:
            field = _as_field(values[-1], eqn.invars[-1].aval.shape, len(grid))
            results = [np.vectorize(_differentiate, [object])(field, _DERIVATIVES[label])]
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
    return np.full(shape[:-rank], _Terms(nonlinear=varying, varying=varying))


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
    nonlinear, tangled, varying = map(any, zip(*(dataclasses.astuple(t)[1:] for t in operands)))
    scaled = (name == "mul" and len(changing) == 1) or (name == "div" and operands[1] == _CONSTANT)
    if name in _SUMS or scaled or not changing:
        return _Terms(linear, nonlinear, tangled, varying)
    return _Terms(frozenset(), True, tangled or any(d for _, d in linear), varying)


def _differentiate(terms: _Terms, kind: int) -> _Terms:
    """`kind` is 1 for the Laplacian, or the axis of a slope."""
    simple = all(d >= 0 if kind == 1 else d == 0 for _, d in terms.linear)
    if terms.nonlinear or not terms.linear or not simple:
        return _Terms(frozenset(), True, True, terms.varying)
    return _Terms(frozenset((component, d + int(kind)) for component, d in terms.linear))
