"""Figures of fits, of comparisons and of patterns."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
import scipy.ndimage
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from .._problem.findings import REJECTION
from .grading import Grade, grade
from .summary import verdict, worst_features
from .verdict import headline, rounded

if TYPE_CHECKING:
    from .comparison import Comparison
    from .fit import Fit

_SHOWN = 3  # simulated patterns beside the data


def plot_fit(fit: "Fit", truth: dict[str, float]) -> Figure:
    side = max(4.4, 1.7 * len(fit.samples))
    figure = plt.figure(figsize=(side + 7.5, max(side, 5.6)), layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=[side, 7.5])[0]
    _plot_posterior(left, fit, truth)
    upper, lower = right.subfigures(2, 1, height_ratios=[1 + 0.6 * fit.data.shape[1], 1.1])
    predicted = fit.predicted[:_SHOWN]
    if fit._overview is not None:
        picture, upper = upper.subfigures(1, 2, width_ratios=[1, 2.3])
        show_region(picture.subplots(), fit._overview)
        predicted = predicted[:-1] if len(predicted) > 1 else predicted
    titles = [_data_title(fit)] + ["simulated"] * len(predicted)
    shown = [_in_one_frame(fit, pattern) for pattern in (fit.data[0], *predicted)]
    _plot_patterns(upper, shown, fit.settings["components"], titles)
    _plot_residuals(lower.subplots(), fit.residuals)
    title = f"{fit.settings['model']['class']}, {verdict(fit, reasons=False)}"
    figure.suptitle(title, color={Grade.REJECTED: "C3", Grade.DOUBTFUL: "C1"}.get(grade(fit), "k"))
    return figure


def plot_comparison(found: "Comparison") -> Figure:
    leader = next(iter(found.fits.values()))
    data, columns = _in_one_frame(leader, leader.data[0]), 1 + len(found.probabilities)
    size = 0.5 + 2.3 * columns, 2.1 + 2.2 * len(data)
    figure = plt.figure(figsize=size, layout="constrained")
    heights = [2.2] * len(data) + [1]
    *rows, bars = figure.subplots(len(heights), columns, height_ratios=heights)
    shown = [(_data_title(leader), data), *((n, _imitation(found, n)) for n in found.probabilities)]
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


def _data_title(fit: "Fit") -> str:
    return "data" if len(fit.data) == 1 else f"data, 1 of {len(fit.data)}"


def _imitation(found: "Comparison", name: str) -> np.ndarray | None:
    index = found.diagnostics["imitation"].get(name)
    return (
        None
        if index is None
        else _in_one_frame(found.fits[name], found.fits[name].predicted[index])
    )


def _in_one_frame(fit: "Fit", pattern: np.ndarray) -> np.ndarray:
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
    _plot_patterns(figure, shown, components, [""] * len(shown))
    return figure


def _plot_posterior(figure: FigureBase, fit: "Fit", truth: dict[str, float]) -> None:
    names, intervals = list(fit.samples), fit.interval()
    grid = figure.subplots(len(names), len(names), squeeze=False, sharex="col")
    for (row, column), axes in np.ndenumerate(grid):
        across, up = names[column], names[row]
        if column > row:
            axes.remove()
            continue
        if column == row:
            axes.hist(fit.samples[across].ravel(), 30, color="C0")
            axes.axvspan(*intervals[across], color="C0", alpha=0.15, label="90% interval")
            axes.set_yticks([])
        else:
            axes.plot(
                fit.samples[across].ravel(), fit.samples[up].ravel(), ".", markersize=1.5, alpha=0.3
            )
            if up in truth:
                axes.axhline(truth[up], color="C3", linewidth=1)
            axes.set_ylabel(up if column == 0 else "")
            axes.tick_params(labelleft=column == 0)
        if across in truth:
            axes.axvline(truth[across], color="C3", linewidth=1, label="truth")
        axes.set_xlabel(across if row == len(names) - 1 else "")
        axes.ticklabel_format(useOffset=False)
        axes.locator_params(nbins=3)
        axes.tick_params("x", labelrotation=30)  # a narrow posterior has long labels
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="upper right")


def _plot_patterns(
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


def _plot_residuals(axes: Axes, residuals: dict[str, float]) -> None:
    worst = dict(worst_features(residuals, 6)[::-1])
    axes.axvspan(-3, 3, color="0.92")
    axes.barh(
        list(worst),
        list(worst.values()),
        color=["C3" if abs(r) > 3 else "C0" for r in worst.values()],
    )
    axes.tick_params(labelsize=8)
    axes.set_xlabel(
        "least well matched features: data minus model, in standard deviations", fontsize=9
    )
