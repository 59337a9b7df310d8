"""Figures of a study. Users' names are drawn as text, never as formulas."""

import textwrap

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from .effects import ends_of
from .fields import StudyFields

_MOST_SHOWN = 240  # specimens
_CELL = 1.1, 1.45  # a thumbnail with its label, in its own sides
_WIDEST = 30  # inches


def plot_effects(study: StudyFields) -> Figure:
    """A row for each parameter: the specimens against each column, and then the effects."""
    by, names, terms = study._present(), list(study.prior), study.effects["term"].nunique()
    widths = [min(_WIDEST, max(3, 0.8 + 0.35 * len(x or ()))) for x in by.values()] + [4]
    size = sum(widths), len(names) * min(_WIDEST, max(2.6, 1 + 0.18 * terms))
    figure = plt.figure(figsize=size, layout="constrained")
    grid = figure.subplots(len(names), len(widths), squeeze=False, width_ratios=widths)
    counted = study._counted
    for name, (*panels, forest) in zip(names, grid):
        for axes, (column, categories) in zip(panels, by.items()):
            _plot_estimates(axes, counted, name, column, categories)
        covariates = [column for column, categories in by.items() if categories is None]
        spans = {k.removesuffix(" (given)"): np.ptp(counted[k].dropna()) for k in covariates}
        _plot_ratios(forest, study.samples.sel(parameter=name), name, spans)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def _plot_estimates(
    axes: Axes, table: pd.DataFrame, name: str, column: str, categories: list[str] | None
) -> None:
    x = table[column]
    if categories is not None:
        groups = table.groupby(column)[column]
        spread = (groups.cumcount() + 0.5) / groups.transform("size") - 0.5
        x = x.map({each: i for i, each in enumerate(categories)}) + 0.5 * spread
        turned: dict = {"rotation": 60, "ha": "right"} if len(categories) > 4 else {}
        labels = [textwrap.fill(each, 30 if turned else 12) for each in categories]
        axes.set_xticks(range(len(categories)), labels, parse_math=False, **turned)
    axes.vlines(x, table[f"{name}_low"], table[f"{name}_high"], color="0.85", linewidth=1)
    axes.scatter(x, table[name], 14, np.where(table["outlier"], "C3", "C0"), zorder=3)
    axes.set_xlabel(column, parse_math=False)
    axes.set_ylabel(name, parse_math=False)


def _plot_ratios(axes: Axes, draws: xr.Dataset, name: str, spans: dict[str, float]) -> None:
    """A covariate's is over its whole range, so that its unit does not matter."""
    terms, signed = draws["term"].values.tolist(), bool(draws["log_ratio"].isnull().any())
    ends = ends_of(draws["difference" if signed else "log_ratio"]).values.T
    ends = ends * [spans.get(term, 1) for term in terms]
    (middle, low, high), null = (ends, 0) if signed else (np.exp(ends), 1)
    places = -np.arange(len(terms))
    colours = np.where((low > null) | (high < null), "C1", "0.3")
    axes.axvline(null, color="0.7", linewidth=1)
    axes.hlines(places, low, high, colors=colours.tolist())
    axes.scatter(middle, places, 24, colours, zorder=3)
    labels = [textwrap.fill(k + ", over its range" * (k in spans), 40) for k in terms]
    axes.set_yticks(places, labels, parse_math=False)
    axes.set_ylim(places[-1] - 0.7, 0.7)
    what = "difference in" if signed else "ratio of"
    axes.set_xlabel(f"{what} {name}, with its 90% interval", parse_math=False)


def plot_specimens(study: StudyFields, name: str) -> Figure:
    table = study.specimens.sort_values(name, kind="stable")
    marked = (table["outlier"] | (table["status"] != "ok")).to_numpy()
    odd, rest = np.flatnonzero(marked)[: _MOST_SHOWN * 3 // 4], np.flatnonzero(~marked)
    room = _MOST_SHOWN - len(odd)
    rest = rest[np.linspace(0, len(rest) - 1, min(room, len(rest)), dtype=int)]
    shown = table.iloc[np.sort(np.r_[odd, rest]) if len(table) > _MOST_SHOWN else slice(None)]

    columns = max(4, int(np.ceil((1.7 * len(shown)) ** 0.5)))
    width, height = np.multiply(_CELL, [columns, -(-len(shown) // columns)])
    figure = plt.figure(figsize=(1.15 * width, 1.15 * height + 0.4))
    axes = figure.add_axes((0, 0, 1, height / (height + 0.35)))
    for place, (row, each) in enumerate(shown.iterrows()):
        left, top = np.multiply(_CELL, divmod(place, columns)[::-1]) + 0.05
        extent = left, left + 1, top + 1, top
        axes.imshow(study._thumbnails[row], cmap="gray", vmin=0, vmax=255, extent=extent)
        notes = [f"{name} {each[name]:.3g}"] * bool(np.isfinite(each[name]))
        notes += [each["status"]] * (each["status"] != "ok") + ["outlier"] * each["outlier"]
        colour = "C3" if each["outlier"] else "black" if each["status"] == "ok" else "C1"
        if colour != "black":
            axes.add_patch(Rectangle((left, top), 1, 1, fill=False, color=colour, linewidth=3))
        groups = [", ".join(str(each[column]) for column in study._by)] * bool(study._by)
        label = "\n".join(map(_shortened, [each["file"], *groups, ", ".join(notes)]))
        axes.text(left, top + 1.04, label, va="top", size=6.5, color=colour, parse_math=False)
    axes.set(xlim=(0, width), ylim=(height, 0))
    axes.set_axis_off()
    some = f"{len(shown)} of the " * (len(shown) < len(table))
    figure.suptitle(
        f"{some}{len(table)} specimens, in order of {name}",
        y=1 - 0.1 / figure.get_figheight(),
        parse_math=False,
    )
    return figure


def _shortened(text: str) -> str:
    return text if len(text) <= 22 else f"…{text[-21:]}"
