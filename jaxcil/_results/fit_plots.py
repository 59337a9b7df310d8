"""The figure of a fit, whole or as separate panels."""

import textwrap
from collections.abc import Iterator

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from .._problem.transform import UNIDENTIFIED
from .combinations import evenly
from .fields import FitFields
from .grading import Grade, grade
from .plots import data_title, draw_patterns, in_one_frame, show_region
from .summary import verdict, worst_features

_SHOWN = 3  # simulated patterns beside the data
_MOST_PAIRED = 4  # parameters. More are drawn one by one, with their combinations.
_ACROSS = 4
_COMBINATIONS = 6


def plot_fit(fit: FitFields, truth: dict[str, float]) -> Figure:
    (width, height), many = _size(fit), len(fit.samples) > _MOST_PAIRED
    figure = plt.figure(figsize=(width + 7.5, max(height + 3 * many, 5.6)), layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=[width, 7.5])[0]
    if many:
        left, below = left.subfigures(2, 1, height_ratios=[height, 3])
        _plot_combinations(below.subplots(), fit)
    (_plot_marginals if many else _plot_pairs)(left, fit, truth)
    upper, lower = right.subfigures(2, 1, height_ratios=[1 + 0.6 * fit.data.shape[1], 1.1])
    if fit._overview is not None:
        picture, upper = upper.subfigures(1, 2, width_ratios=[1, 2.3])
        show_region(picture.subplots(), fit._overview)
    _plot_imitations(upper, fit, _SHOWN - (fit._overview is not None))
    _plot_residuals(lower.subplots(), fit.residuals)
    title = f"{fit.settings['model']['class']}, {verdict(fit, reasons=False)}"
    colour = {Grade.REJECTED: "C3", Grade.DOUBTFUL: "C1"}.get(grade(fit), "k")
    figure.suptitle(title, color=colour, parse_math=False)
    return figure


def panels_of(fit: FitFields) -> Iterator[tuple[str, Figure]]:
    def new(*size: float) -> Figure:
        return plt.figure(figsize=size, layout="constrained")

    draw = _plot_marginals if len(fit.samples) > _MOST_PAIRED else _plot_pairs
    draw(figure := new(*_size(fit)), fit, {})
    yield "posterior", figure
    _plot_combinations((figure := new(7.5, 3)).subplots(), fit)
    yield "combinations", figure
    _plot_imitations(figure := new(7.5, 2.2 * fit.data.shape[1]), fit, _SHOWN)
    yield "patterns", figure
    _plot_residuals((figure := new(7.5, 2.5)).subplots(), fit.residuals)
    yield "features", figure
    if fit._overview is not None:
        show_region((figure := new(4, 4)).subplots(), fit._overview)
        yield "region", figure


def _size(fit: FitFields) -> tuple[float, float]:
    """Of the posterior's panel, in inches."""
    if (count := len(fit.samples)) > _MOST_PAIRED:
        return 1.9 * _ACROSS, 0.4 + 1.5 * -(-count // _ACROSS)
    return (side := max(4.4, 1.7 * count)), side


def _plot_imitations(figure: FigureBase, fit: FitFields, most: int) -> None:
    shown = [in_one_frame(fit, pattern) for pattern in (fit.data[0], *fit.predicted[:most])]
    titles = [data_title(fit)] + ["simulated"] * (len(shown) - 1)
    draw_patterns(figure, shown, fit.settings["components"], titles)


def _plot_marginal(axes: Axes, fit: FitFields, name: str, truth: dict[str, float]) -> np.ndarray:
    """Gives the edges of its bins."""
    edges = axes.hist(fit.samples[name].ravel(), 30, color="C0", density=True)[1]
    axes.axvspan(*fit.interval()[name], color="C0", alpha=0.15, label="90% interval")
    if name in truth:
        axes.axvline(truth[name], color="C3", linewidth=1, label="truth")
    axes.set_yticks([])
    return edges


def _plot_marginals(figure: FigureBase, fit: FitFields, truth: dict[str, float]) -> None:
    for number, (name, prior) in enumerate(evenly(fit.prior).items(), 1):
        axes = figure.add_subplot(-(-len(fit.samples) // _ACROSS), _ACROSS, number)
        edges = _plot_marginal(axes, fit, name, truth)
        mass = np.interp(edges, prior, np.linspace(0, 1, len(prior)))
        axes.stairs(np.diff(mass) / np.diff(edges), edges, baseline=None, color="k", label="prior")
        axes.set_xlabel(name)
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.locator_params("x", nbins=3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)


def _plot_combinations(axes: Axes, fit: FitFields) -> None:
    best = fit._combinations[:_COMBINATIONS][::-1]
    labels = [textwrap.fill(each.formula.replace("*", " ").replace("/", " /"), 60) for each in best]
    colours = ["C0" if each.narrowing <= UNIDENTIFIED else "0.7" for each in best]
    axes.barh(labels, [100 * each.narrowing for each in best], color=colours)
    axes.tick_params("y", labelsize=8)
    axes.set_xlim(0, max(100, axes.get_xlim()[1]))
    axes.set_xlabel("width, in % of the prior's")
    axes.set_title("the best known combinations", fontsize=10)


def _plot_pairs(figure: FigureBase, fit: FitFields, truth: dict[str, float]) -> None:
    names = list(fit.samples)
    grid = figure.subplots(len(names), len(names), squeeze=False, sharex="col")
    for (row, column), axes in np.ndenumerate(grid):
        across, up = names[column], names[row]
        if column > row:
            axes.remove()
            continue
        if column == row:
            _plot_marginal(axes, fit, across, truth)
        else:
            axes.plot(
                fit.samples[across].ravel(), fit.samples[up].ravel(), ".", markersize=1.5, alpha=0.3
            )
            if up in truth:
                axes.axhline(truth[up], color="C3", linewidth=1)
            if across in truth:
                axes.axvline(truth[across], color="C3", linewidth=1)
            axes.set_ylabel(up if column == 0 else "")
            axes.tick_params(labelleft=column == 0)
        axes.set_xlabel(across if row == len(names) - 1 else "")
        axes.ticklabel_format(useOffset=False)
        axes.locator_params(nbins=3)
        axes.tick_params("x", labelrotation=30)  # a narrow posterior has long labels
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="upper right")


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
