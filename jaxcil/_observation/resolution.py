"""The grid on which to simulate the PDE itself, chosen from the model and the pattern."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.fft

from .._grids import series
from .._grids.grid import Grid, Tiling
from .._pictures.waves import waves_per_side
from .._solvers.batches import a_start, state_size
from .._solvers.linear import LARGEST_DENSE
from .._solvers.stabilised import RKC2
from .._solvers.stepper import Stepper
from .._solvers.structure import form_of
from .._solvers.trbdf2 import TRBDF2
from ..models import Model, ReactionDiffusion
from ..models._equations import a_time, fixed_values, rates, state_shape
from ..models._reaction_diffusion import is_plain
from .workload import node_updates

_PER_WAVELENGTH = 6  # nodes, which hold the third harmonic
_FAINT = 0.02  # of a field's spread, in its shortest waves
_SHARPNESS = 1.7  # times the nodes that hold the rest, which leaves out about 0.1%
_COSTLY = 2 / 3  # of those, where they cost more
# Times the model's own nodes: the fewest and the most to start with, and the most to refine to.
_FEWEST, _MOST, _FINEST = 0.75, 2, {1: 16, 2: 3}
_CHEAP = 2e7  # node updates in a simulation
_ROW = 8  # rows that fill whole vectors simulate much faster


class Mesh(NamedTuple):
    """What is known of how to simulate.

    Attributes:
        own: the domain at the model's own spacing. Initial states are drawn on it, so that their
            law stays the same on whichever grid they are then simulated.
        exponential: whether the error falls exponentially with the number of nodes.
    """

    own: Grid
    exponential: bool = False


def first_grid(
    model: Model, solver: Stepper, patterns: np.ndarray, sides: np.ndarray, *, clean: bool
) -> tuple[Tiling, Mesh]:
    """For a domain with these `sides`, in units of `L`.

    Args:
        clean: the patterns' shortest waves are their own, and not the camera's or a crop's.
    """
    own, line = max(model.grid.shape), len(sides) == 1
    # A banded solve on many nodes is quicker than a dense one on few.
    spectral = not isinstance(solver, TRBDF2) or model.bandwidth is None
    fallback = Tiling(
        sides, round(own * max(sides)), periodic=model.grid.periodic, spectral=spectral
    )
    waves = waves_per_side(patterns)
    sharp = _nodes_for_sharpness(patterns, model.grid._wraps)
    # Other equations take an exact derivative in every stage, at the cube of the nodes.
    cheap = line or form_of(model).is_reaction_diffusion
    wanted = max(
        _PER_WAVELENGTH * waves, min(sharp, own), clean * sharp * (1 if cheap else _COSTLY)
    )
    mesh = Mesh(fallback, _converges_spectrally(model.replace(grid=fallback)))
    # An error that only falls as a power of the spacing needs more, and on a line they are cheap.
    fewest = _FEWEST if mesh.exponential else 2 if line else 1
    nodes = np.clip(wanted, fewest * own, _MOST * own) * max(sides)
    chosen = fallback.with_nodes(_ROW * math.ceil(nodes / _ROW - 1e-9))
    return chosen if _runs(model.replace(grid=chosen), solver) else fallback, mesh


def affordable_grid(model: Model, solver: Stepper, mesh: Mesh, waves: float) -> Grid:
    """For rough data: the model's grid if simulating on it is cheap, or else one with fewer nodes.

    Their posterior is wide, so a grid that holds the `waves` along its side is often enough, and
    the fit refines it if not. A cheap grid is kept, since refining would cost more than it does.
    """
    grid = model.grid
    if not (mesh.exponential and is_plain(model) and isinstance(solver, RKC2)):
        return grid
    assert isinstance(grid, Tiling) and isinstance(model, ReactionDiffusion)
    fewest = _ROW * math.ceil(max(_PER_WAVELENGTH * waves, max(grid.shape) / 2) / _ROW)
    if not (coarser := [grid.with_nodes(n) for n in range(fewest, max(grid.shape), _ROW)]):
        return grid
    grids: list[Grid] = [*coarser, grid]
    cheap = node_updates(model, grids) < _CHEAP
    return grids[max(cheap.sum() - 1, 0)]


def finer_grid(model: Model, solver: Stepper, mesh: Mesh) -> Tiling | None:
    """The next grid after the model's, on which its error is far smaller, if there is one."""
    grid, rank = model.grid, len(model.grid.shape)
    assert isinstance(grid, Tiling)
    factor = 2 if rank == 1 else 1.25 if mesh.exponential else 1.5
    finer = grid.with_nodes(_ROW * math.ceil(factor * max(grid.shape) / _ROW))
    affordable = max(finer.shape) <= _FINEST[rank] * max(*mesh.own.shape, _ROW)
    return finer if affordable and _runs(model.replace(grid=finer), solver) else None


def _converges_spectrally(model: Model) -> bool:
    """Whether the patterns are smooth, and every derivative in the equations is exact.

    Equations that take differences of their own give a smooth state other rates on another grid.
    """
    if not model.grid.spectral or not all(model.smooth) or any(fixed_values(model)):
        return False
    if is_plain(model) or (form_of(model).uniform and model.grid.periodic is True):
        return True
    shapes = [(nodes,) * len(model.grid.shape) for nodes in (24, 32)]
    try:
        start = [(u.mean(), np.abs(u).mean() or 1.0) for u in a_start(model)]
        with jax.enable_x64():
            coarse, fine = (np.asarray(_smooth_rates(model, start, shape)) for shape in shapes)
    except (TypeError, ValueError, IndexError):  # it holds arrays of its own grid's shape
        return False
    axes = tuple(range(1, fine.ndim))
    return bool(np.all(np.abs(coarse - fine).max(axes) <= 1e-8 * np.abs(fine).max(axes)))


def _smooth_rates(model: Model, start: list, shape: tuple[int, ...]) -> jax.Array:
    """`start` has the level and the size of each component."""
    periodic = model.grid.periodic
    model = model.replace(grid=Grid(shape, periodic=periodic, spectral=True))
    wave = math.prod(np.ix_(*(np.cos(2 * np.pi * series.centres(n)) for n in shape)))

    def resampled() -> jax.Array:
        y = jnp.stack([level + 0.1 * size * wave for level, size in start])
        return series.resample(rates(model, a_time(model), y), (8,) * len(shape), periodic)

    return jax.jit(resampled)()


def _runs(model: Model, solver: Stepper) -> bool:
    """Whether the equations and the solver accept the model's grid."""
    dense = isinstance(solver, TRBDF2) and (model.grid.spectral or model.bandwidth is None)
    if dense and state_size(model) > LARGEST_DENSE:
        return False
    state = jax.ShapeDtypeStruct(state_shape(model), jnp.float32)
    try:
        return (
            jax.eval_shape(lambda y: model.pattern(y + rates(model, 0.0, y)), state).shape
            == state.shape
        )
    except (TypeError, ValueError, IndexError):  # it holds arrays of its own grid's shape
        return False


def _nodes_for_sharpness(patterns: np.ndarray, periodic: tuple[bool, ...]) -> int:
    """From the nodes that hold all but a faint part of the sharpest component.

    A smooth field's spectrum falls exponentially, so a few more leave out far less.
    """
    fields, pixels = patterns[:8], patterns.shape[2:]
    fields = fields / np.abs(fields).max(axis=(0, *range(2, fields.ndim)), keepdims=True).clip(
        1e-37
    )
    half_waves = []
    for axis, (n, wraps) in enumerate(zip(pixels, periodic), 2):
        fields = (scipy.fft.fft if wraps else scipy.fft.dct)(fields, axis=axis, norm="ortho")
        half_waves.append(
            2 * max(pixels) * np.abs(np.fft.fftfreq(n)) if wraps else max(pixels) * np.arange(n) / n
        )
    power = np.abs(fields) ** 2
    ring = np.maximum.reduce(np.broadcast_arrays(*np.ix_(*(k.astype(int) for k in half_waves))))
    modes, needed = np.bincount(ring.ravel())[1:], 0
    for component in power.mean(axis=0):
        rings = np.bincount(ring.ravel(), component.ravel())[1:]
        noise = np.quantile(rings[modes > 0] / modes[modes > 0], 0.1) * modes
        beyond = np.cumsum((rings * (rings > 4 * noise))[::-1])[::-1]
        needed = max(needed, 1 + int(np.sum(beyond > _FAINT**2 * rings.sum())))
    return round(_SHARPNESS * needed)
