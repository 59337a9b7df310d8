"""Where the data lie in the simulated domain, and at what resolution the two are compared."""

import math
from typing import NamedTuple

import numpy as np

from .._grids import series
from .._grids.grid import Grid, size_of
from .._pictures.pixels import shrink
from .._pictures.scene import Scene
from .._pictures.waves import waves_per_side
from .._solvers.stepper import Stepper
from ..models import Model
from . import evidence
from .resolution import Mesh, first_grid
from .view import ContinuumView, GridView, View

_FEWEST_PIXELS = 4.0  # per wavelength


class Frame(NamedTuple):
    grid: Grid  # to simulate on
    mesh: Mesh
    view: View
    data: np.ndarray  # at the camera's resolution
    notes: list[str]


def on_the_grid(model: Model, scene: Scene, crop: float) -> Frame:
    """For data that were made on the model's grid. They may have been resampled since."""
    patterns = scene.patterns
    pixels, own = patterns.shape[2:], max(model.grid.shape)
    window, shape = _window(own, pixels), reduced(pixels, own)
    grid = _with_margins(model.grid, window, crop)
    data = shrink(scene.mended(), shape) if shape != pixels else patterns
    notes = _notes(max(window) / max(grid.shape), pixels, shape, "averaged down")
    return Frame(grid, Mesh(grid), GridView(window, shape), data, notes)


def in_the_continuum(
    model: Model, solver: Stepper, scene: Scene, crop: float, *, clean: bool, counted: bool
) -> Frame:
    """For data that show the PDE itself.

    Args:
        clean: they have neither noise nor rounding.
        counted: `L` is the number of pixels times their size, wherever the walls are.
    """
    patterns = scene.patterns
    pixels, own = patterns.shape[2:], max(model.grid.shape)
    window = _window(own, pixels)
    domain = _with_margins(model.grid, window, crop).shape
    # The domain's sides in pixels, and how many pixels make up a pattern's side.
    sides, length = np.divide(domain, window) * pixels, max(pixels)
    whole = clean and crop == 1 and bool(scene.seen.all())
    walled = ~np.array(model.grid._wraps)
    if on_walls := whole and bool(walled.any()) and evidence.ends_on_walls(patterns, walled):
        sides, length = sides - walled, length if counted else max(pixels - walled)

    grid, mesh = first_grid(model, solver, patterns, sides / length, clean=whole)
    shape = reduced(pixels, max(own, round(max(grid.shape) * length / max(sides))))
    side = scene.share * max(sides) / length
    view = ContinuumView.of(grid, np.array(pixels), pixels / sides, side, shape)
    notes = _notes(max(window) / max(domain), pixels, shape, "reduced", tiled=scene.share < 1)
    notes += ["the outermost values lie on the walls, and not half a pixel inside"] * on_walls
    data = series.truncate(scene.mended(), shape) if shape != pixels else patterns
    return Frame(grid, mesh, view, data, notes)


def reduced(pixels: tuple[int, ...], nodes: int) -> tuple[int, ...]:
    """The shape of the data, with at most `nodes` along their longest side."""
    return tuple(map(min, _window(nodes, pixels), pixels))


def _window(nodes: int, pixels: tuple[int, ...]) -> tuple[int, ...]:
    """The nodes that cover the data, with this many along the longest side."""
    return tuple(max(4, round(nodes * size / max(pixels))) for size in pixels)


def _with_margins(own: Grid, window: tuple[int, ...], crop: float) -> Grid:
    # Margins come in fours, since rows that fill whole vectors simulate much faster.
    shape = [size + 8 * math.ceil(size * (1 / crop - 1) / 8) for size in window]
    return Grid(shape, periodic=own.periodic, spectral=own.spectral)


def _notes(
    seen: float, pixels: tuple[int, ...], shape: tuple[int, ...], how: str, *, tiled: bool = False
) -> list[str]:
    cropped = f"they are the middle {seen:.0%} of a larger domain; L is the side of what is seen"
    if tiled:
        cropped = f"a tile is simulated as the middle {seen:.0%} of a domain; L spans all the tiles"
    shrunk = f"{size_of(pixels)} pixels were {how} to {size_of(shape)}"
    return [cropped] * (seen < 1) + [shrunk] * (max(shape) < max(pixels))


def check_resolution(scene: Scene, data: np.ndarray) -> None:
    pixels = scene.patterns.shape[2:]
    # Fine enough to show a pattern that the grid would lose, without transforming a huge image.
    waves = waves_per_side(scene.patterns, 8 * max(data.shape[2:]))
    length = max(pixels) / waves
    if min(pixels) < 8 or length < _FEWEST_PIXELS:
        raise ValueError(
            f"{scene.source.name}: the pattern's wavelength is about {length:.1f} pixels in a "
            f"{size_of(pixels)} picture, and at least {_FEWEST_PIXELS:.0f} pixels per wavelength "
            "and 8 a side are needed. Use a picture of higher resolution and less noise."
        )
    if max(data.shape[2:]) / waves < _FEWEST_PIXELS:
        raise ValueError(
            f"{scene.source.name} shows about {waves:.0f} wavelengths a side, too few pixels per "
            f"wavelength on a grid of {max(data.shape[2:])} nodes. Crop it, or use a grid of "
            f"{round(8 * waves)} nodes (Grid(...) in the model, or --grid)."
        )
