"""Fill in what the user left unsaid about a measurement, and say what was assumed."""

from typing import Any, NamedTuple

import numpy as np

from .._files.measurement import Measurement
from .._solvers.stepper import Stepper
from .._space.cosine import LARGEST_BLUR
from ..models import Model
from ..priors import Uniform
from . import evidence
from .camera import Camera
from .framing import Frame, check_resolution, in_the_continuum, on_the_grid, reduced
from .options import Observation

BLUR = "observation.blur"
CLIPPING = "observation.clipping"
NOISE = "observation.noise."

_DEFAULT_BLUR = 1.5
# Were no blur at all the edge of the prior, sharp data would always be fitted with too much.
_SHARPENING = 0.3
_DEFAULT_CROP = 0.75


class Assumed(NamedTuple):
    camera: Camera
    frame: Frame
    own_pixels: tuple[int, ...]  # the data's shape at the resolution of the model's own grid
    unknown: dict[str, Uniform]  # the camera's settings that must be integrated out
    notes: list[str]


def readings(model: Model, measurement: Measurement, given: Observation) -> tuple[bool, ...]:
    """The values of `continuum` that are possible before the data have been looked at."""
    if given.continuum is not None:
        return (bool(given.continuum),)
    fits_the_grid = measurement.patterns.shape[2:] == model.grid.shape
    return (False, True) if fits_the_grid and not measurement.is_image else (True,)


def assume(
    model: Model,
    solver: Stepper,
    measurement: Measurement,
    given: Observation,
    *,
    continuum: bool,
    scale_known: bool,
) -> Assumed:
    original = measurement.patterns
    components = _components(model, measurement, given)
    names = [model.components[i] for i in components]
    pixels = original.shape[2:]
    resampled = pixels != model.grid.shape

    grainy = measurement.is_image or evidence.is_grainy(original, anywhere=resampled)
    rough = grainy or resampled
    pictorial = rough and original.ndim == 4 and len(names) == 1
    arbitrary = pictorial or measurement.is_image or evidence.is_min_max_scaled(original)
    normalise = _either(given.normalise, arbitrary or bool(given.invert or given.flatten_lighting))
    picture = pictorial and normalise

    scale = "on an arbitrary scale" if normalise else "in the model's units"
    notes = [f"the data show {' and '.join(names)}, {scale}"]
    own_pixels = reduced(pixels, max(model.grid.shape))
    walls = scale_known or not picture or model.grid.periodic or _has_walls(original, own_pixels)
    crop = _either(given.crop, 1.0 if walls else _DEFAULT_CROP)
    if continuum:
        tiled = given.pixel_size is not None
        frame = in_the_continuum(model, solver, original, crop, clean=not grainy, tiled=tiled)
    else:
        frame = on_the_grid(model, original, crop)
    data, shape = frame.data, frame.data.shape[2:]
    if picture or resampled:
        check_resolution(measurement, data)
    shrinkage = max(shape) / max(pixels)
    notes += frame.notes

    steps = evidence.rounding_step(data)
    step = _rounding(data, steps, normalise, given.bits if shrinkage == 1 else None)
    jpeg = measurement.jpeg if step is not None and shrinkage == 1 and normalise else None
    if step is not None:
        lattice = f"{1 / step[0] + 1:.0f} grey levels" if normalise else f"steps of {step[0]:.3g}"
        notes.append(f"rounded to {lattice}" + ("" if jpeg is None else ", then JPEG-compressed"))

    unknown: dict[str, Uniform] = {}
    if given.blur is not None:
        blur = _setting(BLUR, _shrunk_blur(given.blur, shrinkage, averaged=not continuum), unknown)
    elif continuum:  # even a clean pixel may be a point, or the mean over its area
        middle = _setting(BLUR, (-_SHARPENING, _DEFAULT_BLUR), unknown)
        blur = middle if grainy else 0.0  # for a cost that is called without it
    else:
        blur = _setting(BLUR, (0.0, _DEFAULT_BLUR) if rough and data.ndim == 4 else 0.0, unknown)
    noisy = grainy or (resampled and not continuum)
    # A sharp picture hides how little noise it has, and JPEG how much it had.
    most_noise = 1.5 * evidence.noise_bound(data) + (0.002 if measurement.jpeg is None else 0.05)
    stated = np.multiply(given.noise or 0.0, shrinkage ** (len(shape) / 2))
    noise = [
        _setting(NOISE + name, (0.0, most) if given.noise is None and noisy else stated, unknown)
        for name, most in zip(names, most_noise)
    ]

    invert = given.invert if given.invert is not None or picture else False
    clipped = evidence.saturation(data, orient=invert is None) if picture else np.zeros(2)
    saturation = clipping = None
    if clipped.any():
        notes.append(f"{clipped.sum():.1%} of the pixels may be saturated")
        saturation = clipped * min(1.05, 0.99 / clipped.sum())
        if jpeg is not None:  # which moves most clipped pixels off black or white again
            clipping = np.array(_setting(CLIPPING, (0.0, min(0.7, 8 * clipped.sum())), unknown))
    if flatten := _either(given.flatten_lighting, picture):
        notes.append("smooth changes in brightness and contrast are lighting, and were removed")
    camera = Camera(
        components=components,
        view=frame.view,
        normalise=normalise,
        invert=invert,
        flatten_lighting=flatten,
        blur=np.array(blur) if blur or BLUR in unknown else None,
        noise=np.array(noise) if any(noise) else None,
        step=step,
        jpeg=jpeg,
        saturation=saturation,
        clipping=clipping,
    )
    return Assumed(camera, frame, own_pixels, unknown, notes)


def _has_walls(patterns: np.ndarray, shape: tuple[int, ...]) -> bool:
    return evidence.has_walls(evidence.shrink(patterns[:64], shape))


def describe_unknown(name: str, draws: np.ndarray) -> str:
    """What a fit learnt about one of the camera's unknown settings."""
    low, high = np.quantile(draws, [0.05, 0.95])
    if name == BLUR:
        sign = "; below 0 is sharpening" * bool(low < 0)
        return f"the blur is {low:.2f} to {high:.2f} pixels (integrated out{sign})"
    if name == CLIPPING:
        return f"{low:.0%} to {high:.0%} of the pixels were saturated at first (integrated out)"
    field = name.removeprefix(NOISE)
    return f"the noise in {field} is {low:.2%} to {high:.2%} of its range (integrated out)"


def _either(given: Any, default: Any) -> Any:
    return default if given is None else given


def _setting(name: str, value: Any, unknown: dict[str, Uniform]) -> float:
    """A fixed value as it is; for a range, record it in `unknown` and return its middle."""
    ends = np.atleast_1d(value).tolist()
    if len(ends) == 2:
        unknown[name] = Uniform(*ends)
    return float(np.mean(ends))


def _shrunk_blur(blur: Any, shrinkage: float, *, averaged: bool) -> np.ndarray:
    # Averaging over a pixel blurs too, with variance 1/12.
    shrunk = np.sqrt(np.square(np.multiply(blur, shrinkage)) + averaged * (1 - shrinkage**2) / 12)
    if shrunk.max() > LARGEST_BLUR:
        raise ValueError(
            f"A blur of {blur} pixels is more than the {LARGEST_BLUR / shrinkage:.3g} that this "
            "grid supports. Give the model a coarser grid."
        )
    return shrunk


def _rounding(
    data: np.ndarray, steps: np.ndarray | None, normalise: bool, bits: int | None
) -> np.ndarray | None:
    spans = evidence.ranges(data)
    if bits is not None:
        return (np.ones(data.shape[1]) if normalise else np.median(spans, axis=0)) / (2**bits - 1)
    if steps is None:
        return None
    return np.median(steps / spans[: len(steps)] if normalise else steps, axis=0)


def _components(model: Model, measurement: Measurement, given: Observation) -> tuple[int, ...]:
    count, known = measurement.patterns.shape[1], model.components
    names = _either(given.components, known[:1] if count == 1 else known)
    if not names or len(set(names)) != len(names) or not set(names) <= set(known):
        raise ValueError(
            f"components must name different fields of {type(model).__name__}, which has "
            f"{', '.join(known)}; got {list(names)}."
        )
    if len(names) != count:
        raise ValueError(
            f"{measurement.name} has {count} component(s) per pattern, but {len(names)} "
            f"({', '.join(names)}) are expected. Shape the data as [n, component, *grid], and "
            "name what they show with Observation(components=...) or --component."
        )
    return tuple(known.index(name) for name in names)
