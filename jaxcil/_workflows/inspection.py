"""What a fit would take from some data, and what it would assume, in words and as a figure."""

import textwrap

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from .._files.measurement import Measurement
from .._grids.grid import Grid, size_of
from .._observation.options import Observation
from .._pictures.finding import SeveralPanels
from .._pictures.pixels import at_most, shrink
from .._pictures.scene import Scene, thumbnail
from .._pictures.waves import cosine_power, wavelength
from .._problem.problem import pose
from .._results.plots import show_region
from .._results.summary import bullets
from ..models import Brusselator, Model
from ..models._mistakes import check_model
from .assembly import as_compared
from .candidates import Candidate
from .photographs import Finder, Photograph
from .settings import Options

_MEASURED = 1024  # pixels a side


def inspect(data: Measurement, model: Model | None, given: Observation) -> tuple[str, Figure]:
    """Without a model, one with the usual grid stands in."""
    named = model is not None
    model = model or _stand_in(data, given)
    check_model(model)
    try:
        scene, fitted, (shown, *notes) = _as_fitted(data, model, given)
    except SeveralPanels as choice:
        if given.panel is not None:
            raise
        return str(choice).removesuffix(" `jaxcil inspect` draws them."), _panels(data, choice)
    notes = [shown if named else f"the values are {shown.split(', ')[-1]}", *notes]

    field = shrink(scene.whole[0, 0], at_most(scene.whole.shape[2:], _MEASURED))
    waves = max(field.shape) / wavelength(field[None, None])
    data = scene.source if data.files else data  # so that no file that was left out is its title
    count, length = data.length, scene.side / waves
    side = given._side_of(scene.side)
    units = "" if side is None else f" ({side / waves:.3g} in length)"
    title = f"{data.name}: {count} pattern{'s' * (count > 1)} of {size_of(data.patterns.shape[2:])}"
    found = f"The wavelength is {length:.1f} pixels{units}, and {waves:.1f} span the region taken."
    lines = [found, *bullets("Would be assumed:", notes), *bullets("Warnings:", scene.warnings)]
    figure = _figure(scene, fitted, title, "\n".join(lines))
    _plot_spectrum(figure.axes[field.ndim], field, waves)
    return "\n".join([title, *lines]), figure


def _as_fitted(
    data: Measurement, model: Model, given: Observation
) -> tuple[Scene, np.ndarray, list[str]]:
    """The scene, its first field as a fit sees it, and what would be assumed.

    Any parameter stands in for an absent prior.
    """
    name, value = next(iter(model.parameters.items()))
    prior = None if model.default_prior else {name: (float(value), abs(float(value)) * 2 + 1)}
    candidate = Candidate(model, prior, given)
    if (photograph := Photograph.of(candidate, Finder(data), Options.of("emulated"))) is not None:
        pictures = photograph.pictures
        fitted = np.where(pictures.seen[0], pictures.fields[0], np.nan)
        return photograph.scene, fitted, list(photograph.assumptions())
    problem = pose(model, data, prior, given)[-1]
    notes = [*problem.notes, *problem.simulator.camera.report()]
    return problem.scene, as_compared(problem)[0, 0], notes


def _stand_in(data: Measurement, given: Observation) -> Model:
    if given.components is not None or data.patterns.shape[1] > 2:
        raise ValueError("Named components, or more than two, belong to a model. Give --model.")
    return Brusselator() if data.patterns.ndim == 4 else Brusselator(grid=Grid(128))


def _figure(scene: Scene, fitted: np.ndarray, title: str, text: str) -> Figure:
    """With room for the spectrum, after the pictures."""
    height = 0.4 + 0.17 * len(text.splitlines())
    figure = plt.figure(figsize=(13, 4.4 + height), layout="constrained")
    figure.suptitle(textwrap.shorten(title, 130), parse_math=False)
    above, below = figure.subfigures(2, 1, squeeze=False, height_ratios=[4.2, height])[:, 0]
    below.text(0.02, 0.97, text, va="top", family="monospace", fontsize=9, parse_math=False)
    *pictures, _ = above.subplots(1, 1 + fitted.ndim)
    if (overview := scene.overview()) is None:
        pictures[0].plot(fitted, "k")
    else:
        show_region(pictures[0], overview)
        pictures[1].imshow(fitted, cmap="gray", interpolation="nearest")
        pictures[1].set(xticks=[], yticks=[])
    pictures[-1].set_title(f"what is fitted, on {size_of(fitted.shape)} pixels")
    return figure


def _plot_spectrum(axes: Axes, field: np.ndarray, waves: float) -> None:
    power, half_waves = cosine_power(field[None])
    rings = np.bincount(half_waves.round().astype(int), power)[1 : round(12 * waves)]
    axes.semilogy(np.arange(1, len(rings) + 1) / 2, rings / rings.sum())
    axes.axvline(waves, color="C1", label=f"{waves:.1f} wavelengths")
    axes.set(
        xlabel="waves along the longest side", ylabel="share of the variance", title="spectrum"
    )
    axes.legend()


def _panels(data: Measurement, choice: SeveralPanels) -> Figure:
    figure, axes = plt.subplots(figsize=(10, 7), layout="constrained")
    height, width = choice.picture.field.shape
    axes.imshow(thumbnail(choice.picture), extent=(0, width, height, 0))
    for number, region in enumerate(choice.regions, 1):
        corner = region.box[1].start, region.box[0].start
        axes.add_patch(Rectangle(corner, *region.pixels[::-1], fill=False, color="C1", linewidth=2))
        axes.text(*corner, str(number), va="top", fontsize=18, backgroundcolor="C1")
    axes.set_title(f"{data.name}: choose one with --panel N", parse_math=False)
    return figure
