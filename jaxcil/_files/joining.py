"""One measurement from several files."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from .measurement import Measurement, Pixel, check_size, name_of_all
from .squaring import SAME, reduced

_FINEST = 0.1  # share of the largest pixel, below which a file is more likely in other units


def joined(
    parts: list[Measurement], read: Callable[[int], Measurement] | None, outlined: bool
) -> Measurement:
    """Pictures of unequal sizes stay in their files, if there is a way to `read` each again.

    Args:
        outlined: the `patterns` of any pictures show only their shape.
    """

    def common(field: str) -> Any:
        values = [getattr(part, field) for part in parts]
        return values[0] if len(set(map(repr, values))) == 1 else None

    first, (pixel, shares) = parts[0], coarsest([part.pixel for part in parts])
    if min(shares) < _FINEST:
        finest = parts[shares.index(min(shares))]
        raise ValueError(
            f"The pixels of {finest.name} are {finest.pixel}, and those of another file {pixel}. "
            "Check their units, or fit each by itself with `study`."
        )
    unlike = [
        f"The files' pixels differ in size, so all were brought to the largest, {pixel}. A stated "
        "pixel_size is that of those."
    ] * (min(shares) < 1 - SAME)
    found = Measurement(
        first.patterns,
        name=name_of_all([part.name for part in parts]),
        is_image=any(part.is_image for part in parts),
        pixel=pixel,
        files=tuple(part.name for part in parts for _ in part.patterns) * (len(parts) > 1),
        notes=tuple(_remarks(parts, "notes")),
        warnings=(*_remarks(parts, "warnings"), *unlike),
        **{field: common(field) for field in ("gamma", "oblong")},
        jpeg=None if unlike else common("jpeg"),
    )
    pictures = all(part.is_image and part.is_flat for part in parts)
    if read and pictures and (outlined or unlike or len({x.patterns.shape[2:] for x in parts}) > 1):
        file = functools.lru_cache(1)(lambda i: reduced(read(i), shares[i], shares[i]))
        places = [(i, j) for i, part in enumerate(parts) for j in range(len(part.patterns))]
        unread = [lambda i=i, j=j: file(i).only([j]) for i, j in places]
        return found._replace(unread=tuple(unread)).only(range(len(unread)))
    parts = [reduced(part, share, share) for part, share in zip(parts, shares)]
    shapes = {part.patterns.shape[1:]: part.name for part in parts}
    # Arrays that say nothing of their scale may be parts of a domain, or the whole at any size.
    if len(shapes) > 1 and (len({x[:-2] for x in shapes}) > 1 or not (pictures or pixel)):
        one, other, *_ = (f"{shape} in {name}" for shape, name in shapes.items())
        raise ValueError(
            f"The patterns have unequal sizes: {one} and {other}. Bring them to one size and "
            "scale, or fit each by itself with `study`."
        )
    colours = tuple(x for part in parts for x in part.colours or [None] * len(part.patterns))
    return found._replace(
        patterns=_stacked([part.patterns for part in parts]),
        colours=colours * (len(shapes) == 1),
        notes=(*found.notes, *["the smaller patterns were filled up with NaN"] * (len(shapes) > 1)),
    )


def coarsest(pixels: Sequence[Pixel | None]) -> tuple[Pixel | None, list[float]]:
    """And each one's side over it. One that is unknown, or in another unit, is taken as it is."""
    if not (known := list(filter(None, pixels))):
        return None, [1.0] * len(pixels)
    largest = max(known, key=lambda each: each.over(known[0]) or 0)
    shares = [each and each.over(largest) for each in pixels]
    return largest, [share or 1.0 for share in shares]


def _stacked(arrays: list[np.ndarray]) -> np.ndarray:
    kind = np.result_type(np.float32, *{each.dtype.type for each in arrays})
    if len(arrays) == 1:
        return np.ascontiguousarray(arrays[0], kind)
    shape = (sum(map(len, arrays)), *np.max([each.shape[1:] for each in arrays], axis=0))
    check_size(shape)
    stack = np.full(shape, np.nan, kind)
    for row, pattern in zip(stack, (pattern for each in arrays for pattern in each)):
        row[tuple(map(slice, pattern.shape))] = pattern
    return stack


def _remarks(parts: list[Measurement], kind: str) -> Iterable[str]:
    """Each once, and with its file unless it holds for all."""
    files: dict[str, list[str]] = {}
    for part in parts:
        for remark in getattr(part, kind):
            files.setdefault(remark, []).append(part.name)
    for remark, (name, *others) in files.items():
        more = f" and {len(others)} more" * bool(others)
        yield remark if len(others) + 1 >= len(parts) else f"{name}{more}: {remark}"
