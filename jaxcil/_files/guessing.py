"""Which axis of a bare array is which, from its shape and from how its neighbours agree."""

import math

import numpy as np

from .measurement import Unusable
from .stored import Stored, Wanted, with_axes

MOST_COMPONENTS = 4  # an axis no longer than this cannot be a side of the grid
_CLEARLY = 1.5  # times as rough, for an axis along which patterns are stacked
_SHORT = 16  # for a side of the grid
_COLOUR, _PERHAPS_COLOUR = 0.9, 0.7  # the correlation between two planes


def guess_axes(stored: Stored, wanted: Wanted) -> Stored:
    """With letters for the grid's axes at least. Flattened patterns get their shape back."""
    array, by_column = stored.values, stored.by_column
    if not 1 <= array.ndim <= 4 or array.size < 4:
        raise Unusable(f"its shape is {array.shape}. Use [n, component, *grid].")
    if array.ndim == 1 or (array.ndim == 2 and len(array) == 1):
        array, by_column = array.reshape(-1, 1), True
    if array.ndim == 2 and by_column and (whole := _from_columns(array, wanted)) is not None:
        named = whole.shape[1] == 1 and sorted(stored.names) == sorted(wanted.names) != []
        axes = ("cn" if named else "nc") + "yx"[4 - whole.ndim :]
        return stored._replace(values=whole, axes=axes, steps=(), names=stored.names * named)
    if array.ndim == 2:
        return stored._replace(values=array, axes=_two_axes(array, wanted))
    if _is_colour(array, wanted):
        note = ["its last axis was taken as red, green and blue"] * (array.dtype != np.uint8)
        return stored._replace(axes="nyxs"[4 - array.ndim :], is_image=True).noting(*note)
    planes_first = array.dtype == np.uint8 and array.shape[:-2] == (3,) and wanted.expected != 3
    if planes_first and wanted.rank != 1 and _likeness(np.moveaxis(array, 0, -1)) >= _COLOUR:
        coloured = stored._replace(axes="syx", is_image=True)
        return coloured.noting("its first axis was taken as red, green and blue")
    lines = array.shape[1] <= MOST_COMPONENTS if wanted.rank is None else wanted.rank == 1
    if array.ndim == 4:
        return stored._replace(axes=_four_axes(array, wanted))
    if lines:
        return stored._replace(axes=_lines(array, by_column))
    return _stack_of_fields(stored, wanted)


def _two_axes(array: np.ndarray, wanted: Wanted) -> str:
    rows, columns = array.shape
    if columns < min(MOST_COMPONENTS + (wanted.rank == 1), rows):
        return "x?"
    return "yx" if wanted.rank != 1 and rows > MOST_COMPONENTS else "?x"


def _lines(array: np.ndarray, by_column: bool) -> str:
    if array.shape[2] < MOST_COMPONENTS < max(array.shape[:2]):
        return "nxc" if array.shape[1] > MOST_COMPONENTS else "xcn"
    columns_first = by_column and _roughness(array, 2) > _CLEARLY * _roughness(array, 0) > 0
    return "xcn" if columns_first and array.shape[1] <= MOST_COMPONENTS else "ncx"


def _stack_of_fields(stored: Stored, wanted: Wanted) -> Stored:
    (first, middle, last), by_column = stored.values.shape, stored.by_column
    axes = _stacking(stored.values, wanted)
    if axes is None and first != middle == last and not by_column:
        axes = "?yx"
    if axes is not None:
        unusual = axes == "yx?" and last > MOST_COMPONENTS and not by_column
        note = [f"its last axis, of {last}, was taken as the patterns"] * unusual
        return stored._replace(axes=axes).noting(*note)

    suspicious = last < min(first, middle) and (last < _SHORT or first == middle)
    if (first == middle) == (middle == last) if by_column else suspicious:
        raise _unsettled(stored.values.shape, "yxn", "nyx, or yxt for a film")
    axes, other = ("yx?", "nyx") if by_column and first == middle else ("?yx", "yxn")
    guess = f"its axes were guessed to be {axes.replace('?', 'n')}; if not, use {with_axes(other)}"
    return stored._replace(axes=axes).noting(guess)


def _stacking(array: np.ndarray, wanted: Wanted) -> str | None:
    """Along the first axis or the last, if anything shows which."""
    first, middle, last = array.shape
    if min(first, last) <= MOST_COMPONENTS:
        return "yx?" if last <= MOST_COMPONENTS else "?yx"
    grid = wanted.model and wanted.model.grid.shape
    if (grid == (first, middle)) != (grid == (middle, last)):
        return "yx?" if grid == (first, middle) else "?yx"
    along_first, in_plane, along_last = (_roughness(array, axis) for axis in range(3))
    if along_last > _CLEARLY * max(along_first, in_plane):
        return "yx?"
    if along_first > _CLEARLY * max(along_last, in_plane):
        return "?yx"
    return None


def _four_axes(array: np.ndarray, wanted: Wanted) -> str:
    short = [i for i in (1, 2, 3, 0) if array.shape[i] <= MOST_COMPONENTS]
    if not short or short[0] == 1 or array.shape[1] == wanted.expected:
        return "ncyx"
    if (component := short[0]) == 2:
        return "yxcn"
    if component == 0 and array.shape[0] != len(wanted.names):
        return "ncyx"
    both = [f"{rest[:component]}c{rest[component:]}" for rest in ("yxn", "nyx")]
    if (rest := _stacking(array.take(0, component), wanted)) is None:
        raise _unsettled(array.shape, *both)
    return both[rest == "?yx"]


def _unsettled(shape: tuple[int, ...], one: str, other: str) -> Unusable:
    return Unusable(
        f"its shape is {shape}, and its values do not show whether patterns are stacked along the "
        f"first axis or the last. Say so with {with_axes(one)}; or {other}."
    )


def _is_colour(array: np.ndarray, wanted: Wanted) -> bool:
    if array.shape[-1] not in (3, 4):
        return False
    if array.dtype == np.uint8 and (array.ndim == 3 or array.shape[1] > MOST_COMPONENTS):
        return True
    if array.shape[-1] == wanted.expected or min(array.shape[-3:-1]) < _SHORT or wanted.rank == 1:
        return False
    corner = _corner(array[..., :3])
    if (corner < 0).any() or (array.dtype.kind == "f" and (corner > 1).any()):
        return False
    if _PERHAPS_COLOUR < (likeness := _likeness(array)) < _COLOUR:
        axes = "nyx"[4 - array.ndim :]
        raise Unusable(
            f"its shape is {array.shape}, and its last axis may hold colours or separate fields. "
            f"For colours say {with_axes(axes + 's')}, and otherwise {axes}n or {axes}c."
        )
    return likeness >= _COLOUR


def _likeness(array: np.ndarray) -> float:
    """The highest correlation between the first three planes along its last axis."""
    planes = _corner(array[..., :3]).reshape(-1, 3)
    if len(planes := planes[np.isfinite(planes).all(axis=1)]) < 2:
        return 0.0
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(np.abs(np.corrcoef(planes.T)[np.triu_indices(3, 1)])).max())


def _from_columns(array: np.ndarray, wanted: Wanted) -> np.ndarray | None:
    """Patterns flattened in column-major order, with their components end to end."""
    length, n = array.shape
    if wanted.model is not None:
        shape = wanted.model.grid.shape
        plausible = (len(shape) == 1 and not _neighbours_agree(array, 1)) or _apart(array)
        for components in (wanted.expected, 1):
            if length == components * math.prod(shape) and (plausible or n == 1):
                return _unflatten(array, components, shape)
        if len(shape) == 1:
            return None
    for components in (1, wanted.expected):
        side = math.isqrt(length // components)
        if side >= _SHORT and length == components * side**2 and _apart(array):
            return _unflatten(array, components, (side, side))
    return None


def _unflatten(array: np.ndarray, components: int, shape: tuple[int, ...]) -> np.ndarray:
    fields = array.T.reshape(-1, components, *shape[::-1])
    return fields.swapaxes(2, -1)


def _apart(array: np.ndarray) -> bool:
    """Whether the columns are separate patterns, and not the columns of one picture."""
    return len(array) > 8 * array.shape[1] or not _neighbours_agree(array, 1)


def _neighbours_agree(array: np.ndarray, axis: int) -> bool:
    if array.shape[axis] < 2:
        return False
    return _roughness(array, axis) < _CLEARLY * _roughness(array, 1 - axis)


def _roughness(array: np.ndarray, axis: int) -> float:
    changes = np.abs(np.diff(_corner(array), axis=axis))
    changes = changes[np.isfinite(changes)]
    return float(changes.mean()) if changes.size else 0.0


def _corner(array: np.ndarray) -> np.ndarray:
    corner = array[(slice(512 if array.ndim < 3 else 160),) * array.ndim]
    return np.ma.filled(corner.astype(float), np.nan)
