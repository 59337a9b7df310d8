"""Figures of comparisons and of patterns."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
import scipy.ndimage
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from .._problem.findings import REJECTION
from .verdict import headline, rounded

if TYPE_CHECKING:
    from .comparison import Comparison
    from .fit import Fit


def plot_comparison(found: "Comparison") -> Figure:
    leader = next(iter(found.fits.values()))
    data, columns = in_one_frame(leader, leader.data[0]), 1 + len(found.probabilities)
    size = 0.5 + 2.3 * columns, 2.1 + 2.2 * len(data)
    figure = plt.figure(figsize=size, layout="constrained")
    heights = [2.2] * len(data) + [1]
    *rows, bars = figure.subplots(len(heights), columns, height_ratios=heights)
    shown = [(data_title(leader), data), *((n, _imitation(found, n)) for n in found.probabilities)]
    for row, panels in enumerate(rows):
        fields = [None if pattern is None else pattern[row] for _, pattern in shown]
        for column, (axes, field) in enumerate(zip(panels, fields)):
            _show_field(axes, field, "C0" if column else "k")
    for axes, (name, _) in zip(rows[0], shown):
        axes.set_title(textwrap.fill(name, 24), parse_math=False)
    bars[0].remove()
    for axes, name in zip(bars[1:], found.probabilities):
        _plot_probability(axes, found, name)
    bars[1].set(yticks=[0, 0.5, 1], ylabel="probability")
    colour = "C3" if found.best is None else "black"
    figure.suptitle(headline(found), color=colour, parse_math=False)
    return figure


def data_title(fit: "Fit") -> str:
    return "data" if len(fit.data) == 1 else f"data, 1 of {len(fit.data)}"


def _imitation(found: "Comparison", name: str) -> np.ndarray | None:
    index = found.diagnostics["imitation"].get(name)
    return (
        None if index is None else in_one_frame(found.fits[name], found.fits[name].predicted[index])
    )


def in_one_frame(fit: "Fit", pattern: np.ndarray) -> np.ndarray:
    """An atlas's imitations are tiles, so the middles of those and of the data are shown."""
    sizes = zip(pattern.shape[1:], map(min, fit.data.shape[2:], fit.predicted.shape[2:]))
    return pattern[:, *(slice((old - new) // 2, (old + new) // 2) for old, new in sizes)]


def _show_field(axes: Axes, field: np.ndarray | None, colour: str) -> None:
    """On a scale of its own, since a wrong model's values may be far from the data's."""
    if field is None:
        axes.text(0.5, 0.5, "no pattern to show", ha="center", va="center", color="0.4")
        axes.set(xticks=[], yticks=[], box_aspect=1)
    elif field.ndim == 1:
        axes.plot(field, colour)
    else:
        axes.imshow(field, cmap="gray")
        axes.set(xticks=[], yticks=[])
        if not np.allclose(ends := (field.min(), field.max()), (0, 1), atol=1e-5):
            axes.set_xlabel("{:.3g} to {:.3g}".format(*ends), size=8, color="0.4")


def _plot_probability(axes: Axes, found: "Comparison", name: str) -> None:
    probability, fit = found.probabilities[name], found.fits.get(name)
    rejected = fit is None or fit.p_value < REJECTION
    axes.bar(0, probability, 0.5, color="0.7" if rejected else "C0")
    label = "" if fit is None else rounded(probability)
    axes.text(0, probability + 0.03, label, ha="center", va="bottom")
    test = "not fitted" if fit is None else f"p = {fit.p_value:.2g}" + ", rejected" * rejected
    axes.set(xlim=(-1, 1), ylim=(0, 1.3), xticks=[], yticks=[])
    axes.set_xlabel(test, color="C3" if rejected else "black")
    axes.spines[["top", "right", "left"]].set_visible(False)


def show_region(axes: Axes, overview: np.ndarray) -> None:
    """The picture, with each tile outlined, and what is left out tinted."""
    labels = overview[..., 3]
    rgb = overview[..., :3] / 255
    rgb = np.where(labels[..., None] > 0, rgb, 0.55 * rgb + 0.45 * np.array([0.9, 0.35, 0.3]))
    width = max(3, max(labels.shape) // 200) | 1  # an even one would mark only two sides
    rgb[scipy.ndimage.morphological_gradient(labels, width) > 0] = 1, 0.6, 0
    axes.imshow(rgb.astype(np.float32))
    axes.set(xticks=[], yticks=[], title="region taken")


def plot_patterns(patterns: np.ndarray, components: tuple[str, ...]) -> Figure:
    shown = list(patterns[:5])
    figure = plt.figure(figsize=(1 + 2.2 * len(shown), 2.2 * len(components)), layout="constrained")
    draw_patterns(figure, shown, components, [""] * len(shown))
    return figure


def draw_patterns(
    figure: FigureBase, patterns: list[np.ndarray], components: Sequence[str], titles: list[str]
) -> None:
    line = patterns[0].ndim == 2
    grid = figure.subplots(len(components), len(patterns), squeeze=False, sharey="row")
    for (row, column), axes in np.ndenumerate(grid):
        field = patterns[column][row]
        if line:
            axes.plot(field, "k" if column == 0 else "C0")
        else:
            fields = np.stack([pattern[row] for pattern in patterns])
            image = axes.imshow(field, cmap="gray", vmin=fields.min(), vmax=fields.max())
            axes.set(xticks=[], yticks=[])
            if column == len(patterns) - 1:
                figure.colorbar(image, ax=grid[row], shrink=0.7)
        axes.set(
            title=titles[column] if row == 0 else "", ylabel=components[row] if column == 0 else ""
        )
