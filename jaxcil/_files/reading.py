"""From arrays, files, folders and globs to one checked array of patterns."""

import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._runtime import provenance
from .layout import LETTERS, arrange
from .measurement import Blank, Measurement, TooLarge, Unusable, check_size
from .sources import expand, name_of, naming, opened
from .stored import WITH_VARIABLE, Wanted, with_axes

if TYPE_CHECKING:
    from ..models import Model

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

    Transparent and masked values are NaN, and a margin of nothing else is left out. Whatever is
    guessed, changed or left out is said in a warning.

    Args:
        source: a file, a folder, a glob, an array, or a list of these.
        model: settles what the axes of a bare array mean, where its shape does not.
        variable: which array, column or channel to take from a file that holds several. With
            commas between, one for each component. Channels may be counted, from 1.
        axes: a letter for each axis, whatever the file says: n for patterns, c for components,
            t for time, z for depth, y and x for the grid, and s for red, green and blue.
    """
    found = measure(source, model, variable=variable, axes=axes)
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
) -> Measurement:
    """Like `read_patterns`, and with what the files say about how they were made.

    Args:
        constant: a field may have one value everywhere, as a mask may.
    """
    if isinstance(source, Measurement):
        return source
    wanted = Wanted(model, components, None if variable is None else str(variable), _checked(axes))
    items, notes = expand(source)
    if len(items) > 1:  # each reader checks its own file's size
        _check_total(items, wanted)
    parts: list[Measurement] = []
    for item in items:
        with naming(name := name_of(item)):
            part = _read(item, wanted)._replace(name=name)
            _check(part, wanted, constant)
        if parts and part.patterns.shape[1:] != parts[0].patterns.shape[1:]:
            raise ValueError(
                f"The patterns have unequal sizes: {parts[0].patterns.shape[1:]} in "
                f"{parts[0].name} and {part.patterns.shape[1:]} in {name}. Crop them to one size "
                "and scale, or fit them separately."
            )
        parts.append(part)
        provenance.note(item if isinstance(item, Path) else part.patterns)
    return _joined(parts, notes)


def refuse_if_too_large(source: Any, variable: str | None) -> None:
    """From the headers alone, and with no model. Any other fault is left for `measure`."""
    try:
        _check_total(expand(source)[0], Wanted(variable=variable))
    except TooLarge:
        raise
    except (OSError, ValueError):
        return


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


def _check_total(items: list[Any], wanted: Wanted) -> None:
    total = 0
    for number, item in enumerate(items):
        with naming(name_of(item)), opened(item, wanted) as pending:
            total += pending.size
        with naming(f"{name_of(item)}, with the {number} before it"):
            check_size([total])


def _read(item: Any, wanted: Wanted) -> Measurement:
    with opened(item, wanted) as pending:
        arrays = pending.load()
    if arrays[0].chosen:  # so `variable` does not name a channel
        wanted = wanted._replace(variable=None)
    if len(arrays) == 1:
        return arrange(arrays[0], wanted)
    first, *others = parts = [arrange(each, wanted._replace(components=[""])) for each in arrays]
    if any(part.patterns.shape != first.patterns.shape for part in others):
        raise Unusable("the arrays of its components have unequal shapes. Choose ones that match.")
    patterns = np.concatenate([part.patterns for part in parts], axis=1)
    return first._replace(patterns=patterns, colours=(), is_image=all(p.is_image for p in parts))


def _joined(parts: list[Measurement], notes: list[str]) -> Measurement:
    def common(field: str) -> Any:
        values = [getattr(part, field) for part in parts]
        return values[0] if len(set(map(repr, values))) == 1 else None

    first = parts[0]
    patterns = np.concatenate([p.patterns for p in parts]) if parts[1:] else first.patterns
    patterns = np.ascontiguousarray(patterns, np.result_type(patterns.dtype.type, np.float32))
    pixels = list(dict.fromkeys(part.pixel for part in parts if part.pixel))
    unlike = [
        f"The files' pixels differ in size ({', '.join(pixels[:3])}), but were taken as alike. "
        "Bring them to one scale, or fit them separately."
    ]
    return Measurement(
        patterns,
        name=f"{first.name} (and {len(parts) - 1} more)" if parts[1:] else first.name,
        is_image=any(part.is_image for part in parts),
        colours=tuple(
            each for part in parts for each in part.colours or [None] * len(part.patterns)
        ),
        notes=(*notes, *_remarks(parts, "notes")),
        warnings=(*_remarks(parts, "warnings"), *unlike * (len(pixels) > 1)),
        **{field: common(field) for field in ("jpeg", "gamma", "pixel", "oblong")},
    )


def _remarks(parts: list[Measurement], kind: str) -> Iterable[str]:
    """Each once, and with its file unless it holds for all."""
    files: dict[str, list[str]] = {}
    for part in parts:
        for remark in getattr(part, kind):
            files.setdefault(remark, []).append(part.name)
    for remark, (name, *others) in files.items():
        more = f" and {len(others)} more" * bool(others)
        yield remark if len(others) + 1 >= len(parts) else f"{name}{more}: {remark}"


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
