"""Patterns of the PDEs themselves, from a solver that has nothing in common with jaxcil's.

Space: central differences of twelfth order, on a fine mesh whose end nodes lie on the walls.
Time: the exponential Runge-Kutta method of Cox and Matthews (2002), of fourth order. Pixels are
read off by quintic splines. It is NumPy and SciPy in float64, and the equations are written anew.

Usage: reference.py, which shows that it has converged.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

REACH = 6  # nodes either side in the difference formula
NOISE = 0.01  # the start is the steady state plus U(0, NOISE) in each of a few cells
FEWEST_STEPS = 800
STEPS_PER_BLOCK = 10


class Equations(NamedTuple):
    diffusion: tuple
    kinetics: Callable
    steady: tuple
    side: float = 1.0
    t_end: float = 100.0
    mesh: int = 128  # intervals along the longest side


def fitzhugh_nagumo(mu=1.0, epsilon=10.0):
    def kinetics(v, w):
        return epsilon * (w - v), (mu - w * w) * w - v

    return Equations((0.05, 0.00028), kinetics, (0, 0))


def gierer_meinhardt(mu_v=0.5, mu_w=1.0):
    def kinetics(v, w):
        return v * (v / w - mu_v), v * v - mu_w * w

    return Equations((0.00025, 0.01), kinetics, (mu_w / mu_v, mu_w / mu_v**2))


def brusselator(A=4.5, B=6.96):
    def kinetics(v, w):
        exchange = v * (v * w - B)
        return A - v + exchange, -exchange

    return Equations((0.0016, 0.0132), kinetics, (A, B / A), mesh=96)


def schnakenberg(a=0.1, b=0.9):
    def kinetics(u, v):
        growth = u * u * v
        return a - u + growth, b - growth

    return Equations((0.0003, 0.009), kinetics, (a + b, b / (a + b) ** 2))


def lengyel_epstein(a=12.0, b=0.33, sigma=30.0):
    def kinetics(v, w):
        consumed = v * w / (1 + v * v)
        return (a - v - 4 * consumed) / sigma, b * (v - consumed)

    return Equations((1 / sigma, 1.07), kinetics, (a / 5, 1 + a * a / 25), 40.0, 5000.0, 160)


def pattern(equations, pixels, rng, *, cells=64, refine=1.0):
    """The pattern that grows from noise in each of `cells` along the longest side."""
    noise = rng.uniform(0, NOISE, (2, *(round(cells * n / max(pixels)) for n in pixels)))
    return grow(equations, [u + field for u, field in zip(equations.steady, noise)], pixels, refine)


def grow(equations, start, pixels, refine=1.0):
    """From values at the centres of any cells to the final state, as [component, *pixels].

    `refine` divides the mesh's spacing, and its square divides the time step.
    """
    shares = np.divide(pixels, max(pixels))
    intervals = [scipy.fft.next_fast_len(round(refine * equations.mesh * s), True) for s in shares]
    nodes = [np.linspace(0, n, m + 1) - 0.5 for n, m in zip(start[0].shape, intervals)]
    state = np.array([_spline(field, nodes, "reflect") for field in start])
    end = evolve(equations, state, equations.side * shares, refine**-2)
    centres = [(np.arange(n) + 0.5) * m / n for n, m in zip(pixels, intervals)]
    return np.array([_spline(field, centres, "mirror") for field in end])


def evolve(equations, state, sides, caution=1.0, periodic=False):
    """Integrate `state` to the end, in its own precision. Its mesh has walls `sides` apart."""
    axes, shape = range(1, state.ndim), state.shape[1:]
    to_modes = functools.partial(scipy.fft.dctn, type=1, axes=axes)
    to_nodes = functools.partial(scipy.fft.idctn, type=1, axes=axes)
    each_axis = [_eigenvalues(np.linspace(0, np.pi, n), s / (n - 1)) for n, s in zip(shape, sides)]
    if periodic:
        to_modes, to_nodes = scipy.fft.rfft2, scipy.fft.irfft2
        waves = np.fft.fftfreq(shape[0]), np.fft.rfftfreq(shape[1])
        each_axis = [_eigenvalues(2 * np.pi * k, s / n) for k, n, s in zip(waves, shape, sides)]
    decay = np.multiply.outer(equations.diffusion, functools.reduce(np.add.outer, each_axis))
    weights = functools.cache(lambda h: np.array(_exponential_weights(decay, h), state.dtype))

    def react(modes):
        return to_modes(np.array(equations.kinetics(*to_nodes(modes))))

    def advance(start, span, steps):
        """Again in shorter steps if it blows up, as when an oscillation turns stiff."""
        modes, (whole, half, push, first, middle, last) = start, weights(span / steps)
        with np.errstate(all="ignore"):
            for _ in range(steps):
                at_start, drifted = react(modes), half * modes
                at_a = react(a := drifted + push * at_start)
                at_b = react(drifted + push * at_a)
                at_c = react(half * a + push * (2 * at_b - at_start))
                modes = whole * modes + first * at_start + middle * (at_a + at_b) + last * at_c
        stable = np.abs(modes).max() < 100 * (1 + np.abs(start).max())
        return modes if stable else advance(start, span, 2 * steps)

    modes = to_modes(state)
    blocks = round(FEWEST_STEPS / STEPS_PER_BLOCK / caution)
    for _ in range(blocks):
        span = equations.t_end / blocks
        stable = 2 * caution / _fastest_reaction(equations.kinetics, to_nodes(modes))
        modes = advance(modes, span, max(STEPS_PER_BLOCK, math.ceil(span / stable)))
    return to_nodes(modes)


def _eigenvalues(angles, spacing):
    """Of the second difference, for waves that advance by these angles from node to node."""
    f, total = math.factorial, 0
    for j in range(1, REACH + 1):
        weight = 2 * (-1) ** (j + 1) * f(REACH) ** 2 / (j**2 * f(REACH - j) * f(REACH + j))
        total += weight * (2 * np.cos(j * angles) - 2)
    return total / spacing**2


def _exponential_weights(decay, h):
    """Means over a circle avoid cancellation near zero (Kassam and Trefethen 2005)."""
    z = h * decay[..., None] + np.exp(1j * np.pi * (np.arange(8) + 0.5) / 8)
    grown = np.exp(z)
    quotients = (
        (np.exp(z / 2) - 1) / z,
        (grown * (4 - 3 * z + z**2) - 4 - z) / z**3,
        2 * (grown * (z - 2) + 2 + z) / z**3,
        (grown * (4 - z) - 4 - 3 * z - z**2) / z**3,
    )
    return np.exp(h * decay), np.exp(h * decay / 2), *(h * q.mean(-1).real for q in quotients)


def _fastest_reaction(kinetics, state):
    u, v = state
    (a, c), (b, d) = np.imag(kinetics(u + 1e-20j, v)), np.imag(kinetics(u, v + 1e-20j))
    return 1e20 * np.maximum(np.abs(a + d), np.sqrt(np.abs(a * d - b * c))).max()


def _spline(field, positions, mode):
    places = np.meshgrid(*positions, indexing="ij")
    return scipy.ndimage.map_coordinates(field, places, order=5, mode=mode)


def _changes(equations):
    """In the first component, over its spread. Growth from noise amplifies any small change."""
    pixels = (256, 256)
    usual, finer, other = (
        pattern(equations, pixels, np.random.default_rng(seed), refine=refine)
        for seed, refine in ((0, 1), (0, 1.5), (1, 1))
    )
    later = equations._replace(t_end=equations.t_end / 10)
    onward = [grow(later, finer, pixels, refine)[0] for refine in (1, 1.5)]
    changes = {
        "Pixels, from a grown state": np.std(onward[0] - onward[1]),
        "Pixels, from noise": np.std(usual[0] - finer[0]),
        "Spread, from noise": abs(usual[0].std() - finer[0].std()),
        "Spread, with another seed instead": abs(usual[0].std() - other[0].std()),
    }
    return {"changes": {label: change / finer[0].std() for label, change in changes.items()}}


if __name__ == "__main__":
    from harness import case, table

    rows = []
    for make in (fitzhugh_nagumo, gierer_meinhardt, brusselator, schnakenberg, lengyel_epstein):
        changes = case(f"convergence/{make.__name__}", lambda: _changes(make()))["changes"]
        rows.append([make.__name__, *(f"{change:.0e}" for change in changes.values())])
    table(["Change on refining", *changes], rows)
