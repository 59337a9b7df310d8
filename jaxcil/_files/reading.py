"""From arrays, files, folders and globs to one checked array of patterns."""

import contextlib
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._runtime import provenance
from .folders import expand
from .joining import joined
from .layout import LETTERS, arrange, checked_size
from .measurement import MOST_PATTERNS, Blank, Measurement, Pixel, TooLarge, Unusable, check_size
from .sources import name_of, naming, opened
from .stored import WITH_VARIABLE, Wanted, with_axes

if TYPE_CHECKING:
    from ..models import Model

_MOST_HELD = 50_000_000  # pixels, beyond which pictures are read one at a time
_ROUNDING = 1e-10  # of a field's level: what a solver leaves on a uniform state
_RESIDUE = 1e-12  # the same on a state of zero


def read_patterns(
    source: Any,
    *,
    model: "Model | None" = None,
    variable: str | None = None,
    axes: str | None = None,
) -> np.ndarray:
    """Read patterns as [n, component, *grid], with colour as luma and with square pixels.

    Transparent and masked values are NaN, and a margin of nothing else is left out. Pictures
    that are smaller than others are filled up with NaN. Whatever is guessed, changed or left out
    is said in a warning.

    Args:
        source: a file, a folder, a glob, an array, or a list of these.
        model: settles what the axes of a bare array mean, where its shape does not.
        variable: which array, column or channel to take from a file that holds several. With
            commas between, one for each component. Channels may be counted, from 1.
        axes: a letter for each axis, whatever the file says: n for patterns, c for components,
            t for time, z for depth, y and x for the grid, and s for red, green and blue.
    """
    found = measure(source, model, variable=variable, axes=axes, together=True)
    for remark in (*found.notes, *found.warnings):
        warnings.warn(f"{found.name}: {remark}", stacklevel=2)
    return found.patterns[:, :, *bounds(~np.isnan(found.patterns).all(axis=(0, 1)))]


def bounds(mask: np.ndarray) -> tuple[slice, ...]:
    """The smallest box that holds all that is true."""
    axes = range(mask.ndim)
    used = (np.flatnonzero(mask.any(tuple(set(axes) - {axis}))) for axis in axes)
    return tuple(slice(int(indices[0]), int(indices[-1]) + 1) for indices in used)


def measure(
    source: Any,
    model: "Model | None",
    components: Sequence[str] | None = None,
    variable: str | None = None,
    axes: str | None = None,
    *,
    constant: bool = False,
    together: bool = False,
) -> Measurement:
    """Like `read_patterns`, and with what the files say about how they were made.

    Args:
        constant: a field may have one value everywhere, as a mask may.
        together: all the patterns are wanted in one array, however large or unlike.
    """
    if isinstance(source, Measurement):
        return source
    wanted = Wanted(model, components, None if variable is None else str(variable), _checked(axes))
    items, notes = expand(source)
    apart = len(items) > 1 and _too_many_to_hold(items, wanted, together)
    parts, sources, blank, count, held = list[Measurement](), [], list[Blank](), 0, 0
    for item in items:
        try:
            part = _read(item, wanted, constant)
        except Blank as error:
            if not isinstance(item, Path):
                raise
            blank.append(error)
            continue
        apart &= bool(parts) or part.is_flat
        count, held = count + len(part.patterns), held + part.patterns.size * (not apart)
        with naming(f"{part.name}, with the {len(parts)} before it"):
            _check_count(count)
            check_size([held])
        provenance.note(item if isinstance(item, Path) else part.patterns)
        outline = np.broadcast_to(np.float32(0), part.patterns.shape)
        parts.append(part._replace(patterns=outline, colours=()) if apart else part)
        sources.append(item)
    if not parts:
        raise blank[0]
    with naming(parts[0].name):
        again = None if together else lambda i: _read(sources[i], wanted, constant)
        found = joined(parts, again, apart)
    left = [f"{error} It was left out." for error in blank]
    return found._replace(notes=(*notes, *found.notes), warnings=(*left, *found.warnings))


def refuse_if_too_large(source: Any, variable: str | None, axes: str | None) -> None:
    """From the headers alone, and with no model. Any other fault is left for `measure`."""
    try:
        _too_many_to_hold(expand(source)[0], Wanted(variable=variable, axes=_checked(axes)), False)
    except TooLarge:
        raise
    except (OSError, ValueError):
        return


def pixel_of(item: Any) -> Pixel | None:
    """None too if it cannot be read."""
    with contextlib.suppress(OSError, ValueError), opened(item, Wanted()) as (stored, *_):
        sides = [step for letter, step in zip(stored.axes, stored.steps) if letter in "yx" and step]
        return Pixel(max(sides), stored.unit) if sides and stored.unit is not None else None
    return None


def _checked(axes: str | None) -> str | None:
    if axes is None:
        return None
    letters = str(axes).lower()
    if (
        set(letters) - set(LETTERS)
        or "x" not in letters
        or any(letters.count(k) > 1 for k in "zyxs")
    ):
        raise ValueError(
            "axes takes a letter for each axis: n for patterns, c for components, t for time, z "
            f"for depth, y and x for the grid, and s for colours, as in yxn. Got {axes!r}."
        )
    return letters


def _too_many_to_hold(items: list[Any], wanted: Wanted, together: bool) -> bool:
    """From their headers. Only pictures can be read one at a time, so anything else is refused."""
    total, pictures = 0, not together and wanted.axes is None and len(wanted.variables) < 2
    for number, item in enumerate(items):
        with naming(name_of(item)), opened(item, wanted._replace(glance=True)) as arrays:
            total += sum(checked_size(each, wanted) for each in arrays)
        pictures &= [
            x.is_image and ("c" not in x.axes or bool(wanted.variable)) for x in arrays
        ] == [True]
        with naming(f"{name_of(item)}, with the {number} before it"):
            check_size([0 if pictures else total])
    return pictures and total > _MOST_HELD


def _read(item: Any, wanted: Wanted, constant: bool) -> Measurement:
    with naming(name := name_of(item)):
        with opened(item, wanted) as arrays:
            # If it names an array, `variable` does not name a channel.
            asked = wanted._replace(variable=None) if arrays[0].chosen else wanted
            asked = asked._replace(components=[""]) if arrays[1:] else asked
            check_size([sum(checked_size(each, asked) for each in arrays)])
            found, *others = parts = [arrange(each, asked) for each in arrays]
        if any(part.patterns.shape != found.patterns.shape for part in others):
            raise Unusable(
                "the arrays of its components have unequal shapes. Choose ones that match."
            )
        if others:
            patterns = np.concatenate([part.patterns for part in parts], axis=1)
            is_image = all(part.is_image for part in parts)
            found = found._replace(patterns=patterns, colours=(), is_image=is_image)
        _check_count(len(found.patterns))
        _check(found, wanted, constant)
    return found._replace(name=name)


def _check_count(patterns: int) -> None:
    if patterns > MOST_PATTERNS:
        raise TooLarge(
            f"it holds {patterns:,} patterns, and the limit is {MOST_PATTERNS:,}. Give fewer; if "
            f"they are a film's frames, say so, as with {with_axes('tyx')}."
        )


def _check(found: Measurement, wanted: Wanted, constant: bool) -> None:
    patterns = found.patterns
    if wanted.rank not in (None, patterns.ndim - 2):
        how = f" ({'; '.join(found.notes)})" * bool(found.notes)
        raise Unusable(
            f"it holds {patterns.ndim - 2}-D patterns of shape {patterns.shape[2:]}{how}, but "
            f"{type(wanted.model).__name__} is {wanted.rank}-D. Use another model, or name the "
            f"axes, as with {with_axes('nx' if wanted.rank == 1 else 'yx')}."
        )
    if min(patterns.shape[2:]) < 4:
        raise Unusable(
            f"it reads as patterns of shape {patterns.shape[2:]}, which are too small. Arrange the "
            f"axes as [n, component, *grid], or name them, as with {with_axes('yxn')}."
        )
    for number, pattern in enumerate(patterns, 1):
        which = f"pattern {number}" if len(patterns) > 1 else "the pattern"
        if bad := int(np.isinf(pattern).sum()):
            raise Unusable(
                f"{which} has {bad:,} infinite values. Set them to NaN, which masks them; if it is "
                "a failed simulation, leave it out."
            )
        if np.isnan(pattern).any(axis=0).all():
            raise Unusable(
                f"{which} is all NaN or masked. If it is a failed simulation, leave it out."
            )
        if not constant and any(map(_is_uniform, pattern)):
            how = f" by choosing the others with {WITH_VARIABLE}" * (len(pattern) > 1)
            raise Blank(
                f"{which} has a constant component, or one that is uniform but for rounding, which "
                f"says nothing about a pattern. Leave it out{how}, or check the exposure and the "
                "export."
            )


def _is_uniform(field: np.ndarray) -> bool:
    low, high = float(np.nanmin(field)), float(np.nanmax(field))
    precision = float(np.finfo(np.result_type(field.dtype.type, np.float32)).eps)
    if high - low <= max(_ROUNDING, 8 * precision) * max(high, -low):
        return True
    if not low < 0 < high < low + _RESIDUE:
        return False
    # A pattern in very small units is smooth, and what rounding leaves about zero is not.
    scaled = field.astype(float) / (high - low)
    return bool(np.nanmean(np.diff(scaled) ** 2) > 1.5 * np.nanvar(scaled))
