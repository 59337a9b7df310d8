"""The reference solver for equations with advection, taxis or derivatives of fourth order.

As in `reference`, differences are of twelfth order, steps of fourth order, and nothing is shared
with jaxcil. The mesh is periodic, and a domain with walls is simulated with its mirror images.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

REACH = 6


class Equations(NamedTuple):
    linear: Callable  # from the symbols of d/dx and of the Laplacian to one for each component
    rest: Callable  # from the fields, and a function that differentiates along an axis
    steady: tuple
    side: float
    t_end: float
    step: float
    walls: bool = False
    gaussian: bool = False  # noise with an sd of 0.01, in place of U(0, 0.01)


def klausmeier(rain=1.0, loss=0.45, slope=20.0):
    def rest(n, w, _):
        return n * n * w, rain - n * n * w

    plants = max(np.roots([loss, -max(rain, 2 * loss), loss]).real)
    return Equations(
        lambda dx, lap: (lap - loss, slope * dx - 1), rest, (plants, loss / plants), 60, 100, 0.025
    )


def swift_hohenberg(r=0.3, q=1.0):
    return Equations(
        lambda dx, lap: (r - (q * q + lap) ** 2,), lambda u, _: (-u * u * u,), (0,), 50, 100, 0.1
    )._replace(gaussian=True)


def chemotaxis(chi=2.8, growth=1.0):
    def rest(n, c, d):
        return growth * n * (1 - n) - chi * sum(d(n * d(c, axis), axis) for axis in (0, 1)), n

    return Equations(lambda dx, lap: (lap / 4, lap - 1), rest, (1, 1), 25, 60, 0.05, walls=True)


def pattern(equations, pixels, rng, *, cells=64, mesh=128, caution=1.0):
    """On a square of `pixels` a side, grown from noise in each of `cells` a side."""
    shape = (len(equations.steady), cells, cells)
    noise = rng.normal(0, 0.01, shape) if equations.gaussian else rng.uniform(0, 0.01, shape)
    start = np.reshape(equations.steady, (-1, 1, 1)) + noise
    copies = 1 + equations.walls
    if equations.walls:
        start = np.pad(start, [(0, 0), (0, cells), (0, cells)], "symmetric")
    end = evolve(equations, _spline(start, copies * mesh), copies * equations.side, caution)
    return _spline(end, copies * pixels)[:, :pixels, :pixels]


def evolve(equations, state, period, caution=1.0):
    nodes = state.shape[-1]
    angles = 2 * np.pi * np.fft.fftfreq(nodes)[:, None], 2 * np.pi * np.fft.rfftfreq(nodes)
    first, second = zip(*(_symbols(angle, period / nodes) for angle in angles))
    steps = math.ceil(equations.t_end / equations.step / caution)
    linear = np.array(
        np.broadcast_arrays(*equations.linear(first[1], sum(second)), 0j * sum(second))
    )
    whole, half, push, early, middle, late = _weights(linear[:-1], equations.t_end / steps)

    def derivative(field, axis):
        return scipy.fft.irfft2(first[axis] * scipy.fft.rfft2(field))

    def force(modes):
        return scipy.fft.rfft2(np.array(equations.rest(*scipy.fft.irfft2(modes), derivative)))

    modes = scipy.fft.rfft2(state)
    for _ in range(steps):
        at_start = force(modes)
        at_a = force(a := half * modes + push * at_start)
        at_b = force(half * modes + push * at_a)
        at_c = force(half * a + push * (2 * at_b - at_start))
        modes = whole * modes + early * at_start + middle * (at_a + at_b) + late * at_c
    return scipy.fft.irfft2(modes)


def _symbols(angle, spacing):
    """Of the first and the second central difference."""
    first = second = 0
    for j in range(1, REACH + 1):
        weight = 2 * (-1) ** (j + 1) * math.comb(2 * REACH, REACH + j) / math.comb(2 * REACH, REACH)
        first = first + 1j * weight * np.sin(j * angle) / j
        second = second + 2 * weight * (np.cos(j * angle) - 1) / j**2
    return first / spacing, second / spacing**2


def _weights(linear, h):
    """From the exponential's Taylor remainders, as means over a circle."""
    z = h * linear[..., None] + np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)
    phi1 = np.expm1(z) / z
    phi2 = (phi1 - 1) / z
    phi3 = (phi2 - 1 / 2) / z
    parts = np.expm1(z / 2) / z, phi1 - 3 * phi2 + 4 * phi3, 2 * phi2 - 4 * phi3, 4 * phi3 - phi2
    return np.exp(h * linear), np.exp(h * linear / 2), *(h * part.mean(-1) for part in parts)


def _spline(fields, size):
    """From the centres of one set of cells to those of another."""
    line = (np.arange(size) + 0.5) * fields.shape[-1] / size - 0.5
    places = np.meshgrid(line, line, indexing="ij")
    return np.array(
        [scipy.ndimage.map_coordinates(f, places, order=5, mode="grid-wrap") for f in fields]
    )
