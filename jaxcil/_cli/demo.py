"""The whole job, on a photograph whose truth is known."""

import io
from pathlib import Path

import numpy as np
import scipy.ndimage
from PIL import Image

from .._results.verdict import headline
from .._runtime import atomic
from .._runtime.hosts import from_each_host, is_leader
from .._runtime.keys import generator
from .._solvers.batches import simulate
from .._space.grid import Grid
from .._workflows.comparing import compare
from ..models import Brusselator, GiererMeinhardt
from . import output

_TRUTH = {"mu_v": 0.55, "mu_w": 0.9}
_PIXELS_PER_NODE = 4
_BLACK, _VIGNETTING, _BLUR, _GAMMA, _NOISE = 0.1, 0.3, 1.0, 1 / 2.2, 0.01


def run(folder: Path, key: int) -> None:
    true, rival = GiererMeinhardt(), Brusselator()
    name, photograph = type(true).__name__, _photograph(_gel(true, key), generator(key))
    if is_leader():
        atomic.write(folder / "gel.jpg", photograph)
    from_each_host(0)  # so that none reads it before it is there
    output.say(f"Made {folder / 'gel.jpg'}. The fits get that file, and are told nothing else.")
    found = compare([true, rival], folder / "gel.jpg", key=key)
    output.write_comparison(found, folder)
    if name in found.failures:
        raise ValueError(f"{name} could not be fitted. {found.failures[name]}")
    output.write_fit(fit := found.fits[name], folder, _TRUTH)
    output.say(f"\nmodel: truth {name}, verdict: {headline(found)}")
    for parameter, (low, high) in fit.interval().items():
        median = np.median(fit.samples[parameter])
        output.say(
            f"{parameter}: truth {_TRUTH[parameter]}, estimate {median:.4f} "
            f"(90% interval {low:.4f} to {high:.4f})"
        )


def _gel(model: GiererMeinhardt, key: int) -> np.ndarray:
    """The activator, from 0 to 1. A gel obeys the PDE itself, and not the paper's stencil."""
    exact = model.replace(grid=Grid(model.grid.shape, spectral=True), **_TRUTH)
    nodes = simulate(exact, key=key).patterns[0, 0]
    field = scipy.ndimage.zoom(nodes, _PIXELS_PER_NODE, mode="reflect", grid_mode=True)
    return (field - field.min()) / np.ptp(field)


def _photograph(field: np.ndarray, rng: np.random.Generator) -> bytes:
    """Dark where the field is high, unevenly lit, blurred and noisy, as a camera's JPEG."""
    y, x = np.indices(field.shape) / len(field) - 0.5
    light = (1 - (1 - _BLACK) * field) * (1 - _VIGNETTING * (x**2 + y**2))
    values = 0.9 * scipy.ndimage.gaussian_filter(light, _BLUR) ** _GAMMA
    levels = np.round(255 * (values + rng.normal(0, _NOISE, field.shape)).clip(0, 1))
    Image.fromarray(levels.astype(np.uint8)).save(buffer := io.BytesIO(), "JPEG", quality=90)
    return buffer.getvalue()
