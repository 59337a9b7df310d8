"""Exponential time differencing, for equations of fourth order and above.

Their stiffness grows with the fourth power of the resolution, too fast for a stabilised method. But
the grid's waves diagonalise the linear operator, which can then be integrated exactly.
"""

import math
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._space.series import waves
from .semilinear import Semilinear
from .stepper import Attempt, Stepper
from .system import ModelSystem, State, System, system_of

MOST_NODES = 1024  # along an axis, since the transforms are dense matrices
_SERIES_TERMS = 16


class WaveSystem(ModelSystem):
    """A semilinear model, and its state as amplitudes of the grid's waves."""

    parts: Semilinear

    def transform(self, fields: Array, *, back: bool = False) -> Array:
        grid = self.model.grid
        *rows, columns = (waves(size, grid.periodic).astype(fields.dtype) for size in grid.shape)
        with jax.default_matmul_precision("highest"):
            fields = fields @ (columns if back else columns.T)
            for basis in rows:  # a field at a time, or XLA would transpose them
                fields = jnp.stack([(basis.T if back else basis) @ field for field in fields])
        return fields

    def reactions(self, y: Array) -> Array:
        return self.transform(self.parts.kinetics(y))

    def mean_slopes(self, y: Array) -> Array:
        """Of each component's kinetics in that component, averaged over the nodes."""
        units = jnp.eye(len(y), dtype=y.dtype).reshape(len(y), len(y), *[1] * (y.ndim - 1))
        slopes = [jax.jvp(self.parts.kinetics, (y,), (unit + 0 * y,))[1] for unit in units]
        return sum(unit * slope[i].mean() for i, (unit, slope) in enumerate(zip(units, slopes)))  # type: ignore[return-value]


class _Amplitudes(NamedTuple):
    state: Array
    reactions: Array


class Exponential(Stepper):
    """The third-order method of Cox and Matthews (2002), with one of second order embedded.

    The kinetics' mean slope joins the linear operator at every step, so that only its variation
    from place to place limits the step.
    """

    _needs_float64: ClassVar[bool] = False

    def order(self, terms: Any) -> int:
        return 3

    def error_order(self, terms: Any) -> int:
        return 3

    def init(self, terms: Any, t0: Any, t1: Any, y0: State, args: Any) -> _Amplitudes:
        system: Any = system_of(terms, args)
        return _Amplitudes(system.transform(y := jnp.stack(y0)), system.reactions(y))

    def _attempt(self, system: System, t: Array, h: Array, y: State, carry: Any) -> Attempt:
        assert isinstance(system, WaveSystem)
        y, (state, reactions) = jnp.stack(y), carry
        growth = system.parts.growth_rates()
        slopes = jax.lax.stop_gradient(jnp.nan_to_num(system.mean_slopes(y), posinf=0, neginf=0))
        z, rate = h * (growth + slopes), growth * state + reactions
        phi1, phi2, phi3 = _phi(z)

        def remainder(change: Array) -> Array:
            """What the linear operator misses of the rate's change."""
            moved = system.reactions(y + system.transform(change, back=True))
            return moved - reactions - slopes * change

        middle = remainder(h / 2 * _phi(z / 2)[0] * rate)
        end = remainder(h * phi1 * (rate + 2 * middle))
        error = h * (4 * phi2 - 8 * phi3) * (middle - end / 2)
        change = h * (phi1 * rate + phi2 * end) + error
        y_new = y + system.transform(change, back=True)
        following = _Amplitudes(state + change, system.reactions(y_new))
        error = system.transform(error, back=True)
        return Attempt(tuple(y_new), tuple(error), following, jnp.int32(3), jnp.inf + 0 * h)


def _phi(z: Array) -> tuple[Array, Array, Array]:
    """The sums of z^j / (j + k)! for k = 1, 2, 3. Their closed forms cancel near zero."""
    near = jnp.abs(z) < 1
    small, large = jnp.where(near, z, 0), jnp.where(near, 1, z)
    third = jnp.zeros_like(z)
    for j in reversed(range(_SERIES_TERMS)):
        third = third * small + 1 / math.factorial(j + 3)
    second = 1 / 2 + small * third
    phi1 = jnp.where(near, 1 + small * second, (jnp.exp(large) - 1) / large)
    phi2 = jnp.where(near, second, (phi1 - 1) / large)
    return phi1, phi2, jnp.where(near, third, (phi2 - 1 / 2) / large)
