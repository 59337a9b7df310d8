"""Figures of comparisons and of patterns."""

import textwrap
from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import scipy.ndimage
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from .._problem.posterior import REJECTION
from .fields import ComparisonFields, FitFields
from .verdict import headline, rounded

_ACROSS = 4  # candidates in a row


def plot_comparison(found: ComparisonFields) -> Figure:
    names, leader = list(found.probabilities), next(iter(found.fits.values()))
    data, across = in_one_frame(leader, leader.data[0]), min(_ACROSS, len(names))
    blocks, heights = -(-len(names) // across), [2.2] * len(data) + [1]
    size = 2.8 + 2.3 * across, 0.4 + blocks * (1.7 + 2.2 * len(data))
    figure = plt.figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(blocks * len(heights), 1 + across, height_ratios=blocks * heights)

    def show(block: int, column: int, title: str, pattern: np.ndarray | None) -> None:
        for row in range(len(data)):
            axes = figure.add_subplot(grid[block * len(heights) + row, column])
            field = None if pattern is None else pattern[row]
            _show_field(
                axes, field, "C0" if column else "k", leader.diagnostics.get("atlas", False)
            )
            axes.set_title("" if row else textwrap.fill(title, 24), parse_math=False)

    for block in range(blocks):
        show(block, 0, data_title(leader), data)
        for column, name in enumerate(names[block * across :][:across], 1):
            show(block, column, name, _imitation(found, name))
            bar = figure.add_subplot(grid[(block + 1) * len(heights) - 1, column])
            _plot_probability(bar, found, name)
            if column == 1:
                bar.set(yticks=[0, 0.5, 1], ylabel="probability")
    colour = "C3" if found.best is None else "black"
    figure.suptitle(
        textwrap.fill(headline(found), 24 * (1 + across)), color=colour, parse_math=False
    )
    return figure


def data_title(fit: FitFields) -> str:
    return "data" if len(fit.data) == 1 else f"data, 1 of {len(fit.data)}"


def _imitation(found: ComparisonFields, name: str) -> np.ndarray | None:
    index = found.diagnostics["imitation"].get(name)
    return (
        None if index is None else in_one_frame(found.fits[name], found.fits[name].predicted[index])
    )


def in_one_frame(fit: FitFields, pattern: np.ndarray) -> np.ndarray:
    """An atlas's imitations are tiles, so the middles of those and of the data are shown."""
    sizes = zip(pattern.shape[1:], map(min, fit.data.shape[2:], fit.predicted.shape[2:]))
    return pattern[:, *(slice((old - new) // 2, (old + new) // 2) for old, new in sizes)]


def _show_field(axes: Axes, field: np.ndarray | None, colour: str, scaled: bool) -> None:
    """On a scale of its own, since a wrong model's values may be far from the data's."""
    if field is None:
        axes.text(0.5, 0.5, "no pattern to show", ha="center", va="center", color="0.4")
        axes.set(xticks=[], yticks=[], box_aspect=1)
    elif field.ndim == 1:
        axes.plot(field, colour)
    else:
        axes.imshow(field, cmap="gray")
        axes.set(xticks=[], yticks=[])
        if not (scaled or np.allclose(ends := (field.min(), field.max()), (0, 1), atol=1e-5)):
            axes.set_xlabel("{:.3g} to {:.3g}".format(*ends), size=8, color="0.4")


def _plot_probability(axes: Axes, found: ComparisonFields, name: str) -> None:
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
