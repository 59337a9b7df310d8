"""Derivatives in a model's own unit of length. Axes are counted from the end."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .edges import stopped_at_walls
from .grid import Grid
from .series import first_derivative


@dataclasses.dataclass(frozen=True)
class Operators:
    """On a grid. Subclasses stand in for them while equations are being analysed.

    Central differences, taken twice, skip every other node. A chequerboard would then not diffuse,
    and would grow in place of the pattern. So equations are evaluated `evenly`: with slopes taken
    forwards and fluxes differenced backwards, then the other way round. The mean is the compact,
    conservative scheme of second order.

    Attributes:
        lean: the side to which slopes are taken, or 0 for both.
        leant: the axes along which that has mattered so far.
    """

    grid: Grid
    spacing: Any
    lean: int = 0
    leant: set[int] = dataclasses.field(default_factory=set)

    @property
    def axes(self) -> range:
        return range(-len(self.grid.shape), 0)

    def evenly(self, equations: Callable[["Operators"], Array]) -> Array:
        if self.lean:
            return equations(self)
        forwards, backwards = (dataclasses.replace(self, lean=s, leant=set()) for s in (1, -1))
        rates = equations(forwards)
        return (rates + equations(backwards)) / 2 if forwards.leant else rates

    def laplacian(self, field: Array) -> Array:
        return self.grid._laplacian(field) / self.spacing**2

    def slope(self, field: Array, axis: int) -> Array:
        return self._derivative(field, axis, self.lean, flux=False)

    def outflow(self, flux: Array, axis: int) -> Array:
        """The derivative of a flux, none of which crosses a wall."""
        return self._derivative(flux, axis, -self.lean, flux=True)

    def carried_off(self, field: Array, velocity: Any, axis: int, *, diffuses: bool) -> Array:
        """The outflow of `velocity * field`.

        It piles up against a wall in a thin layer, and a central scheme would send ripples from
        there upstream. So between walls the fluxes are biased upwind, unless the field `diffuses`
        on a spectral grid.
        """
        flux = velocity * field
        if self.grid._wraps[axis]:
            return self.outflow(flux, axis)
        if self.grid.spectral and diffuses:
            return self.outflow(flux, axis) + stopped_at_walls(flux, axis) / self._step(axis)
        u, v = (x.swapaxes(axis, -1) for x in jnp.broadcast_arrays(field, velocity))
        padding = [(0, 0)] * (u.ndim - 1) + [(1, 1)]
        u, v = jnp.pad(u, padding, "reflect", reflect_type="odd"), (v[..., 1:] + v[..., :-1]) / 2
        far_left, left, right, far_right = (u[..., i : u.shape[-1] - 3 + i] for i in range(4))
        face = jnp.where(v > 0, 5 * left + 2 * right - far_left, 5 * right + 2 * left - far_right)
        return jnp.diff(jnp.pad(v * face / 6, padding)).swapaxes(axis, -1) / self._step(axis)

    def _step(self, axis: int) -> Any:
        return self.spacing / self.grid._weights[axis] ** 0.5

    def _derivative(self, field: Array, axis: int, side: int, *, flux: bool) -> Array:
        size, wraps = self.grid.shape[axis], self.grid._wraps[axis]
        if not self.grid.spectral or (wraps and size % 2 == 0):
            self.leant.add(axis)
        if self.grid.spectral:
            return first_derivative(field, axis, wraps, flux=flux, lean=side) / self._step(axis)
        sides = [side] if side else [1, -1]
        total = sum(_difference(field, axis, s, wraps, flux) for s in sides)
        return total / (len(sides) * self._step(axis))


def _difference(field: Array, axis: int, side: int, wraps: bool, flux: bool) -> Array:
    """Between each node and its neighbour on that side."""
    size = field.shape[axis]
    node = np.arange(size).reshape(size, *[1] * (-1 - axis))
    first, last = (0, size - 1)[::side]
    if flux and not wraps:  # it belongs to the face on the other side, and the first is a wall
        field = field * (node != first).astype(field.dtype)
    change = side * (jnp.roll(field, -side, axis) - field)
    return change if wraps or flux else change * (node != last).astype(field.dtype)


@dataclasses.dataclass(frozen=True)
class Multipliers(Operators):
    """Each derivative multiplies by a number. By default they vanish, as on a uniform state."""

    curvature: Any = None
    slopes: Any = None

    def laplacian(self, field: Array) -> Array:
        return jnp.zeros_like(field) if self.curvature is None else self.curvature * field

    def carried_off(self, field: Array, velocity: Any, axis: int, *, diffuses: bool) -> Array:
        return self.outflow(velocity * field, axis)

    def _derivative(self, field: Array, axis: int, side: int, *, flux: bool) -> Array:
        return jnp.zeros_like(field) if self.slopes is None else self.slopes[axis] * field
