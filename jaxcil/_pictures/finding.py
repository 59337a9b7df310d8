"""From what the files hold to the patterns that are fitted."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._files.measurement import Blank, Measurement, Unusable
from .._files.reading import bounds
from .._files.sources import naming
from .._files.stored import Box
from .._grids.grid import size_of
from .._runtime.words import listed
from . import tiles
from .masks import read_mask, rectangle
from .pixels import at_most, filled, resized, shrink
from .region import Picture, Region, masked_region, regions_of
from .repeats import is_a_film, representatives
from .scene import Scene, picture_of
from .waves import Content, drift, wavelength


class Choices(NamedTuple):
    """See `Observation` for the first four.

    Attributes:
        nodes: that the model's grid has along a side. None if a pixel must stay a pixel.
        whole_up_to: the tiles' worth of detail that is still fitted in one piece.
        varied: the model's patterns differ by chance, so two that match are one specimen.
        scaled_by: "side" or "pixel_size", if one is stated.
    """

    mask: Any = None
    region: tuple[int, ...] | None = None
    colormap: str | None = None
    panel: int | None = None
    nodes: int | None = None
    whole_up_to: float = np.inf
    varied: bool = True
    scaled_by: str | None = None

    @classmethod
    def of(cls, given: Any, nodes: int | None, whole_up_to: float = np.inf) -> "Choices":
        scale = next((k for k in ("side", "pixel_size") if getattr(given, k) is not None), None)
        found = given.mask, given.region, given.colormap, given.panel
        return cls(*found, nodes, whole_up_to, scaled_by=scale)

    def cuts_as(self, other: "Choices") -> bool:
        cuts = "nodes", "whole_up_to", "varied"
        return all(getattr(self, name) == getattr(other, name) for name in cuts)

    def shared_with(self, other: "Choices") -> "Choices":
        """Those that suit two models: tiles for the coarser grid, where both can do with tiles."""
        nodes = self.nodes and other.nodes and min(self.nodes, other.nodes)
        most, varied = max(self.whole_up_to, other.whole_up_to), self.varied or other.varied
        return self._replace(nodes=nodes, whole_up_to=most, varied=varied)


class SeveralPanels(ValueError):
    """The user has yet to choose among these `regions` of the `picture`."""

    def __init__(self, name: str, picture: Picture, regions: list[Region], panel: int | None):
        self.picture, self.regions = picture, regions
        listed = "; ".join(f"{i} at {_place(r.box)}" for i, r in enumerate(regions, 1))
        lack = "" if panel is None else f", and no panel {panel}"
        super().__init__(
            f"{name} has {len(regions)} panel{'s' * (len(regions) > 1)}{lack}: {listed}. Choose "
            "one with Observation(panel=N) or --panel N. `jaxcil inspect` draws them."
        )


def find_scene(measurement: Measurement, choices: Choices) -> Scene:
    values = _masked(measurement, choices)
    with naming(measurement.name):
        scene = _of_each_specimen(measurement, values, choices)
    notes, warnings = (*measurement.notes, *scene.notes), (*measurement.warnings, *scene.warnings)
    scene = dataclasses.replace(scene, notes=notes, warnings=warnings)
    if choices.nodes is None or values.ndim != 4:
        return scene
    return _tiled(scene, tiles.tile_shape(scene.whole[0, 0], choices.nodes, choices.whole_up_to))


def _masked(measurement: Measurement, choices: Choices) -> np.ndarray:
    values = measurement.patterns
    if choices.mask is not None:
        values = np.where(read_mask(choices.mask, measurement)[:, None], values, np.nan)
    if choices.region is not None:
        values = np.where(rectangle(choices.region, measurement)[:, None], values, np.nan)
    return values


def _of_each_specimen(source: Measurement, values: np.ndarray, choices: Choices) -> Scene:
    """With one pattern for each."""
    shown, warnings = list(range(source.length)), []
    if is_a_film(values):
        kept = shown[-1:]
        said = "change gradually, as the frames of a film or the slices of a stack do"
    else:
        scene = _in_any_data(source, values, choices)
        if scene.blank:
            shown = [i for i in shown if i not in scene.blank]
            names = listed((source.files[i] for i in scene.blank), 50)
            warnings = [f"These show no pattern, and were left out: {names}."]
            scene = dataclasses.replace(scene, warnings=(*warnings, *scene.warnings))
        if len(shown) == 1 or values.ndim != 4 or not choices.varied:
            return scene
        if (kept := [shown[i] for i in np.unique(representatives(scene.prints()))]) == shown:
            return scene
        said = f"show only {len(kept)} specimen{'s' * (len(kept) > 1)}, since some are so alike"
    taken = source.only(kept)
    scene = _in_any_data(taken, _masked(taken, choices) if source.unread else values[kept], choices)
    left = sorted(set(shown) - set(kept))
    which, how = (kept, "taken") if len(kept) <= len(left) else (left, "left out")
    one_to_a_file = len(set(source.files)) == source.length
    places = listed((source.files[i] if one_to_a_file else i + 1 for i in which), 50)
    warnings.append(
        f"The {len(shown)} patterns {said}. A specimen counts once, so these were {how}: {places}."
    )
    return dataclasses.replace(scene, warnings=(*warnings, *scene.warnings))


def _in_any_data(source: Measurement, values: np.ndarray, choices: Choices) -> Scene:
    if source.is_image and source.is_flat:
        return _in_pictures(source, values, choices)
    _check_unused(choices)
    box = bounds(~np.isnan(values).any(axis=1).all(axis=0))
    return _scene(source, values[:, :, *box], box)


def _check_unused(choices: Choices) -> None:
    if choices.colormap is not None or choices.panel is not None:
        raise Unusable("it is not a picture, so `colormap` and `panel` do not apply. Drop them.")


def _scene(source: Measurement, values: np.ndarray, box: Box) -> Scene:
    seen = ~np.isnan(values).any(axis=1)
    if min(values.shape[2:]) < 4 or seen.reshape(len(seen), -1).sum(axis=1).min() < 4:
        raise Unusable("nearly all of it is masked. A mask is true, or white, on the pattern.")
    notes = [f"the pattern is at {_place(box)}"] * (_size(box) != source.patterns.shape[2:])
    if not seen.all():
        values = np.stack([filled(pattern, mask) for pattern, mask in zip(values, seen)])
        notes.append(
            f"{np.sum(~seen):,} of its {seen.size:,} pixels ({np.mean(~seen):.1%}) are masked, as "
            "they are in the simulations"
        )
    everything = tuple(slice(0, size) for size in values.shape[2:])
    return Scene(source, values, seen, values, seen, box, [everything], notes=tuple(notes))


def _in_pictures(source: Measurement, values: np.ndarray, choices: Choices) -> Scene:
    """Each is reduced as it is found, and they are then cut to the size that they all have."""
    regions, fields, sizes, blank = list[Region](), [], set(), dict[int, Blank]()
    for i in range(source.length):
        one = source.only([i]) if source.unread else source
        masked = one._replace(patterns=_masked(one, choices) if source.unread else values)
        picture = picture_of(masked, 0 if source.unread else i)
        try:
            region = _choose(picture, source, i, choices)
        except Blank as error:
            if len(set(source.files)) < source.length:
                raise
            blank[i] = error
            continue
        fields.append(region.values(picture, at_most(region.pixels, _enough(region, choices))))
        regions.append(region)
        sizes.add(picture.field.shape)
    if not regions:
        raise blank[0]
    if blank:
        source = source.only([i for i in range(source.length) if i not in blank])
    units, how = _units(regions, choices, alike=len(sizes) == 1 or source.pixel is not None)
    extents = np.array([region.pixels for region in regions]) * units[:, None]
    shortened = extents.min(axis=0).max() < 0.98 * extents.max()
    if shortened and len(sizes) > 1 and choices.scaled_by == "side":
        raise Unusable(
            "the pictures differ in size or shape, so one `side` cannot hold for all. Give "
            "pixel_size, or a `study` a side for each."
        )
    zoom = min(_enough(region, choices) / extent.max() for region, extent in zip(regions, extents))
    pixels, shape = (tuple(round(z * n) for n in extents.min(axis=0)) for z in (1, zoom))
    for i, extent in enumerate(extents):
        if (own := tuple(round(zoom * n) for n in extent)) != fields[i].shape:
            fields[i] = resized(fields[i], own)
    box = tuple(
        slice(outer.start + inner.start, outer.start + inner.stop)
        for outer, inner in zip(regions[0].box, _middle(regions[0].pixels, pixels))
    )
    scene = _scene(source, np.stack([x[_middle(x.shape, shape)] for x in fields])[:, None], box)
    unequal = [f"the pictures differ in size, and were {how} and cut to the part that all have"]
    return dataclasses.replace(
        scene,
        colormap=next((region.colormap for region in regions if region.colormap), None),
        blank=tuple(blank),
        notes=(*unequal * (len(sizes) > 1), *scene.notes, *_notes(regions, choices, pixels, shape)),
        warnings=tuple(dict.fromkeys(w for region in regions for w in region.warnings)),
    )


def _enough(region: Region, choices: Choices) -> float:
    """Pixels along its longest side."""
    return min(max(region.pixels), np.inf if choices.nodes is None else region.enough_pixels)


def _units(regions: list[Region], choices: Choices, alike: bool) -> tuple[np.ndarray, str]:
    """The length of each one's pixels, over the first's, and how that was decided."""
    if alike or choices.scaled_by == "pixel_size":
        return np.ones(len(regions)), "taken to be at one scale"
    by_side = choices.scaled_by == "side"
    units = np.array([(1 if by_side else each.waves) / max(each.pixels) for each in regions])
    return units / units[0], f"brought to one {'side' if by_side else 'wavelength'}"


def _choose(picture: Picture, source: Measurement, index: int, choices: Choices) -> Region:
    name = source.files[index] if source.files else source.name
    if choices.mask is not None or choices.region is not None:
        regions = [masked_region(picture, choices.colormap, tidy=choices.mask is None)]
    else:
        regions = regions_of(picture, choices.colormap)
    if (choices.panel is None and len(regions) > 1) or (choices.panel or 1) > len(regions):
        raise SeveralPanels(name, picture, regions, choices.panel)
    region = regions[(choices.panel or 1) - 1]
    overruled = region.content == Content.CLOUDS and (choices.mask is not None or source.rivalled)
    if region.content != Content.PATTERN and not overruled:
        which = "it" if source.length == 1 else f"picture {index + 1}"
        which = name if source.files.count(name) == 1 else which
        weigh = " `compare` weighs models against such noise." * (region.content == Content.CLOUDS)
        raise Blank(
            f"{which} has no pattern to fit: it shows {region.content.value}. If there is one, "
            f"mark it with `mask`.{weigh}"
        )
    return region


def _notes(
    regions: list[Region], choices: Choices, pixels: tuple[int, ...], shape: tuple[int, ...]
) -> Iterator[str]:
    if hidden := sum(np.sum(region.inside & ~region.seen) for region in regions):
        share = hidden / sum(region.inside.sum() for region in regions)
        yield f"{share:.1%} of it looks like lettering, a bar, a bubble or glare, and was left out"
    if any(region.skin for region in regions):
        yield (
            "the fine texture was taken, and not the outline or the shading of what bears it; "
            "`region` chooses a part"
        )
    for name in dict.fromkeys(region.colormap for region in regions if region.colormap):
        yield f"the colour map {name} was {'' if choices.colormap else 'recognised and '}undone"
    if shape != pixels:
        yield f"{size_of(pixels)} pixels were first averaged to {size_of(shape)}"


def _tiled(scene: Scene, shape: tuple[int, ...]) -> Scene:
    if shape == scene.whole.shape[2:]:
        return scene
    pieces = [(i, *tile) for i, seen in enumerate(scene.seen) for tile in tiles.cut(seen, shape)]
    seen = np.stack([scene.seen[i][box] for i, _, box in pieces])
    patterns = np.stack([filled(scene.whole[i][:, *b], m) for (i, _, b), m in zip(pieces, seen)])
    note = (
        f"the view is too wide for the grid, and was cut into {len(pieces)} tiles of "
        f"{size_of(shape)} pixels, which hold {seen.sum() / scene.seen.sum():.0%} of it"
    )
    return dataclasses.replace(
        scene,
        patterns=patterns,
        seen=seen,
        tiles=[box for i, _, box in pieces if i == 0],
        places=np.array([(i, *place) for i, place, _ in pieces]),
        notes=(*scene.notes, note),
        warnings=(*scene.warnings, *drift_warnings(scene)),
    )


def drift_warnings(scene: Scene) -> Iterator[str]:
    field, seen = scene.whole[0, 0], scene.seen_whole[0]
    field, share = shrink(np.stack([field, seen]), at_most(field.shape, 1024))
    if change := drift(field, share > 0.99, wavelength(field[None, None])):
        yield (
            f"The wavelength drifts by about {change:.0%} across the view, from perspective or "
            "because the conditions change. One set of parameters describes only its average. To "
            "see how they differ, use `jaxcil.parameter_map` or `jaxcil map`."
        )


def _middle(pixels: tuple[int, ...], shape: tuple[int, ...]) -> Box:
    return tuple(slice((old - new) // 2, (old + new) // 2) for old, new in zip(pixels, shape))


def _size(box: Box) -> tuple[int, ...]:
    return tuple(side.stop - side.start for side in box)


def _place(box: Box) -> str:
    names = ("rows", "columns") if len(box) == 2 else ("points",)
    return ", ".join(f"{name} {side.start} to {side.stop - 1}" for name, side in zip(names, box))
