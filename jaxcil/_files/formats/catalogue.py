"""Choosing among the named arrays of one file."""

import math
import re
from collections.abc import Callable, Mapping

import numpy as np

from ..measurement import Unusable, check_size
from ..stored import WITH_VARIABLE, Stored, Wanted, axis_named, labelled, with_axes

FEWEST_VALUES = 16  # anything smaller is a setting saved beside the data
_MOST_LISTED = 12

Catalogue = Mapping[str, Stored]


def choose(
    entries: Catalogue, wanted: Wanted, described: Callable[[Stored], Stored] = lambda x: x
) -> list[Stored]:
    """Only those that are chosen are `described`, since that may refuse an array."""
    if not (large := [name for name, entry in entries.items() if _size(entry) >= FEWEST_VALUES]):
        raise Unusable(
            "it holds no numeric array large enough to be a pattern. Save the pattern as an array "
            "of numbers."
        )
    listing = ", ".join(f"{name} {entries[name].values.shape}" for name in large[:_MOST_LISTED])
    listing += ", ..." * (len(large) > _MOST_LISTED)
    if wanted.variable is not None:
        if not (names := _find([wanted.variable], large) or _find(wanted.variables, large)):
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
    found = [described(entries[name])._replace(chosen=True).noting(*notes) for name in names]
    return found if wanted.axes else [_with_vectors(*each, entries) for each in zip(found, names)]


def candidates(entries: Catalogue, wanted: Wanted) -> list[str]:
    """The arrays that are neither settings nor coordinates."""
    large = [name for name, entry in entries.items() if _size(entry) >= FEWEST_VALUES]
    values = [name for name in large if axis_named(_leaf(name)) not in "txy"]
    fields = [name for name in values if not is_vector(entries[name])]
    return fields if fields and wanted.rank != 1 else values


def is_vector(entry: Stored) -> bool:
    return sum(length > 1 for length in entry.values.shape) < 2


def _size(entry: Stored) -> int:
    return math.prod(map(int, entry.values.shape))


def _leaf(name: str) -> str:
    return re.split("[./]", name)[-1]


def _find(asked: list[str], names: list[str]) -> list[str]:
    """All of them, by their whole names or else by their last parts. Otherwise none."""
    found = [
        [word] if word in names else [name for name in names if _leaf(name) == word]
        for word in (word.strip().removeprefix("/") for word in asked)
    ]
    return [each[0] for each in found] if all(len(each) == 1 for each in found) else []


def _with_vectors(stored: Stored, name: str, entries: Catalogue) -> Stored:
    """Vectors called t, y and x that are saved beside an array describe its axes."""
    if stored.axes.strip("?") or is_vector(stored):
        return stored
    shape, parent = stored.values.shape, name.removesuffix(_leaf(name))
    siblings = {_leaf(k): x for k, x in entries.items() if k == parent + _leaf(k)}
    beside = {axis_named(k): k for k, x in siblings.items() if is_vector(x) and _size(x) > 1}
    lengths = {letter: _size(siblings[k]) for letter, k in beside.items()}
    dims = ["?"] * len(shape)
    if (times := lengths.get("t", 0)) in shape:
        if shape.count(times) > 1:
            raise Unusable(
                f"its array {shape} is saved beside {times} times, and several axes are that long. "
                f"Say which is which, as with {with_axes('tyx' if len(shape) > 2 else 'tx')}."
            )
        dims[shape.index(times)] = beside["t"]
    sides = [lengths.get("y", 0), lengths.get("x", 0)]
    fitting = [i for i, length in enumerate(shape) if length in sides]
    if sorted(shape[i] for i in fitting) == sorted(sides) and times not in sides:
        check_size(sides)
        for axis, letter in zip(fitting, "yx" if shape[fitting[0]] == sides[0] else "xy"):
            dims[axis] = beside[letter]
    vectors = {dim: siblings[dim].values for dim in dims if dim != "?"}
    places = {k: np.ravel(x[(slice(None),) * len(x.shape)]) for k, x in vectors.items()}
    return labelled(stored, dims, places)
