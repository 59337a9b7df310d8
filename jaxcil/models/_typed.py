"""Models from equations that are typed as text."""

import functools
import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, ClassVar, Self

import jax.numpy as jnp
from jax import Array

from .._grids.grid import Grid
from .._runtime import provenance
from ..initial import InitialCondition
from ._base import Model
from ._calling import copy_with
from ._definitions import DOMAIN, Definitions, read
from ._expressions import Expression, diffusivity, evaluate, without_derivatives
from ._reaction_diffusion import ReactionDiffusion
from ._steady import find_root
from ._tokens import MOST_CHARACTERS


def from_equations(
    text: str | os.PathLike,
    *,
    grid: Grid | None = None,
    initial: InitialCondition | None = None,
    name: str | None = None,
) -> Model:
    """A model from equations such as these. Nothing in them is ever executed.

        du/dt = Du*lap(u) + a - u + made
        dv/dt = Dv*lap(v) + b - made
        made = u^2 * v               # a named term
        a = 0.1 in [0.05, 0.2]       # fitted, with this prior
        b = 0.9 in [0.6, 1.5]
        Du = 0.0003                  # fixed
        Dv = 9e-3

    Args:
        text: or the `Path` of a file that holds it.
        grid: by default 64x64, between walls.
        initial: the noise that is added to the steady state, or to levels such as `u(0) = 1`.
        name: for summaries and figures; by default the file's, or "Equations".
    """
    source = ""
    if isinstance(text, os.PathLike):
        with (path := Path(text).expanduser()).open("rb") as file:
            content = file.read(4 * MOST_CHARACTERS + 8)  # enough to pass the limit
        text, name = content.decode(json.detect_encoding(content), "replace"), name or path.stem
        source = f"{path}: "
        provenance.note(path)
    if not isinstance(text, str):
        raise TypeError(f"from_equations takes the text, or the Path of a file; got {text!r}.")
    try:
        kind = class_for(text, name or "Equations")
    except ValueError as error:
        raise ValueError(f"{source}{error}") from None
    given: dict[str, Any] = {"grid": grid, "initial": initial}
    constants = dict(kind._definitions.constants)
    given |= {key: constants.pop(key, None) for key in DOMAIN}
    return kind(constants=constants, **{k: x for k, x in given.items() if x is not None})


class Typed(Model):
    """The constants are not fields, so that they may have any name."""

    text: ClassVar[str]
    _definitions: ClassVar[Definitions]

    constants: dict[str, Any]

    def __getattr__(self, name: str) -> Any:
        if name in (constants := vars(self).get("constants", ())):
            return constants[name]
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    def __reduce__(self) -> tuple:
        return _blank, (self.text, type(self).__name__), vars(self)

    @property
    def parameters(self) -> dict[str, Any]:
        names = [name for name in self._definitions.constants if name not in DOMAIN]
        return {name: self.constants[name] for name in names} | super().parameters

    @property
    def smooth(self) -> tuple[bool, ...]:
        return tuple(rate.order > 0 for rate in self._definitions.rates.values())

    def _with(self, values: Mapping[str, Any]) -> Self:
        constants = {name: values.get(name, old) for name, old in self.constants.items()}
        rest = {name: value for name, value in values.items() if name not in constants}
        return Model._with(copy_with(self, constants=constants), rest)

    def _default(self, name: str) -> Any:
        return self._definitions.constants.get(name, 1.0)

    def _value(self, whole: Expression, state: Mapping[str, Any]) -> Any:
        known = {"t": self._time, "L": self.L, "t_end": self.t_end, **self.constants, **state}

        def value_of(name: str) -> Any:
            if name in known:
                return known[name]
            return self.coordinates()[-1] if name == "x" else sum(self.coordinates()[:-1], 0.0)

        return evaluate(whole, value_of, self._operators)


def _blank(text: str, name: str) -> Typed:
    return object.__new__(class_for(text, name))


@functools.lru_cache(maxsize=128)  # so that the same text compiles nothing again
def class_for(text: str, name: str) -> type[Typed]:
    """As a user would have written it: a `ReactionDiffusion` if it can be, or else with `rhs`."""
    found = read(text)
    names, constants = tuple(found.rates), frozenset([*found.constants, *DOMAIN])
    local = {k: without_derivatives(rate) for k, rate in found.rates.items()}
    spreads = [diffusivity(rate, k, constants) for k, rate in found.rates.items()]
    varying = frozenset().union(*(x.names for x in found.rates.values())) - constants - {*names}

    def rhs(self: Typed, y: Array) -> Array:
        rates = (self._value(rate, dict(zip(names, y))) for rate in found.rates.values())
        return jnp.stack([jnp.broadcast_to(rate, y.shape[1:]).astype(y.dtype) for rate in rates])

    def kinetics(self: Typed, *u: Array) -> list[Any]:
        return [self._value(rate, dict(zip(names, u))) for rate in local.values()]

    def diffusion(self: Typed) -> list[Any]:
        return [self._value(each, {}) for each in spreads if each is not None]

    def steady_state(self: Typed) -> list[Any]:
        """The levels that are given, and a root for the rest, in the middle of the domain."""
        levels = {k: self._value(start, {}) for k, start in found.starts.items()}
        free = [k for k in names if k not in levels]

        def middle(field: Any) -> Any:
            return field[tuple(size // 2 for size in field.shape)] if jnp.ndim(field) else field

        def rates(u: Array) -> Array:
            state = levels | dict(zip(free, u))
            return jnp.array([middle(self._value(local[k], state)) for k in free], u.dtype)

        levels |= zip(free, find_root(rates, len(free)) if free else ())
        return [levels[k] for k in names]

    plain = None not in spreads and not varying
    methods: dict[str, Callable] = {"kinetics": kinetics, "diffusion": diffusion}
    if not plain:  # the solvers look for an argument `t`
        methods = {"rhs": (lambda self, y, t: rhs(self, y)) if "t" in varying else rhs}
    members = {"components": names, "default_prior": found.ranges, "steady_state": steady_state}
    members |= {"text": text, "_definitions": found, "__module__": "<equations>", **methods}
    kind: Any = type("Equations", (Typed, ReactionDiffusion) if plain else (Typed,), members)
    kind.__name__ = kind.__qualname__ = name  # only now, since Equinox compiles a new class's name
    return kind
