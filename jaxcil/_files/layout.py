"""Which axis of a stored array is which."""

import math

import numpy as np

from ..models import Model
from .measurement import Unusable, brightness

_MOST_COMPONENTS = 4  # an axis no longer than this cannot be a side of the grid


def arrange(
    array: np.ndarray, model: Model | None, components: int | None, *, by_column: bool
) -> np.ndarray:
    """`array` as [n, component, *grid].

    Args:
        components: how many the user says that there are.
        by_column: it comes from a format in which patterns may be stored one to a column.
    """
    if array.dtype.kind not in "biuf":
        raise Unusable(f"its values are of type {array.dtype}. Save real numbers.")
    if not 1 <= array.ndim <= 4 or array.size < 4:
        raise Unusable(f"its shape is {array.shape}. Use [n, component, *grid].")
    hidden, array = np.ma.getmask(array), brightness(np.ma.getdata(array))
    if hidden.any():
        array = np.where(hidden, np.nan, array)
    count = components or (len(model.components) if model else 2)
    if model is None:
        line = array.ndim == 3 and array.shape[1] <= _MOST_COMPONENTS
    else:
        line = len(model.grid.shape) == 1

    if array.ndim == 1 or (array.ndim == 2 and len(array) == 1):
        array, by_column = array.reshape(-1, 1), True
    if array.ndim == 2 and by_column:
        if (unflattened := _from_columns(array, model, count)) is not None:
            return unflattened
        if array.shape[1] == 1:
            return array.T[None]
    if array.ndim == 2:
        if not line and len(array) > _MOST_COMPONENTS:
            return array[None, None]
        return array[None] if len(array) == count else array[:, None]
    if line:
        return array
    if array.ndim == 4:
        sides_first = by_column and array.shape[2] <= _MOST_COMPONENTS < array.shape[1]
        return array.transpose(3, 2, 0, 1) if sides_first else array
    if array.shape[2] <= _MOST_COMPONENTS or (by_column and _stacked_last(array)):
        array = np.moveaxis(array, 2, 0)
    return array[None] if len(array) == count else array[:, None]


def _from_columns(array: np.ndarray, model: Model | None, count: int) -> np.ndarray | None:
    """Patterns flattened in column-major order, with their components end to end."""
    length, n = array.shape
    if model is not None:
        shape = model.grid.shape
        plausible = (len(shape) == 1 and not _neighbours_agree(array, 1)) or _apart(array)
        for components in (count, 1):
            if length == components * math.prod(shape) and (plausible or n == 1):
                return _unflatten(array, components, shape)
        if len(shape) == 1:
            return None
    for components in (1, count):
        side = math.isqrt(length // components)
        if side >= 16 and length == components * side**2 and _apart(array):
            return _unflatten(array, components, (side, side))
    return None


def _unflatten(array: np.ndarray, components: int, shape: tuple[int, ...]) -> np.ndarray:
    fields = array.T.reshape(-1, components, *shape[::-1])
    return fields.swapaxes(2, -1)


def _apart(array: np.ndarray) -> bool:
    """Whether the columns are separate patterns, and not the columns of one picture."""
    return len(array) > 8 * array.shape[1] or not _neighbours_agree(array, 1)


def _stacked_last(array: np.ndarray) -> bool:
    return _roughness(array, 2) > _roughness(array, 0)


def _neighbours_agree(array: np.ndarray, axis: int) -> bool:
    return array.shape[axis] > 1 and _roughness(array, axis) < 1.5 * _roughness(array, 1 - axis)


def _roughness(array: np.ndarray, axis: int) -> float:
    corner = array[(slice(512),) * array.ndim]
    return float(np.ma.masked_invalid(np.abs(np.diff(corner, axis=axis))).mean() or 0)
