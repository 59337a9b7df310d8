"""Exponential time differencing, for equations of fourth order and above, and for advection.

The first are too stiff for a stabilised method, and the second has imaginary eigenvalues, for which
it is unstable. But the grid's waves diagonalise the linear operator, so it is integrated exactly.
"""

import math
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from equinox.internal import ω
from jax import Array

from .._space.grid import Grid
from .._space.series import waves
from .semilinear import Semilinear
from .stepper import Attempt, Stepper
from .system import ModelSystem, State, System, system_of

MOST_NODES = 1024  # along an axis, since the transforms are dense matrices
_SERIES_TERMS = 16


class _Basis(NamedTuple):
    """The waves that diagonalise one component's linear operator, along no more axes than it needs.

    Attributes:
        standing: the axes along which real waves do.
        travelling: those along which it drifts, where they must be complex.
    """

    grid: Grid
    standing: tuple[int, ...]
    travelling: tuple[int, ...]

    def amplitudes(self, field: Array) -> Array:
        field = self._standing(field, back=False)
        return jnp.fft.rfftn(field, axes=self.travelling) if self.travelling else field

    def field(self, amplitudes: Array) -> Array:
        if self.travelling:
            sizes = [self.grid.shape[axis] for axis in self.travelling]
            amplitudes = jnp.fft.irfftn(amplitudes, sizes, self.travelling)
        return self._standing(amplitudes, back=True)

    def part_of(self, table: Array) -> Array:
        """Of one with an entry for each of the grid's waves, what broadcasts to the amplitudes."""
        ends = [
            None if axis in self.standing + self.travelling else 1 for axis in range(-table.ndim, 0)
        ]
        if self.travelling:
            ends[self.travelling[-1]] = table.shape[self.travelling[-1]] // 2 + 1
        return table[*map(slice, ends)]

    def _standing(self, field: Array, *, back: bool) -> Array:
        for axis in self.standing:
            basis = waves(self.grid.shape[axis], self.grid._wraps[axis]).astype(field.dtype)
            basis = basis.T if back else basis
            factors = (field, basis.T) if axis == -1 else (basis, field)
            field = jnp.matmul(*factors, precision="highest")
        return field


class WaveSystem(ModelSystem):
    """A semilinear model, and its state as amplitudes of the grid's waves."""

    parts: Semilinear

    def transform(self, fields: State | Array) -> State:
        return tuple(basis.amplitudes(field) for basis, field in zip(self._bases, fields))

    def inverse(self, amplitudes: State) -> State:
        return tuple(basis.field(each) for basis, each in zip(self._bases, amplitudes))

    def growth_rates(self) -> State:
        rates = list(self.parts.growth_rates())
        for i, basis in enumerate(self._bases):
            if basis.travelling:
                rates[i] = jax.lax.complex(rates[i], self.parts.frequencies()[i])
        return tuple(map(_Basis.part_of, self._bases, rates))

    def reactions(self, t: Array, y: State) -> State:
        return self.transform(self.parts.kinetics(t, jnp.stack(y)))

    def mean_slopes(self, t: Array, y: State) -> State:
        """Of each component's kinetics in that component, averaged over the nodes."""

        def slope(i: int) -> Array:
            unit = tuple(jnp.full_like(u, i == j) for j, u in enumerate(y))
            change = jax.jvp(lambda y: self.parts.kinetics(t, jnp.stack(y)), (y,), (unit,))[1]
            return jax.lax.stop_gradient(jnp.nan_to_num(change[i].mean(), posinf=0, neginf=0))

        return tuple(map(slope, range(len(y))))

    @property
    def _bases(self) -> list[_Basis]:
        grid, form = self.model.grid, self.parts.form
        axes = range(-len(grid.shape), 0)
        return [
            _Basis(grid, tuple(axis for axis in axes if power and axis not in drifts), drifts)
            for power, drifts in zip(form.powers or (), form.drifts)
        ]


class _Amplitudes(NamedTuple):
    state: State
    reactions: State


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
        return _Amplitudes(system.transform(y0), system.reactions(t0, y0))

    def _attempt(self, system: System, t: Array, h: Array, y: State, carry: Any) -> Attempt:
        assert isinstance(system, WaveSystem)
        state, reactions = map(ω, carry)  # ω does arithmetic on each component
        growth, slopes = ω(system.growth_rates()), ω(system.mean_slopes(t, y))
        z, rate = (growth + slopes) * h, growth * state + reactions
        phi1, phi2, phi3 = map(ω, zip(*map(_phi, z.ω)))

        def moved(change: ω) -> State:
            return (ω(y) + ω(system.inverse(change.ω))).ω

        def remainder(t: Array, change: ω) -> ω:
            """What the linear operator misses of the rate's change."""
            return ω(system.reactions(t, moved(change))) - reactions - slopes * change

        middle = remainder(t + h / 2, rate * z.call(lambda z: h / 2 * _phi(z / 2)[0]))
        end = remainder(t + h, phi1 * h * (rate + middle * 2))
        error = (phi2 * 4 - phi3 * 8) * h * (middle - end / 2)
        change = (phi1 * rate + phi2 * end) * h + error
        y_new = moved(change)
        following = _Amplitudes((state + change).ω, system.reactions(t + h, y_new))
        return Attempt(y_new, system.inverse(error.ω), following, jnp.int32(3), jnp.inf + 0 * h)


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
