"""Fill in what the user left unsaid about a measurement, and say what was assumed."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from .._files.measurement import Measurement
from .._pictures.finding import Choices
from .._pictures.pixels import shrink
from .._pictures.scene import Scene
from .._solvers.stepper import Stepper
from ..initial import GaussianNoise, MaternField, UniformNoise
from ..models import Model
from . import evidence
from .camera import Camera
from .effects.base import Clues
from .effects.blur import Blur
from .effects.contrast import Contrast
from .effects.gamma import Gamma
from .effects.lighting import Lighting
from .effects.mask import Mask
from .effects.mottling import Mottling
from .effects.noise import Noise
from .effects.rounding import Rounding
from .effects.saturation import Overexposure, Saturation
from .effects.stretch import Stretch
from .framing import Frame, check_resolution, in_the_continuum, on_the_grid, reduced
from .options import Observation
from .symmetry import Symmetry
from .view import ContinuumView

_DEFAULT_CROP = 0.75
_ABOVE_THE_NOISE = 96  # pixels a side, to which an array is averaged to show its walls
# In tiles a side. Exact numbers, and a pattern that spreads from a seed, are worth keeping whole.
_WHOLE_PICTURE, _WHOLE_ARRAY = 1.65, 3.3


class Assumed(NamedTuple):
    camera: Camera
    frame: Frame
    own_pixels: tuple[int, ...]  # the data's shape at the resolution of the model's own grid
    notes: list[str]
    photographed: bool  # see Clues


class _Kind(NamedTuple):
    """See `Clues`."""

    resampled: bool
    grainy: bool
    normalise: bool
    picture: bool
    photographed: bool

    @classmethod
    def of(cls, model: Model, scene: Scene, given: Observation, continuum: bool) -> "_Kind":
        original, is_image = scene.whole, scene.source.is_image
        resampled = original.shape[2:] != model.grid.shape
        grainy = is_image or evidence.is_grainy(original, anywhere=resampled)
        pictorial = (grainy or resampled) and original.ndim == 4 and original.shape[1] == 1
        arbitrary = pictorial or is_image or evidence.is_min_max_scaled(original)
        normalise = _either(given.normalise, arbitrary or given._loses_the_scale)
        picture = pictorial and normalise
        photographed = picture and (grainy or (continuum and not _ends_at_walls(model, scene)))
        return cls(resampled, grainy, normalise, picture, photographed)


def is_photograph(model: Model, scene: Scene, given: Observation) -> bool:
    """Whether the data can only be a picture of the PDE itself, which no solver made."""
    only = discretisations(model, scene.source, given) == (True,)
    return only and _Kind.of(model, scene, given, continuum=True).photographed


def is_the_domain(model: Model, scene: Scene, given: Observation) -> bool:
    """Whether the data span `L`. A picture may be any part of a specimen, at any zoom."""
    if discretisations(model, scene.source, given) != (True,):
        return True
    if not _Kind.of(model, scene, given, continuum=True).picture:
        return True
    on_the_grid = scene.whole.shape[2:] == model.grid.shape
    return not scene.source.is_image and (on_the_grid or _ends_at_walls(model, scene))


def discretisations(model: Model, measurement: Measurement, given: Observation) -> tuple[bool, ...]:
    """The values of `continuum` that are possible before the data have been looked at."""
    if given.continuum is not None:
        return (bool(given.continuum),)
    fits_the_grid = measurement.patterns.shape[2:] == model.grid.shape
    return (False, True) if fits_the_grid and not measurement.is_image else (True,)


def choices_for(
    model: Model, measurement: Measurement, given: Observation, symmetry: Symmetry
) -> Choices:
    uniform = isinstance(model.initial, UniformNoise | GaussianNoise | MaternField)
    nodes = max(model.grid.shape) if discretisations(model, measurement, given)[0] else None
    most = _WHOLE_PICTURE if measurement.is_image and uniform else _WHOLE_ARRAY
    most = math.inf if symmetry.placed else most
    return Choices.of(given, nodes, most)._replace(varied=uniform and not symmetry.placed)


def assume(
    model: Model,
    solver: Stepper,
    scene: Scene,
    given: Observation,
    symmetry: Symmetry,
    *,
    continuum: bool,
) -> Assumed:
    components = components_shown(model, given, scene.source.patterns.shape[1], scene.source.name)
    names = [model.components[i] for i in components]
    resampled, grainy, normalise, picture, photographed = _Kind.of(model, scene, given, continuum)
    invert = given.invert if given.invert is not None or picture else False

    own_pixels = reduced(scene.patterns.shape[2:], max(model.grid.shape))
    trusted = is_the_domain(model, scene, given) or any(model.grid._wraps) or symmetry.placed
    crop = _either(given.crop, 1.0 if _spans_the_domain(model, scene, trusted) else _DEFAULT_CROP)
    if continuum:
        counted = given.pixel_size is not None
        frame = in_the_continuum(model, solver, scene, crop, clean=not grainy, counted=counted)
    else:
        frame = on_the_grid(model, scene, crop)
    if picture or resampled:
        check_resolution(scene, frame.data)

    clues = Clues(
        given=given,
        scene=scene,
        data=frame.data,
        names=names,
        continuum=continuum,
        grainy=grainy,
        resampled=resampled,
        picture=picture,
        photographed=photographed,
        normalise=normalise,
        invert=invert,
        walls=crop == 1,
        grid=model.grid,
        directed=symmetry.directed,
    )
    camera = _camera(components, frame, clues)
    scale = "on an arbitrary scale" if normalise else "in the model's units"
    shown = f"the data show {' and '.join(names)}, {scale}"
    notes = [
        shown,
        *scene.notes,
        *frame.notes,
        *camera.describe(),
        *unused_pixel_size(scene, given),
    ]
    return Assumed(camera, frame, own_pixels, notes, clues.photographed)


def unused_pixel_size(scene: Scene, given: Observation) -> Iterator[str]:
    if scene.source.pixel is not None and scene.source.pixel.unit and not given._has_a_scale:
        yield (
            f"the file's pixels are {scene.source.pixel}, which was not used: to set L by it, give "
            "it as pixel_size, in the model's units"
        )


def _camera(components: tuple[int, ...], frame: Frame, clues: Clues) -> Camera:
    stretch, gamma, overexposure = Stretch.find(clues), Gamma.find(clues), Overexposure.find(clues)
    view = frame.view
    if isinstance(view, ContinuumView) and (stretch or gamma or overexposure):
        view = view.on(frame.grid, enlarged=True)
    return Camera(
        components=components,
        view=view,
        normalise=clues.normalise,
        invert=clues.invert,
        stretch=stretch,
        gamma=gamma,
        contrast=Contrast.find(clues),
        overexposure=overexposure,
        blur=Blur.find(clues),
        mottling=Mottling.find(clues),
        noise=Noise.find(clues),
        saturation=Saturation.find(clues),
        rounding=Rounding.find(clues),
        lighting=Lighting.find(clues),
        mask=Mask.find(clues, tilted=stretch is not None),
    )


def _spans_the_domain(model: Model, scene: Scene, trusted: bool) -> bool:
    """Unless it is `trusted` to, a pattern must meet the edges as it would meet walls."""
    if scene.places is not None:
        return False
    if trusted:
        return True
    return scene.fills_its_frame and _ends_at_walls(model, scene)


def _ends_at_walls(model: Model, scene: Scene) -> bool:
    """A photograph that was smoothed has no grain either, but it seldom does that."""
    if any(model.grid._wraps):
        return evidence.wraps_round(scene.whole, model.grid._wraps)
    averaged = shrink(scene.whole[:64], reduced(scene.whole.shape[2:], _ABOVE_THE_NOISE))
    return evidence.has_walls(scene.whole) or evidence.has_walls(averaged)


def _either(given: Any, default: Any) -> Any:
    return default if given is None else given


def components_shown(model: Model, given: Observation, count: int, name: str) -> tuple[int, ...]:
    """Which of the model's, in data of this `name` that have `count` of them."""
    known = model.components
    names = _either(given.components, known[:1] if count == 1 else known)
    if not names or len(set(names)) != len(names) or not set(names) <= set(known):
        raise ValueError(
            f"components must name different fields of {type(model).__name__}, which has "
            f"{', '.join(known)}; got {list(names)}."
        )
    if len(names) != count:
        raise ValueError(
            f"{name} has {count} component(s) per pattern, but {len(names)} "
            f"({', '.join(names)}) are expected. Name what they show with "
            "Observation(components=...) or --component. `variable` picks channels from a file, "
            "and `axes` says which axis is which, in read_patterns or as options."
        )
    return tuple(map(known.index, names))
