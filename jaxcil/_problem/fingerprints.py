"""Telling whether the user's functions have been edited.

A function's trace shows every edit, but changes with the libraries that take it. Its values at
sample states outlast an upgrade, but miss an edit that acts only elsewhere. So both are kept.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import __version__
from .._features.vector import Feature, name_of
from .._runtime.keys import split, threefry
from .._runtime.manifest import Fingerprints
from .._runtime.traces import digest
from ..models import ConstrainedModel, Model
from ..models._calling import is_users, written_here
from ..models._equations import rates, state_shape, with_edges
from .description import plain

_SIZES = np.logspace(-7, 7, 29)  # of the sample states
_GOLDEN = (5**0.5 - 1) / 2  # its multiples never repeat, so no sample sits on a threshold

Probe = Callable[..., Any]


def fingerprints(model: Model) -> Fingerprints:
    """Of all in a model that jaxcil did not write."""
    with threefry(), jax.enable_x64():
        found = {name: _take(*probe) for name, probe in _probes(model)}
    attributes = {"values": plain([model.smooth, model.bandwidth])}
    return found | ({"the model's attributes": attributes} if is_users(model) else {})


@threefry()
def feature_fingerprints(
    features: Sequence[Feature], data: np.ndarray, pixels: tuple[int, ...]
) -> Fingerprints:
    """Of the user's own, which see patterns like the `data` with so many `pixels`."""
    return {
        f"feature {number} ({name_of(feature)})": _take(
            lambda _, x, f=feature: jnp.ravel(f(x))[None], None, _images(data, pixels)
        )
        for number, feature in enumerate(features, 1)
        if callable(feature)
    }


def equations_digest(model: Model) -> str:
    """The traces alone, which take no compiling. The model's parameters must be arrays."""
    with threefry(), jax.enable_x64():
        return digest(*(_trace(*probe[:3]).jaxpr for _, probe in _probes(model)))


def _probes(model: Model) -> Iterator[tuple[str, tuple]]:
    """By name, the arguments of `_take`."""
    if is_users(model):
        states = _states(model)
        yield from ((name, (probe, model, states)) for name, probe in _methods(model))
    if is_users(model.initial) or not written_here(model, "initial_state"):
        yield "the initial law", (_draw, model, (split(0, 4),), _random_stream())


def _methods(model: Model) -> Iterator[tuple[str, Probe]]:
    """Each takes the model, a time and a state."""
    yield "the model equations", lambda m, t, y: (rates(m, t, y), with_edges(m, t, y))
    own: dict[str, Probe] = {
        "pattern": lambda m, t, y: m.pattern(y),
        "steady_state": lambda m, t, y: list(m.steady_state()),
        "spectral_radius": lambda m, t, y: m.spectral_radius(y),
    }
    if isinstance(model, ConstrainedModel):
        own["invariant"] = lambda m, t, y: m.invariant(y)
    yield from (
        (f"the model's {n}", probe) for n, probe in own.items() if not written_here(model, n)
    )


def _draw(model: Model, key: Array) -> Array:
    if not written_here(model, "initial_state"):
        return model.initial_state(key)
    return model.initial.sample(key, jnp.asarray(1 + _ripples(state_shape(model))), model.grid)


def _trace(probe: Probe, model: Model | None, samples: tuple) -> Any:
    arrays, static = eqx.partition(model, eqx.is_array)

    def run(arrays: Any, samples: tuple) -> Any:
        return jax.lax.map(lambda sample: probe(eqx.combine(arrays, static), *sample), samples)

    return jax.jit(run).trace(arrays, samples)


def _take(probe: Probe, model: Model | None, samples: tuple, given: str = "") -> dict[str, Any]:
    traced, arrays = _trace(probe, model, samples), eqx.filter(model, eqx.is_array)
    tracers = f"equinox {eqx.__version__}, jaxcil {__version__}"
    how = f"trace by jax {jax.__version__} on {jax.default_backend()}, {tracers}"
    found: dict[str, Any] = {how: digest(traced.jaxpr)}
    with contextlib.suppress(RuntimeError):  # it may refuse states that no simulation reaches
        outputs = jax.tree.leaves(traced.lower().compile()(arrays, samples))
        found[f"values{given}"] = [
            total for x in outputs for total in _totals(np.asarray(x, float))
        ]
    return found


def _totals(values: np.ndarray) -> list[float]:
    """Two for each sample and component. Neither cancels, so rounding hardly moves them."""
    rows = values.reshape(*values.shape[: 1 if values.ndim < 3 else 2], -1)
    rows = np.where(np.abs(rows) < 1e200, rows, 0) * (0.5 + _ripples(rows.shape[-1:]))
    totals = np.stack([np.abs(rows), np.abs(rows) + rows / 2]).sum(axis=-1)
    return [float(f"{total:.7g}") for total in totals.flat]


def _random_stream() -> str:
    """Draws can be compared only while JAX makes the same numbers of a key."""
    one, other = split(0, 2)
    return f" of the stream {jax.random.uniform(one):.5f}, {jax.random.normal(other):.5f}"


def _states(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Times, and states of every size: positive ones, and ones of both signs."""
    ripples = _ripples(state_shape(model))
    states = np.stack([size * (ripples + shift) for size in _SIZES for shift in (0.5, -0.5)])
    return float(model.t_end) * _ripples((len(states),)), states


def _images(data: np.ndarray, pixels: tuple[int, ...]) -> tuple[np.ndarray]:
    """Over the range of each component of the data, and beyond it."""
    axes = (0, *range(2, data.ndim))
    low, high = (pick(data, axes, keepdims=True)[0] for pick in (np.min, np.max))
    ripples = _ripples((len(low), *pixels))
    return (np.stack([low + (high - low) * x for x in (ripples, 3 * ripples - 1)]),)


def _ripples(shape: tuple[int, ...]) -> np.ndarray:
    """Between 0 and 1."""
    return (np.arange(1, np.prod(shape) + 1) * _GOLDEN % 1).reshape(shape)
