"""A state as amplitudes of the grid's waves, and the linear operator that they diagonalise."""

import abc
import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._grids.grid import Grid
from .._grids.series import waves
from .semilinear import Semilinear, local_rates
from .system import ModelSystem, State

MOST_NODES = 1024  # along an axis, since the transforms are dense matrices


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
    """Amplitudes, and everything that is given for each of them, are tuples of components."""

    @property
    @abc.abstractmethod
    def _bases(self) -> list[_Basis]: ...

    @abc.abstractmethod
    def growth_rates(self) -> State:
        """Of the linear operator, which leaves a uniform state alone."""

    @abc.abstractmethod
    def evaluate(self, t: Array, y: State) -> State:
        """The amplitudes of the rates, or of what the linear operator leaves of them."""

    def transform(self, fields: State | Array) -> State:
        return tuple(basis.amplitudes(field) for basis, field in zip(self._bases, fields))

    def inverse(self, amplitudes: State) -> State:
        return tuple(basis.field(each) for basis, each in zip(self._bases, amplitudes))

    def mean_slopes(self, t: Array, y: State) -> State:
        """Of each component's kinetics in that component, averaged over the nodes."""

        def slope(i: int) -> Array:
            change = _along(lambda y: local_rates(self.model, t, jnp.stack(y)), y, i, 1.0)
            return jax.lax.stop_gradient(jnp.nan_to_num(change.mean(), posinf=0, neginf=0))

        return tuple(map(slope, range(len(y))))


class SemilinearSystem(WaveSystem):
    """The linear operator is known exactly, so only the kinetics are evaluated."""

    parts: Semilinear

    @property
    def _bases(self) -> list[_Basis]:
        grid, form = self.model.grid, self.parts.form
        axes = range(-len(grid.shape), 0)
        return [
            _Basis(grid, tuple(axis for axis in axes if power and axis not in drifts), drifts)
            for power, drifts in zip(form.powers or (), form.drifts)
        ]

    def growth_rates(self) -> State:
        rates = list(self.parts.growth_rates())
        for i, basis in enumerate(self._bases):
            if basis.travelling:
                rates[i] = jax.lax.complex(rates[i], self.parts.frequencies()[i])
        return tuple(map(_Basis.part_of, self._bases, rates))

    def evaluate(self, t: Array, y: State) -> State:
        return self.transform(self.parts.kinetics(t, jnp.stack(y)))


class DampedSystem(WaveSystem):
    """The linear operator is measured, and all of the rates are evaluated.

    So an error in it could only cost steps.
    """

    measured: State = None

    @property
    def _bases(self) -> list[_Basis]:
        grid = self.model.grid
        return [_Basis(grid, tuple(range(-len(grid.shape), 0)), ())] * len(self.model.components)

    def about(self, y: State) -> "DampedSystem":
        """With each component's response to all the waves at once, at the mean of `y`."""
        level = tuple(jnp.full_like(u, u.mean()) for u in y)
        probes = self.inverse([jnp.ones_like(u) for u in y])
        rates = functools.partial(self.rhs, jnp.zeros(()))
        found = self.transform([_along(rates, level, i, probe) for i, probe in enumerate(probes)])
        growth = [jnp.nan_to_num(x - x.ravel()[0], posinf=0, neginf=0) for x in found]
        return dataclasses.replace(self, measured=jax.lax.stop_gradient(tuple(growth)))

    def growth_rates(self) -> State:
        return self.measured

    def evaluate(self, t: Array, y: State) -> State:
        return self.transform(self.rhs(t, y))


def _along(rates: Callable[[State], State], y: State, i: int, change: Array | float) -> Array:
    """The derivative of component i's rate, for a `change` in that component alone."""
    tangent = tuple(jnp.zeros_like(u) + (change if i == j else 0) for j, u in enumerate(y))
    return jax.jvp(rates, (y,), (tangent,))[1][i]
