"""Slices of one specimen, which a fit would count as independent and be far too sure."""

from typing import Any

import numpy as np

from .stored import with_axes

_ALIKE = 0.5  # the correlation between neighbouring slices of one specimen
_SAMPLE = 4096  # values of each


def one_slice_or_all(channels: np.ndarray, as_patterns: str) -> tuple[int | None, str]:
    """The slice to keep of a stack in depth, and a warning. ImageJ stacks any pictures that way.

    Args:
        channels: as [channel, slice, ...].
        as_patterns: the `axes` that would take them all.
    """
    rows, count = max(map(sampled, channels), key=_likeness), channels.shape[1]
    if _likeness(rows) < _ALIKE:
        return None, (
            f"The file calls its {count} planes slices in depth. They are not alike, so they were "
            "taken as independent patterns. If they show one specimen, the intervals are too "
            f"narrow: export one. If they do not, say so with {with_axes(as_patterns)}."
        )
    sharpest = int(rows.std(axis=1).argmax())
    return sharpest, (
        f"The file's {count} slices show one specimen and are not independent, so only slice "
        f"{sharpest + 1}, which has the most contrast, was taken. Export another to fit that, or "
        f"take them all with {with_axes(as_patterns)}."
    )


def _likeness(rows: np.ndarray) -> float:
    """The usual correlation between neighbours."""
    spread = rows.std(axis=1, keepdims=True)
    units = (rows - rows.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, 1)
    return float(np.median(np.mean(units[1:] * units[:-1], axis=1)))


def sampled(stack: np.ndarray) -> np.ndarray:
    """The same few values of each, on a scale that cannot overflow."""
    places = np.linspace(0, stack[0].size - 1, min(_SAMPLE, stack[0].size)).astype(int)
    index: Any = (slice(None), *np.unravel_index(places, stack.shape[1:]))
    rows = np.ma.filled(stack[index].astype(float), np.nan)
    rows = np.where(np.isfinite(rows).all(axis=0), rows, 0)
    return rows / (np.abs(rows).max() or 1)
