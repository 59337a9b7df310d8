"""Choosing among the named arrays of one file."""

import math
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..measurement import Unusable, check_size
from ..stored import WITH_VARIABLE, Pending, Stored, Wanted, axis_named, labelled, with_axes

_FEWEST_VALUES = 16  # anything smaller is a setting saved beside the data
_MOST_LISTED = 12


class Entry(NamedTuple):
    shape: tuple[int, ...]
    load: Callable[[], Stored]

    @property
    def size(self) -> int:
        return math.prod(map(int, self.shape))

    @property
    def is_vector(self) -> bool:
        return sum(length > 1 for length in self.shape) < 2


Catalogue = Mapping[str, Entry]


def choose(entries: Catalogue, wanted: Wanted) -> Pending:
    large = [name for name, entry in entries.items() if entry.size >= _FEWEST_VALUES]
    if not large:
        raise Unusable(
            "it holds no numeric array large enough to be a pattern. Save the pattern as an array "
            "of numbers."
        )
    listing = ", ".join(f"{name} {entries[name].shape}" for name in large[:_MOST_LISTED])
    listing += ", ..." * (len(large) > _MOST_LISTED)
    if wanted.variable is not None:
        names = _find([wanted.variable], large) or _find(wanted.variables, large)
        if not names:
            raise Unusable(f"it has no numeric array {wanted.variable!r}. Choose from: {listing}.")
    elif not (names := _find(list(wanted.names), large)):
        names = candidates(entries, wanted) or large
        if len(names) > 1:
            raise Unusable(
                f"it holds several arrays: {listing}. Choose one with {WITH_VARIABLE}, or one for "
                "each component, with commas between."
            )
    guessed = wanted.variable is None and len(large) > 1
    notes = [f"of its {len(large)} arrays, the data are {' and '.join(names)}"] * guessed
    size = check_size([sum(entries[name].size for name in names)])
    return Pending(size, lambda: [_load(entries, n, wanted).noting(*notes) for n in names])


def candidates(entries: Catalogue, wanted: Wanted) -> list[str]:
    """The arrays that are neither settings nor coordinates."""
    large = [name for name, entry in entries.items() if entry.size >= _FEWEST_VALUES]
    values = [name for name in large if axis_named(_leaf(name)) not in "txy"]
    fields = [name for name in values if not entries[name].is_vector]
    return fields if fields and wanted.rank != 1 else values


def _leaf(name: str) -> str:
    return re.split("[./]", name)[-1]


def _find(asked: list[str], names: list[str]) -> list[str]:
    """All of them, by their whole names or else by their last parts. Otherwise none."""
    found = [
        [word] if word in names else [name for name in names if _leaf(name) == word]
        for word in (word.strip().removeprefix("/") for word in asked)
    ]
    return [each[0] for each in found] if all(len(each) == 1 for each in found) else []


def _load(entries: Catalogue, name: str, wanted: Wanted) -> Stored:
    """Vectors called t, y and x that are saved beside an array describe its axes."""
    stored = entries[name].load()._replace(chosen=True)
    if stored.axes.strip("?") or wanted.axes is not None:
        return stored
    shape, parent = stored.values.shape, name.removesuffix(_leaf(name))
    beside = {
        axis_named(other.removeprefix(parent)): entry
        for other, entry in entries.items()
        if other != name and other == parent + _leaf(other) and entry.is_vector and entry.size > 1
    }
    lengths = {letter: entry.size for letter, entry in beside.items()}
    dims = ["?"] * len(shape) if entries[name].is_vector else _dims(shape, lengths)
    places = {dim: np.ravel(beside[dim].load().values) for dim in dims if dim != "?"}
    found = labelled(stored.values, dims, places)
    return stored._replace(values=found.values, axes=found.axes, steps=found.steps)


def _dims(shape: tuple[int, ...], lengths: dict[str, int]) -> list[str]:
    dims = ["?"] * len(shape)
    if (times := lengths.get("t", 0)) in shape:
        if shape.count(times) > 1:
            raise Unusable(
                f"its array {shape} is saved beside {times} times, and several axes are that long. "
                f"Say which is which, as with {with_axes('tyx' if len(shape) > 2 else 'tx')}."
            )
        dims[shape.index(times)] = "t"
    sides = [lengths.get("y", 0), lengths.get("x", 0)]
    fitting = [i for i, length in enumerate(shape) if length in sides]
    if sorted(shape[i] for i in fitting) == sorted(sides) and times not in sides:
        first, second = fitting
        dims[first], dims[second] = ("y", "x") if shape[first] == sides[0] else ("x", "y")
    return dims
