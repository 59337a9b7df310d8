"""Calling a model's methods with the arguments that they ask for, and remembering what they are."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np

from .._runtime.precision import full_precision

T = TypeVar("T")

_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
_EQUATIONS = ("rhs", "constrained_rhs", "kinetics", "steady_state")
_KEYS = {"key", "rng", "noise", "seed"}

NO_NOISE = "Noise terms are not supported: only the initial state is random."
NO_COMPLEX = "Write the real and the imaginary part as two components."


def copy_with(module: T, **attributes: Any) -> T:
    """Like `dataclasses.replace`, for classes with their own `__init__`.

    An attribute that is not a field lasts only as long as the copy is not passed through `jit`.
    """
    copy = object.__new__(type(module))
    vars(copy).update(vars(module), **attributes)
    return copy


@full_precision()
def call(model: Any, name: str, *arguments: Any) -> Any:
    """The method of this name, which is also given the model's time if it has an argument `t`."""
    method = getattr(model, name)
    time = {"t": model._time} if takes_time(method, len(arguments)) else {}
    try:
        inspect.signature(method).bind(*arguments, **time)
    except TypeError:
        if keys := _KEYS & inspect.signature(method).parameters.keys() - {*model.components}:
            raise TypeError(
                f"{type(model).__name__}.{name} takes `{min(keys)}`. {NO_NOISE}"
            ) from None
        wanted = {"kinetics": model.components, "constrained_rhs": ("y", "multiplier")}
        wanted |= {"diffusion": model.components, "rhs": ("y",)}
        raise TypeError(
            f"{type(model).__name__}.{name} has the wrong arguments. Write "
            f"{name}({', '.join(['self', *wanted.get(name, ())])}), with t after them if it needs "
            "the time. self.coordinates() gives the position."
        ) from None
    return method(*arguments, **time)


def takes_time(method: Callable[..., Any], after: int) -> bool:
    """Whether it has an argument `t`, other than among its first few."""
    parameters = inspect.signature(method).parameters.values()
    return "t" in [
        p.name for i, p in enumerate(parameters) if i >= after or p.kind not in _POSITIONAL
    ]


def is_timed(model: Any) -> bool:
    """Whether any of the user's equations asks for the time."""
    before = {"kinetics": len(model.components), "rhs": 1, "constrained_rhs": 2}
    before |= {"diffusion": 0, "advection": 0, "fixed_edges": 0}
    own = [name for name in before if not written_here(model, name)]
    return any(callable(f := getattr(model, name)) and takes_time(f, before[name]) for name in own)


def takes_state(method: Callable[..., Any]) -> bool:
    return any(
        p.kind == p.VAR_POSITIONAL
        or (p.kind in _POSITIONAL and p.default is p.empty and p.name != "t")
        for p in inspect.signature(method).parameters.values()
    )


def optional(model: Any, name: str) -> Sequence[Any]:
    """What an optional method gives for each component, unless a parameter has its name."""
    if not callable(getattr(model, name)):
        return [None] * len(model.components)
    return one_each(model, name, call(model, name))


def one_each(model: Any, name: str, values: Any) -> Sequence[Any]:
    listed = isinstance(values, tuple | list) or (name == "diffusion" and np.ndim(values) > 0)
    if not listed or len(values) != len(model.components):
        found = f"{len(values)} values" if listed else "no tuple"
        comma = " For one, write `return (value,)`." * (len(model.components) == 1)
        raise ValueError(
            f"{type(model).__name__}.{name} must return a tuple with one value for each of its "
            f"components {model.components}, but returns {found}.{comma}"
        )
    return values


def written_here(model: Any, *names: str) -> bool:
    """Whether none of these methods is the user's. By default, those that hold the equations."""
    owners = (_owner(model, name) for name in names or _EQUATIONS if hasattr(type(model), name))
    return all(owner.__module__.startswith("jaxcil.") for owner in owners)


def is_users(thing: object) -> bool:
    """Whether its class was written outside jaxcil."""
    return not type(thing).__module__.startswith("jaxcil.")


def _owner(model: Any, name: str) -> type:
    return next(kind for kind in type(model).__mro__ if name in vars(kind))


def per_structure(examine: Callable[..., T]) -> Callable[..., T]:
    """Run `examine` once for all values of a model's parameters, which it sees as tracers."""

    @functools.lru_cache(maxsize=128)
    def cached(structure: Any, static: tuple, shapes: tuple, float64: bool, *options: Any) -> T:
        found = []

        def trace(*arrays: Any) -> None:
            leaves = [old if new is None else new for old, new in zip(static, arrays)]
            found.append(examine(jax.tree.unflatten(structure, leaves), *options))

        jax.eval_shape(trace, *shapes)
        return found[0]

    @functools.wraps(examine)
    def wrapper(model: Any, *options: Any) -> T:
        general = model._with(dict.fromkeys(model.parameters, np.zeros(())))
        leaves, structure = jax.tree.flatten(general)
        static = tuple(None if eqx.is_array(x) else x for x in leaves)
        shapes = tuple(
            jax.ShapeDtypeStruct(x.shape, jax.dtypes.canonicalize_dtype(x.dtype))
            if eqx.is_array(x)
            else None
            for x in leaves
        )
        return cached(structure, static, shapes, jax.enable_x64.value, *options)

    return wrapper
