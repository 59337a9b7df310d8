"""Catching the mistakes in a user's model that would otherwise surface deep inside a solver."""

import contextlib
import dataclasses
import traceback
from collections.abc import Iterable, Iterator
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp

from .._runtime.keys import threefry
from .._runtime.traces import digest
from ..initial import ScaledNoise, UniformNoise
from ._base import ConstrainedModel, Model
from ._calling import (
    NO_COMPLEX,
    NO_NOISE,
    copy_with,
    is_users,
    one_each,
    per_structure,
    written_here,
)
from ._equations import fixed_values, interior_rates, state_shape
from ._reaction_diffusion import ReactionDiffusion

_SETTINGS = {"spacing", "implicit", "tolerance", "smooth"}
_SETTINGS |= {"pattern", "steady_state", "initial_state", "spectral_radius"}


def check_model(model: Model, *, drawing: bool = True) -> None:
    """Raise one line that names a mistake and its cure. `drawing` includes the initial state."""
    if not isinstance(model, Model):
        hint = f"; write {model.__name__}()" if isinstance(model, type) else ""
        hint += "; for an atlas, give its `model`" * hasattr(model, "calibration")
        raise TypeError(f"model must be an instance of jaxcil.models.Model{hint}. Got {model!r}.")
    if clashes := list(_clashes(model)):
        raise ValueError(_clash(model, clashes[0]))
    if is_users(model):
        _check_equations(model, drawing)


def _clash(model: Model, name: str) -> str:
    hint = " To set the solver's, write `tolerance = ...` with no annotation."
    hint *= name == "tolerance"
    return (
        f"{type(model).__name__}'s parameter `{name}` clashes with jaxcil's own `{name}`, and "
        f"would change how the model is solved. Rename it, say to `{name}_`.{hint}"
    )


def _clashes(model: Model) -> Iterator[str]:
    reserved = _SETTINGS | {"bandwidth"} if model.implicit else set(_SETTINGS)
    if isinstance(model, ReactionDiffusion):
        reserved |= {"diffusion", "kinetics", "laplacian"}
    reserved = reserved & model.parameters.keys() | {"spacing"}
    yield from (field.name for field in dataclasses.fields(model) if field.name in reserved)


@per_structure
def _check_equations(model: Model, drawing: bool) -> None:
    name, shape = type(model).__name__, state_shape(model)

    @threefry()
    def start() -> jax.Array:
        quick = UniformNoise() if isinstance(model.initial, ScaledNoise) else model.initial
        return copy_with(model, initial=quick).initial_state(jax.random.PRNGKey(0))

    def rates_of(model: Model, t: jax.Array, y: jax.Array) -> jax.Array:
        one_sided = copy_with(model, _bound=dataclasses.replace(model._operators, lean=1))
        return interior_rates(one_sided, t, y)

    def check(y: jax.Array, t: jax.Array) -> None:
        if any(fixed_values(copy_with(model, _time=t))) and isinstance(model, ConstrainedModel):
            raise ValueError(
                f"{name} is a ConstrainedModel, which cannot have fixed_edges. Drop them."
            )
        once, again = (eqx.filter_make_jaxpr(lambda *x: rates_of(*x))(model, t, y) for _ in "12")
        if digest(once[0]) != digest(again[0]):
            raise ValueError(f"{name}'s equations draw new random numbers at each call. {NO_NOISE}")
        rates = eqx.combine(*once[1:])
        if (found := getattr(rates, "shape", type(rates).__name__)) != shape:
            raise ValueError(
                f"{name}.rhs must return one array of shape {shape}, a rate for each of "
                f"{model.components}; got {found}. Join them with jnp.stack([...])."
            )
        results = [rates, model.pattern(y)]
        stated = written_here(model, "initial_state") and not written_here(model, "steady_state")
        if drawing and stated:
            steady = model.steady_state()
            listed = isinstance(steady, Iterable) and getattr(steady, "ndim", 1) > 0
            one_each(model, "steady_state", list(steady) if listed else steady)
        results += [start()] if drawing else []
        if drawing and (found := jnp.shape(results[-1])) != shape:
            raise ValueError(
                f"{name} starts from a state of shape {found}, and needs {shape}. Give it "
                f"a field for each of {model.components}."
            )
        if any(jnp.issubdtype(x.dtype, jnp.complexfloating) for x in results):
            raise ValueError(f"{name} has complex rates or states. {NO_COMPLEX}")

    with _explaining_tracers(name):
        jax.eval_shape(check, jax.ShapeDtypeStruct(shape, jnp.result_type(float)), 0.0)


@contextlib.contextmanager
def _explaining_tracers(name: str) -> Iterator[None]:
    errors = jax.errors
    try:
        yield
    except (
        errors.ConcretizationTypeError,
        errors.TracerArrayConversionError,
        errors.TracerIntegerConversionError,
    ) as error:
        mistake = "passes a parameter or a field to NumPy, `math` or `float`"
        if isinstance(error, errors.TracerBoolConversionError):
            mistake = "has a Python `if`, `and`, `or`, `min` or `max` on a parameter or a field"
        if isinstance(error, errors.TracerIntegerConversionError):
            mistake = "uses a parameter as a whole number, which must be declared `int`"
        raise TypeError(
            f"{name}{_place(error)} {mistake}. JAX traces the equations, so use jax.numpy in place "
            "of NumPy, and jnp.where in place of `if`."
        ) from None


def _place(error: Exception) -> str:
    """The last line of the user's own that led to `error`."""
    libraries = ("jax", "jaxcil", "equinox", "numpy", "scipy", "contextlib")
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if frame.f_globals.get("__name__", "").split(".")[0] not in libraries:
            return f".{frame.f_code.co_name} ({Path(frame.f_code.co_filename).name}, line {line})"
    return ""
