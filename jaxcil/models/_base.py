"""What every model provides."""

import abc
import dataclasses
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from .._grids.grid import Grid
from .._grids.operators import Operators
from ..initial import InitialCondition, ScaledNoise, UniformNoise
from ._calling import call, copy_with
from ._scale import scales

_INITIAL = "initial."
_DOMAIN = ("L", "t_end")


class Model(eqx.Module):
    """A PDE discretised in space. Name its `components` and write `rhs`.

    Each field that holds a number is a parameter and can be fitted, unless it is declared `int`.
    Fields are keyword-only. A method that holds equations gets the time if it has an argument `t`.
    Axes are in the order of the array's: y, which runs down the rows, then x.

    Attributes:
        components: the names of the unknown fields.
        default_prior: what `infer` fits when it is given no prior.
        tolerance: the solver tolerance at which ensemble statistics have converged.
        implicit: whether the default solver is TR-BDF2 instead of RKC2.
        L: the length of the domain's longest side.
        t_end: the time at which the pattern is seen.
    """

    components: ClassVar[tuple[str, ...]] = ()
    default_prior: ClassVar[Mapping[str, Any]] = {}
    tolerance: ClassVar[float] = 1e-4
    implicit: ClassVar[bool] = False

    _dimensionless: ClassVar[bool] = False
    # Set on copies, while their equations are being evaluated.
    _time: ClassVar[Any] = 0.0
    _bound: ClassVar[Operators | None] = None

    _: dataclasses.KW_ONLY
    L: float = 1.0
    t_end: float = 100.0
    grid: Grid = Grid((64, 64))
    initial: InitialCondition = ScaledNoise()

    def __init_subclass__(cls, **kwargs: Any):
        super().__init_subclass__(**kwargs)
        annotations = cls.__annotations__
        for name in cls.__dataclass_fields__.keys() & vars(cls).keys() - annotations.keys():
            if name in {field.name for field in dataclasses.fields(cls)}:
                raise TypeError(
                    f"{cls.__name__}.{name} would be ignored without a type annotation. "
                    f"Write `{name}: {type(vars(cls)[name]).__name__} = ...`."
                )
        if dataclasses.KW_ONLY not in annotations.values():
            cls.__annotations__ = {"_": dataclasses.KW_ONLY, **annotations}

    def __check_init__(self) -> None:
        if not self.components or isinstance(self.components, str):
            raise TypeError(
                f'{type(self).__name__} must name its fields, as in `components = ("u", "v")`.'
            )
        if not isinstance(self.grid, Grid):
            raise TypeError(f"grid must be a Grid: write grid=jaxcil.Grid({self.grid}).")

    @abc.abstractmethod
    def rhs(self, y: Array) -> Array:
        """The time derivative of the state `y`, shaped [component, *grid]."""

    def steady_state(self) -> Sequence[Any]:
        """The homogeneous state that the initial law perturbs, one value per component."""
        return [0.0] * len(self.components)

    def initial_state(self, key: Array) -> Array:
        """Draw an initial state, shaped [component, *grid]."""
        steady = jnp.stack([jnp.full(self.grid.shape, s, float) for s in self.steady_state()])
        law = self.initial
        if isinstance(law, ScaledNoise):
            each = scales(self, steady, probing=law.probing).reshape(
                -1, *[1] * len(self.grid.shape)
            )
            law = copy_with(law, amplitude=law.amplitude * each)
        return law.sample(key, steady, self.grid)

    def fixed_edges(self) -> Sequence[Mapping[str, Any]]:
        """For each component, its values on any of the walls "left", "right", "top", "bottom"."""
        return [{}] * len(self.components)

    def pattern(self, y: Array) -> Array:
        """What is reported of the state `y`."""
        return y

    def spectral_radius(self, y: Array) -> Array | None:
        """A bound on the Jacobian's eigenvalues, or None to have it estimated by iteration."""
        return None

    @property
    def bandwidth(self) -> int | None:
        """Diagonals either side of the Jacobian's main one, with components interleaved."""
        return None

    @property
    def smooth(self) -> tuple[bool, ...]:
        """For each component, whether it has a gradient worth measuring."""
        return (True,) * len(self.components)

    @property
    def spacing(self) -> float:
        """The distance between neighbouring nodes."""
        return self.L / self.grid.intervals

    def laplacian(self, field: Array) -> Array:
        """The grid's Laplacian over the last axes of `field`."""
        return self._operators.laplacian(_floating(field))

    def gradient(self, field: Array) -> Array:
        """The slopes of `field`, along a new first axis."""
        operators = self._operators
        return jnp.stack([operators.slope(_floating(field), axis) for axis in operators.axes])

    def divergence(self, flux: Array | Sequence[Array]) -> Array:
        """Of a `flux` that is shaped as a gradient is. None of it crosses a wall."""
        operators = self._operators
        if len(flux) != len(operators.axes):
            raise ValueError(
                f"divergence takes a flux with one field for each of the grid's "
                f"{len(operators.axes)} axes, such as u * self.gradient(c); got {len(flux)}."
            )
        parts = jnp.broadcast_arrays(*map(_floating, flux))
        terms = [operators.outflow(part, axis) for part, axis in zip(parts, operators.axes)]
        return sum(terms[1:], terms[0])

    def coordinates(self) -> Array:
        """Of the nodes, from the top left corner and in the units of `L`, as [axis, *grid]."""
        return self.spacing * jnp.asarray(self.grid._positions, float)

    @property
    def _operators(self) -> Operators:
        return self._bound or Operators(self.grid, self.spacing)

    @property
    def parameters(self) -> dict[str, Any]:
        """Every number that can be set or fitted, by name."""
        own = _numbers(self)
        domain = {name: own.pop(name) for name in _DOMAIN}
        return own | domain | {_INITIAL + k: v for k, v in _numbers(self.initial).items()}

    def replace(self, **values: Any) -> Self:
        """A copy with other parameter values, another `grid` or another `initial` law."""
        model = self._with(values)
        if f"{_INITIAL}amplitude" in values and isinstance(model.initial, ScaledNoise):
            return copy_with(model, initial=UniformNoise(model.initial.amplitude))
        return model

    def _default(self, name: str) -> Any:
        return getattr(type(self), name, 1.0)

    def _with(self, values: Mapping[str, Any]) -> Self:
        model, known = self, None
        for name, value in sorted(values.items(), key=lambda item: item[0].startswith(_INITIAL)):
            if known is None or name.startswith(_INITIAL):  # the law may just have changed
                known = ("grid", "initial", *model.parameters)
            if name not in known:
                raise ValueError(
                    f"{type(self).__name__} has no parameter {name!r}. "
                    f"Choose from {', '.join(model.parameters)}."
                )
            model = _with_field(model, name.split("."), value)
        return model


class ConstrainedModel(Model):
    """A PDE in which a Lagrange multiplier keeps one quantity constant."""

    implicit = True

    @abc.abstractmethod
    def constrained_rhs(self, y: Array, multiplier: Array) -> Array:
        """The time derivative of `y`. It must be affine in the multiplier."""

    @abc.abstractmethod
    def invariant(self, y: Array) -> Array:
        """The scalar that keeps its initial value."""

    def multiplier(self, y: Array) -> Array:
        """The multiplier at which the invariant does not change."""
        zero = jnp.zeros((), y.dtype)
        free, force = jax.jvp(lambda m: call(self, "constrained_rhs", y, m), (zero,), (zero + 1,))
        normal = jax.grad(self.invariant)(y)
        return -jnp.sum(normal * free) / jnp.sum(normal * force)

    def rhs(self, y: Array) -> Array:
        return call(self, "constrained_rhs", y, self.multiplier(y))


def _floating(field: Any) -> Array:
    return jnp.asarray(field, jnp.result_type(field, 0.0))


def _numbers(module: Any) -> dict[str, Any]:
    names = [
        field.name
        for field in dataclasses.fields(module)
        if not field.metadata.get("static")
        and (
            field.type not in (int, "int") or (field.name in _DOMAIN and isinstance(module, Model))
        )
    ]
    return {name: value for name in names if _is_number(value := getattr(module, name))}


def _is_number(value: Any) -> bool:
    if eqx.is_array(value):
        return value.ndim == 0
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _with_field(module: Any, path: list[str], value: Any) -> Any:
    name, *rest = path
    value = _with_field(getattr(module, name), rest, value) if rest else value
    return copy_with(module, **{name: value})
