"""What every model provides."""

import abc
import dataclasses
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from .._space.grid import Grid
from ..initial import InitialCondition, UniformNoise

_INITIAL = "initial."


class Model(eqx.Module):
    """A PDE discretised in space. Name its `components` and write `rhs`.

    Each field that holds a number is a parameter and can be fitted, unless it is declared `int`.
    Fields are keyword-only.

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

    _: dataclasses.KW_ONLY
    L: float = 1.0
    t_end: float = 100.0
    grid: Grid = Grid((64, 64))
    initial: InitialCondition = UniformNoise()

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
        return self.initial.sample(key, steady, self.grid)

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
        return (
            self.grid._laplacian(jnp.asarray(field, jnp.result_type(field, 0.0))) / self.spacing**2
        )

    @property
    def parameters(self) -> dict[str, Any]:
        """Every number that can be set or fitted, by name."""
        own = _numbers(self)
        domain = {name: own.pop(name) for name in ("L", "t_end")}
        return own | domain | {_INITIAL + k: v for k, v in _numbers(self.initial).items()}

    def replace(self, **values: Any) -> Self:
        """A copy with other parameter values, another `grid` or another `initial` law."""
        model = self
        for name, value in sorted(values.items(), key=lambda item: item[0].startswith(_INITIAL)):
            if name not in ("grid", "initial", *model.parameters):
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
        free, force = jax.jvp(lambda m: self.constrained_rhs(y, m), (zero,), (zero + 1,))
        normal = jax.grad(self.invariant)(y)
        return -jnp.sum(normal * free) / jnp.sum(normal * force)

    def rhs(self, y: Array) -> Array:
        return self.constrained_rhs(y, self.multiplier(y))


def with_laplacian(model: Model, operator: Callable[[Array], Array]) -> Model:
    """A copy whose equations call `operator` in place of the Laplacian. It is for tracing only."""
    return _with_field(model, ["laplacian"], lambda field: operator(jnp.asarray(field)))


def _numbers(module: Any) -> dict[str, Any]:
    names = [
        field.name
        for field in dataclasses.fields(module)
        if not field.metadata.get("static") and field.type not in (int, "int")
    ]
    return {name: value for name in names if _is_number(value := getattr(module, name))}


def _is_number(value: Any) -> bool:
    if eqx.is_array(value):
        return value.ndim == 0
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _with_field(module: Any, path: list[str], value: Any) -> Any:
    """Like `dataclasses.replace`, for nested fields and for classes with their own `__init__`."""
    name, *rest = path
    copy = object.__new__(type(module))
    value = _with_field(getattr(module, name), rest, value) if rest else value
    vars(copy).update(vars(module), **{name: value})
    return copy
