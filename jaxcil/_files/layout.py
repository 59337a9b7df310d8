"""From an array as it is stored to [n, component, *grid]."""

import numpy as np

from .channels import chosen_channels
from .guessing import MOST_COMPONENTS, guess_axes
from .measurement import Measurement, Unusable, brightness, check_size, luma, masked_by
from .slices import one_slice_or_all
from .squaring import with_square_pixels
from .stored import Box, Stored, Wanted, with_axes

LETTERS = "nctzyxs"
_ROWS = 256  # whose luma is found at once, to spare memory


def arrange(stored: Stored, wanted: Wanted) -> Measurement:
    """Its `checked_size` comes first, since this loads it."""
    stored, box = _last_frame(stored, wanted)
    named = "".join(k for k, size in zip(stored.axes, stored.values.shape) if size > 1 and k != "s")
    stored = _real(stored._replace(values=stored.values[box]))
    while "t" in stored.axes:
        stored = _take(stored, "t", 0)
    stored = _without_alpha(_with_components(_with_a_grid(stored, wanted), wanted))
    stored, warnings = _slices(chosen_channels(stored, wanted), named)
    found = _measurement(stored)._replace(
        gamma=stored.gamma, jpeg=stored.jpeg, notes=stored.notes, warnings=warnings
    )
    steps = dict(zip(stored.axes, stored.steps))
    return with_square_pixels(found, steps.get("y"), steps.get("x"), stored.unit)


def checked_size(stored: Stored, wanted: Wanted) -> int:
    """The pixels or numbers that are to be read of it, if that is within the limit."""
    sides = zip(_last_frame(stored, wanted)[0].axes, stored.values.shape)
    return check_size(n for letter, n in sides if letter != "t" and (letter != "s" or n > 4))


def _last_frame(stored: Stored, wanted: Wanted) -> tuple[Stored, Box]:
    shape = stored.values.shape
    stored = stored._replace(axes=stored.axes or "?" * len(shape))
    stored = stored if wanted.axes is None else _as_stated(stored, wanted.axes)
    box = [slice(None)] * len(shape)
    for axis, frames in enumerate(shape):
        if stored.axes[axis] == "t" and frames > 1:
            box[axis] = slice(last := stored.latest.get(axis, frames - 1), last + 1)
            note = f"it is a series in time, and the last of its {frames} frames was taken"
            stored = stored.noting(note)
    return stored, tuple(box)


def _real(stored: Stored) -> Stored:
    values = stored.values
    if values.dtype.kind == "c":
        residue = 100 * np.finfo(values.dtype).eps * np.nanmax(np.abs(values), initial=0)
        if np.any(np.abs(values.imag) > residue):  # more than an FFT leaves
            raise Unusable("its values are complex. Save their real part, modulus or phase.")
        return stored._replace(values=values.real)
    if values.dtype.kind not in "biuf":
        raise Unusable(f"its values are of type {values.dtype}. Save real numbers.")
    if not values.size:
        raise Unusable(f"its shape is {values.shape}. Use [n, component, *grid].")
    return stored


def _as_stated(stored: Stored, stated: str) -> Stored:
    """Axes of length one, and a picture's colours, need not be named."""
    shape = stored.values.shape
    if len(stated) == len(shape):
        return stored._replace(axes=stated)
    open_ = [i for i, length in enumerate(shape) if length > 1 and stored.axes[i] != "s"]
    if len(stated) != len(open_):
        lengths = tuple(shape[i] for i in open_)
        raise Unusable(
            f"its shape is {lengths}, so `axes` needs {len(lengths)} letters, not {stated}."
        )
    letters = dict(zip(open_, stated))
    axes = (letters.get(i, "s" if old == "s" else "n") for i, old in enumerate(stored.axes))
    return stored._replace(axes="".join(axes))


def _take(stored: Stored, letter: str, index: int) -> Stored:
    axis = stored.axes.index(letter)
    return stored._replace(
        values=stored.values[(slice(None),) * axis + (index,)],
        axes=stored.axes.replace(letter, "", 1),
        steps=stored.steps[:axis] + stored.steps[axis + 1 :],
    )


def _without_alpha(stored: Stored) -> Stored:
    """Transparency becomes a mask."""
    if "s" not in stored.axes or stored.values.shape[axis := stored.axes.index("s")] not in (2, 4):
        return stored
    return stored._replace(values=masked_by(*np.split(stored.values, [-1], axis)))


def _with_a_grid(stored: Stored, wanted: Wanted) -> Stored:
    """So that it has an axis x, and y unless it is a line."""
    axes, shape = list(stored.axes), stored.values.shape
    spaced = len(stored.steps) >= 2 and all(stored.steps[-2:]) and wanted.rank != 1
    if not stored.axes.strip("?") and not spaced:
        return guess_axes(stored, wanted)
    sides = [i for i, letter in enumerate(axes) if letter in "yx"]
    others = [i for k in "?z" for i in reversed(range(len(axes))) if axes[i] == k]
    others = [i for i in others if shape[i] > MOST_COMPONENTS]
    sides += others[: max(0, (wanted.rank or 2) - len(sides))]
    if not 1 <= len(sides) <= 2:
        raise Unusable(
            f"its shape is {shape}, and it does not say which axes are the grid's. Say so, as with "
            f"{with_axes('nyx')}."
        )
    if sorted(axes[i] for i in sides) != ["x", "y"]:
        for i, letter in zip(sorted(sides, key=lambda i: (axes[i] == "x", i))[::-1], "xy"):
            axes[i] = letter
    return stored._replace(axes="".join(axes))


def _slices(stored: Stored, named: str) -> tuple[Stored, tuple[str, ...]]:
    if "z" not in stored.axes:
        return stored, ()
    if stored.values.shape[stored.axes.index("z")] == 1:
        return _take(stored, "z", 0), ()
    values, axes = stored.values, stored.axes
    if "c" not in axes:
        values, axes = values[None], f"c{axes}"
    channels = np.moveaxis(values, [axes.index("c"), axes.index("z")], [0, 1])
    index, warning = one_slice_or_all(channels, named.replace("z", "n").replace("?", "n"))
    if index is not None:
        return _take(stored, "z", index), (warning,)
    return stored._replace(axes=stored.axes.replace("z", "n")), (warning,)


def _with_components(stored: Stored, wanted: Wanted) -> Stored:
    """Of the axes that are left, one may hold the components. A picture's pages do not."""
    shape = stored.values.shape
    unknown = [i for i, letter in enumerate(stored.axes) if letter == "?" and shape[i] > 1]
    axes = list(stored.axes.replace("?", "n"))
    if unknown and "c" not in axes:
        length, beside_patterns = shape[unknown[-1]], len(unknown) > 1 or "n" in stored.axes
        matches = length == wanted.expected and not stored.is_image
        if (length <= MOST_COMPONENTS) if beside_patterns else matches:
            axes[unknown[-1]] = "c"
    return stored._replace(axes="".join(axes))


def _measurement(stored: Stored) -> Measurement:
    axes, shape = stored.axes, stored.values.shape
    order = sorted(range(len(axes)), key=lambda i: "ncyxs".index(axes[i]))
    count = int(np.prod([length for length, letter in zip(shape, axes) if letter == "c"]))
    rest = [shape[i] for i in order if axes[i] in "yxs"]
    values = stored.values.transpose(order).reshape(-1, count, *rest)
    if "s" in axes:
        found = _in_colour(np.ma.getdata(values))
    else:
        levels = stored.is_image or values.dtype.kind in "biu" or _is_whole(values[0])
        found = Measurement(brightness(np.ma.getdata(values)), is_image=levels)
    if not np.ma.is_masked(values):
        return found
    hidden = np.ma.getmaskarray(values).reshape(*found.patterns.shape, -1).any(axis=-1)
    return found._replace(patterns=np.where(hidden, np.nan, found.patterns))


def _in_colour(pixels: np.ndarray) -> Measurement:
    if pixels.ndim != 5 or pixels.shape[-1] > 3:
        raise Unusable("it is not a picture in colour, which has y, x and up to four samples.")
    if _is_grey(pixels):
        return Measurement(brightness(pixels[..., 0]), is_image=True)
    fields = np.empty(pixels.shape[:-1], luma(pixels[:0]).dtype)
    for row in range(0, fields.shape[2], _ROWS):
        fields[:, :, row : row + _ROWS] = luma(pixels[:, :, row : row + _ROWS])
    colours = tuple(None if _is_grey(x) else x for x in pixels[:, 0]) * (pixels.shape[1] == 1)
    return Measurement(fields, is_image=True, colours=colours)


def _is_grey(pixels: np.ndarray) -> bool:
    return all(np.array_equal(pixels[..., 0], x) for x in np.moveaxis(pixels, -1, 0)[1:])


def _is_whole(first: np.ndarray) -> bool:
    """Whole numbers are grey levels, of whatever type. But every large float is whole."""
    first = np.ma.filled(first.ravel()[:: 1 + first.size // 10**6], 0)
    return np.array_equal(first, np.round(first), equal_nan=True) and not np.any(abs(first) > 2**23)
