"""The parts of a picture that may hold a pattern, without margins, axes and rims.

Two searches take turns. One finds what stands on a plain background, such as a dish or a plot. The
other cuts at straight rules, such as an axis or the gutter of a montage. Both insist on a sharp
edge, since the flat stretches of a pattern have none.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.ndimage
from PIL import Image, ImageDraw

from .._files.reading import bounds
from .._files.stored import Box
from .pixels import filled
from .waves import wavelength, without_shading

_SMALLEST = 24  # pixels a side
_THINNEST = 0.04  # of the picture's shorter side: anything thinner is lettering or a line
_LONGEST = 6  # times its width: anything longer is a bar, unless it is all there is
_LEAST_SHARE = 0.2  # of the largest panel's area
# Slopes that count, over the range: above JPEG's ripples, or rounding, or a bench's grain.
_FAINTEST = (0.008, 0.0005, 0.03)
_FEWEST_WAVES = 2.7
_FLATTEST = 0.02  # of the range: what JPEG and noise leave within a spot of one colour
_DEEPEST = 3  # searches within searches


class Panel(NamedTuple):
    box: Box
    inside: np.ndarray  # which pixels of the box belong to it


def find_panels(picture: np.ndarray) -> list[Panel]:
    """In reading order. `picture` is [height, width, channel]."""
    found = list(_search(picture, _whole(picture), _DEEPEST))
    found = [p for p in found if max(p.inside.shape) < _LONGEST * min(p.inside.shape)] or found
    largest = max(panel.inside.sum() for panel in found)
    found = sorted((p for p in found if p.inside.sum() > _LEAST_SHARE * largest), key=_top)
    rows = np.cumsum(
        [0] + [_top(b) - _top(a) > len(a.inside) / 2 for a, b in zip(found, found[1:])]
    )
    return [
        p for _, p in sorted(zip(rows, found), key=lambda pair: (pair[0], pair[1].box[1].start))
    ]


def convex_hull(mask: np.ndarray) -> np.ndarray:
    y, x = np.nonzero(mask & ~scipy.ndimage.binary_erosion(mask))
    points = np.column_stack([x, y])
    if len(points) < 4:
        return mask
    corners = points[scipy.spatial.ConvexHull(points, qhull_options="QJ").vertices]
    canvas = Image.new("1", mask.shape[::-1])
    ImageDraw.Draw(canvas).polygon(corners.ravel().tolist(), fill=1)
    return np.asarray(canvas) | mask


def _search(picture: np.ndarray, box: Box, depth: int) -> Iterator[Panel]:
    part = picture[box]
    for island in _islands(part) or [_rectangle(_whole(part))]:
        where = _within(box, island.box)
        if not island.inside.all():
            yield Panel(where, island.inside)
            continue
        for piece in itertools.product(*(_between_rules(picture[where], axis) for axis in (0, 1))):
            if (piece := _within(where, piece)) == box or depth == 1:
                yield _rectangle(piece)
            else:
                yield from _search(picture, piece, depth - 1)


def _islands(picture: np.ndarray) -> list[Panel]:
    """What stands out from the background that the corners show."""
    side = min(picture.shape[:2])
    if side < 2 * _SMALLEST:
        return []
    reach, thinnest = max(1.0, side / 400), max(9, round(_THINNEST * side)) | 1
    slope, swell = _slope(picture, reach), _slope(picture, 2.5 * reach)
    steepest = scipy.ndimage.maximum_filter(slope, 2 * round(4 * reach) + 1)
    for background in _backgrounds(picture, slope, np.multiply(_FAINTEST, np.ptp(picture) / reach)):
        solid = scipy.ndimage.grey_opening(~background, thinnest)
        found, outside, inner_swell = [], np.ones_like(solid), np.inf
        for inside in _outlines(solid):
            near = tuple(slice(max(span.start - 1, 0), span.stop + 1) for span in bounds(inside))
            core = scipy.ndimage.minimum_filter(inside[near], 2 * thinnest + 1)
            edge = inside[near] & ~scipy.ndimage.minimum_filter(inside[near], 3)
            if not (edge.any() and core.any()):
                continue
            sharp = np.median(steepest[near][edge]) > np.quantile(slope[near][core], 0.9)
            if sharp and (panel := _as_panel(picture, inside)) is not None:
                found.append(panel)
                outside &= ~inside
                inner_swell = min(inner_swell, np.quantile(swell[near][core], 0.9))
        if not outside.any() or np.sum(solid & ~outside) <= 0.3 * solid.sum():
            continue
        # What is left out must be plain, or the island is only part of the pattern.
        plain = np.quantile(swell[outside], 0.4) < 0.2 * inner_swell
        if plain and (outside.mean() > 0.15 or _of_one_colour(picture[outside], np.ptp(picture))):
            return found
    return []


def _of_one_colour(colours: np.ndarray, span: float) -> bool:
    """A pattern's own corners may be plain too, but not all alike."""
    return bool(np.quantile(np.abs(colours - np.median(colours, axis=0)), 0.75) < 0.1 * span)


def _as_panel(picture: np.ndarray, inside: np.ndarray) -> Panel | None:
    """Without any rim. None if it is just one spot of a pattern."""
    box = bounds(inside)
    field, part = picture[box].mean(axis=2), inside[box]
    if not part.all():
        inner = bounds(part := _without_rim(field, part))
        box, field, part = _within(box, inner), field[inner], part[inner]
    elif inside.mean() > 0.15:
        return Panel(box, part)
    if min(part.shape) < _SMALLEST:
        return None
    field, depth = filled(field, part), depth_in(part)
    core = scipy.ndimage.gaussian_filter(field, 1.5)[depth > 0.4 * depth.max()]
    if np.ptp(np.quantile(core, [0.1, 0.9])) < _FLATTEST * np.ptp(picture):
        return None
    length = wavelength(without_shading(field)[None, None])
    return Panel(box, part) if max(part.shape) > _FEWEST_WAVES * length else None


def _slope(picture: np.ndarray, reach: float) -> np.ndarray:
    return scipy.ndimage.gaussian_gradient_magnitude(picture, reach, axes=(0, 1)).max(axis=2)


def _backgrounds(picture: np.ndarray, slope: np.ndarray, faint: np.ndarray) -> Iterator[np.ndarray]:
    """What is as calm as the corners, and joined to one or to the border in the same colour."""
    size = max(3, min(slope.shape) // 40)
    corners = list(itertools.product([slice(size), slice(-size, None)], repeat=2))
    noise = np.sort([np.median(slope[corner]) for corner in corners])[1:3].mean()
    colour = np.median([np.median(picture[corner], axis=(0, 1)) for corner in corners], axis=0)
    alike = np.abs(picture - colour).max(axis=2) < 0.02 * np.ptp(picture)
    alike[1:-1, 1:-1] = False
    for limit in dict.fromkeys(np.maximum(3.5 * noise, faint)):  # grain can make them all one
        calm = scipy.ndimage.label(slope < limit)[0]
        outer = np.concatenate([calm[alike], *(calm[corner].ravel() for corner in corners)])
        yield np.isin(calm, outer[outer > 0])


def _outlines(solid: np.ndarray) -> Iterator[np.ndarray]:
    """Each large part as a rectangle, or else as a convex shape."""
    labels = scipy.ndimage.label(solid)[0]
    for number, box in enumerate(scipy.ndimage.find_objects(labels), 1):
        part, inside = labels[box] == number, np.zeros_like(solid)
        if min(part.shape) < _SMALLEST or part.sum() < 0.01 * solid.size:
            continue
        if part[full := _full_lines(part)].mean() > 0.99 and part[full].sum() > 0.85 * part.sum():
            inside[_within(box, full)] = True
        else:
            inside[box] = convex_hull(_without_labels(part))
        if solid[inside].mean() > 0.93:
            yield inside


def _without_labels(part: np.ndarray) -> np.ndarray:
    """Less whatever small thing touches it."""
    depth = depth_in(part)
    radius = depth.max() / 3
    return part & (scipy.ndimage.distance_transform_edt(depth < radius) <= radius + 1)


def depth_in(mask: np.ndarray) -> np.ndarray:
    """How far each pixel is from the outside."""
    return scipy.ndimage.distance_transform_edt(np.pad(mask, 1))[1:-1, 1:-1]


def _full_lines(mask: np.ndarray) -> Box:
    """The rows and the columns that are nearly as full as any."""
    rows, columns = mask.sum(axis=1), mask.sum(axis=0)
    return bounds(np.outer(rows > 0.8 * rows.max(), columns > 0.8 * columns.max()))


def _between_rules(picture: np.ndarray, axis: int) -> list[slice]:
    """A rule is a plain line, beside a step that is sharper than the pattern's own."""
    lines = np.moveaxis(picture, axis, 0)
    spread = np.quantile(np.abs(lines - np.median(lines, 1, keepdims=True)).max(axis=2), 0.85, 1)
    plain = spread < 0.2 * np.quantile(spread, 0.75)
    changes = np.abs(np.diff(lines, axis=0)).max(axis=2)
    steps, busy = np.quantile(changes, 0.6, axis=1), ~plain[1:] & ~plain[:-1]
    if not plain.any() or not busy.any():
        return [slice(0, len(lines))]
    along = np.abs(np.gradient(lines[1:], axis=1)).max(axis=2)
    steepest = np.quantile(np.hypot(changes, along)[busy], 0.98)
    sharp = (steps > 1.3 * steepest) & ~busy
    # A rule's own edge may be soft, or of little contrast.
    raised = steps > max(2.5 * np.median(steps[busy]), 0.5 * steepest)
    raised &= scipy.ndimage.maximum_filter(sharp, 7)
    cuts = [0, *(np.flatnonzero(sharp | raised) + 1).tolist(), len(lines)]
    pieces = [slice(start, end) for start, end in itertools.pairwise(cuts)]
    kept = [p for p in pieces if p.stop - p.start >= _SMALLEST and plain[p].mean() < 0.7]
    return kept or [slice(0, len(lines))]


def _without_rim(field: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Peel off rings until several in a row vary as the middle does."""
    depth = np.ceil(depth_in(inside)).astype(int)
    smooth, rings = scipy.ndimage.gaussian_filter(field, len(field) / 150), np.unique(depth)[1:]
    middle = smooth[depth > 0.4 * depth.max()]
    level = scipy.ndimage.mean(smooth, depth, rings)
    spread = np.sqrt(np.maximum(scipy.ndimage.mean(smooth**2, depth, rings) - level**2, 0))
    ratio = spread / (middle.std() + 1e-12)
    usual = (np.abs(level - middle.mean()) < middle.std()) & (ratio > 0.6) & (ratio < 1.6)
    run = max(3, len(rings) // 8)
    starts = np.flatnonzero(np.convolve(usual, np.ones(run), "valid") == run)
    rim = starts[0] if len(starts) and starts[0] < 0.6 * len(rings) else run
    return depth > min(rim + 1 + len(rings) // 40, depth.max() - 1)


def _whole(picture: np.ndarray) -> Box:
    return tuple(slice(0, size) for size in picture.shape[:2])


def _rectangle(box: Box) -> Panel:
    return Panel(box, np.ones([side.stop - side.start for side in box], bool))


def _within(outer: Box, inner: Box) -> Box:
    return tuple(slice(a.start + b.start, a.start + b.stop) for a, b in zip(outer, inner))


def _top(panel: Panel) -> int:
    return panel.box[0].start
