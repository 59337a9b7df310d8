"""The whole job, on a photograph whose truth is known."""

import io

import numpy as np
import scipy.ndimage
from PIL import Image

from .._grids.grid import Grid
from .._observation.options import Observation
from .._results.verdict import headline
from .._runtime.hosts import from_each_host
from .._runtime.keys import generator
from .._solvers.batches import simulate
from .._workflows.comparing import compare
from ..models import Brusselator, GiererMeinhardt
from . import output
from .destination import Destination

TRUTH = {"mu_v": 0.55, "mu_w": 0.9, "age": 160.0, "disorder": 0.15}
_DOMAIN, _NODES, _PATCH = 2.0, 128, 3.0  # the last in nodes
_SIDE, _PIXELS, _ANGLE = 1.4, 256, 25  # of the picture, in degrees
_VIGNETTING, _BLUR, _NOISE = 0.3, 1.0, 0.01


def run(to: Destination, key: int) -> None:
    from_each_host(0)  # so that all have chosen the folder before it is made
    to.prepare()
    true, rival = GiererMeinhardt(), Brusselator()
    name, path = type(true).__name__, to.write("gel.jpg", gel(key))
    from_each_host(0)  # so that none reads it before it is there
    output.say(
        f"Made {path}: a turned crop of an uneven specimen, through an S-shaped tone "
        "curve. The fits get that file and its side, as a scale bar would give it."
    )
    found = compare([true, rival], path, observation=Observation(side=_SIDE), key=key)
    output.write_comparison(found, to)
    if name in found.failures:
        raise ValueError(f"{name} could not be fitted. {found.failures[name]}")
    output.save_fit(fit := found.fits[name], to)
    output.write_figure(fit.plot(truth=TRUTH), to, "fit.png")
    output.say_written(to)
    output.say(f"\nmodel: truth {name}, verdict: {headline(found)}")
    for unknown, truth in TRUTH.items():
        ends = np.quantile((fit.samples | fit.nuisance)[unknown], [0.5, 0.05, 0.95])
        told = "estimate {:.3g} (90% interval {:.3g} to {:.3g})".format(*ends)
        output.say(f"{unknown}: truth {truth:g}, {told}")


def gel(key: int) -> bytes:
    rng = generator(key)
    return _photograph(_specimen(GiererMeinhardt(), rng), rng)


def _specimen(model: GiererMeinhardt, rng: np.random.Generator) -> np.ndarray:
    """The activator, in a medium whose mu_v varies from place to place."""
    grid = Grid((_NODES, _NODES), periodic=True, spectral=True)
    model = model.replace(grid=grid, L=_DOMAIN, mu_v=TRUTH["mu_v"], mu_w=TRUTH["mu_w"])
    start = np.reshape(model.steady_state(), (2, 1, 1)) + rng.uniform(0, 0.01, (2, *grid.shape))
    patches = scipy.ndimage.gaussian_filter(rng.normal(size=grid.shape), _PATCH, mode="wrap")
    uneven = model.replace(mu_v=model.mu_v * np.exp(TRUTH["disorder"] * patches / patches.std()))
    return simulate(uneven, y0=start, t_end=TRUTH["age"]).patterns[0, 0]


def _photograph(nodes: np.ndarray, rng: np.random.Generator) -> bytes:
    """Dark where the field is high, unevenly lit, blurred and noisy, as a camera's JPEG."""
    y, x = np.indices((_PIXELS, _PIXELS)) / _PIXELS - 0.5
    places = (x + 1j * y) * np.exp(1j * np.radians(_ANGLE)) * _SIDE / _DOMAIN * _NODES
    field = scipy.ndimage.map_coordinates(nodes, [places.imag, places.real], mode="grid-wrap")
    light = (1 - 0.9 * field / field.max()) * (1 - _VIGNETTING * (x**2 + y**2))
    values = 0.5 + 0.45 * np.tanh(3 * (scipy.ndimage.gaussian_filter(light, _BLUR) - 0.55))
    levels = np.round(255 * (values + rng.normal(0, _NOISE, field.shape)).clip(0, 1))
    Image.fromarray(levels.astype(np.uint8)).save(buffer := io.BytesIO(), "JPEG", quality=90)
    return buffer.getvalue()
