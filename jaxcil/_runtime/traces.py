"""Telling whether two traced programs compute the same."""

import enum
import hashlib
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def digest(*jaxprs: Any) -> str:
    tokens = [token for jaxpr in jaxprs for token in _tokens(jaxpr)]
    return hashlib.sha256(repr(tokens).encode()).hexdigest()[:16]


def _tokens(thing: Any) -> Iterator[object]:
    """What a traced program computes, without the names, places and addresses in it."""
    if hasattr(thing, "eqns"):
        program = getattr(thing, "jaxpr", thing)
        yield from _tokens(getattr(thing, "consts", ()))
        numbers = {v: i for i, v in enumerate([*program.constvars, *program.invars])}
        for step in program.eqns:
            operands = [v.val if hasattr(v, "val") else f"%{numbers[v]}" for v in step.invars]
            options = [item for item in sorted(step.params.items()) if item[0] != "name"]
            yield from _tokens((step.primitive.name, operands, options))
            numbers |= {v: len(numbers) + i for i, v in enumerate(step.outvars)}
        yield from _tokens([v.val if hasattr(v, "val") else numbers[v] for v in program.outvars])
    elif isinstance(thing, tuple | list):
        yield len(thing)
        yield from (token for item in thing for token in _tokens(item))
    elif isinstance(thing, jax.Array) and jnp.issubdtype(thing.dtype, jax.dtypes.prng_key):
        yield from _tokens(jax.random.key_data(thing))
    elif isinstance(thing, float) or hasattr(thing, "__array__") and not isinstance(thing, type):
        # Constants that NumPy worked out may differ in their last bits between machines.
        array = np.asarray(thing)
        fraction, power = np.frexp(np.stack([array.real, array.imag]).astype(float))
        yield array.shape, fraction.astype("<f4").tobytes(), power.tobytes()
    else:
        simple = thing is None or isinstance(thing, str | int | np.dtype | enum.Enum)
        yield str(thing) if simple else type(thing).__name__
