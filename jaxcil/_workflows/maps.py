"""From one large picture to the parameters across it."""

import dataclasses
import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._atlas import tiles
from .._atlas.estimator import Estimator
from .._features.vector import Feature
from .._files.reading import measure
from .._observation.options import Observation
from .._pictures.waves import is_blank
from .._problem import specimen
from .._problem.transform import PriorTransform
from .._results.atlas import Atlas
from .._results.maps import FEWEST_WINDOWS, Windows, as_dataset
from .._runtime.checkpoint import opened
from .._runtime.keys import Key, Stream, generator
from .._runtime.progress import Progress
from .._runtime.provenance import recorded
from .._solvers.stepper import Stepper
from ..methods import Emulated
from ..models import Model
from .answering import PhotographPosterior, atlas_warnings, posterior_of
from .candidates import candidate_for
from .photographs import Finder, Photograph, Served
from .settings import Options

_STRIDE = 1 / 3  # of a window's side
_MOST_WINDOWS = 600  # A wider picture gets larger ones.
_LEAST_SEEN = 0.6


@recorded
def parameter_map(
    model: Model | Atlas,
    data: Any,
    *,
    prior: Mapping[str, Any] | None = None,
    observation: Observation | None = None,
    method: str | Emulated = "emulated",
    features: Sequence[Feature] | None = None,
    solver: Stepper | None = None,
    tolerance: float | None = None,
    max_steps: int | None = None,
    key: Key = 0,
    checkpoint: str | os.PathLike | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """The parameters across one large picture, smoothed as far as it warrants.

    It takes the arguments of `infer`. `plot_map` draws the result over the picture.

    Returns:
        NAME, NAME_low and NAME_high for each parameter, and the local `p_value`, over `y` and `x`
        in the picture's pixels. They are NaN where there is no pattern. The attribute `summary`
        says whether there is a trend at all, and `trend_p_value` is small if there is.
    """
    options = Options.of(method, features, solver, tolerance, max_steps, key)
    candidate = candidate_for(model, prior, observation)
    measurement = measure(data, candidate.model, candidate.observation.components)
    served = Served.of(candidate, options)
    if served is None or not measurement.is_flat or not served.is_possible:
        raise ValueError(
            "A map needs an atlas: a picture of one component, a 2-D model that starts from noise "
            "and is the same in every place, and the default method and features."
        )
    scene = Finder(measurement).scene(candidate.observation)
    if len(scene.whole) > 1:
        raise ValueError(f"A map is of one picture, and {measurement.name} has {len(scene.whole)}.")
    whole = served.photograph(candidate, options, scene)
    if len(parts := list(_parts(whole))) < FEWEST_WINDOWS:
        down, across = np.divide(whole.pictures.fields.shape[1:], tiles.PER_WAVELENGTH)
        raise ValueError(
            f"{measurement.name} is too small or too coarse for a map: it shows {across:.1f} by "
            f"{down:.1f} wavelengths. One needs about 7 by 6, with four pixels each. Use `infer`."
        )
    transform, notes = (
        PriorTransform(served.spec.priors),
        [*whole.assumptions(of_any=True), *scene.notes],
    )
    notes.append("the specimen is flat and seen from above, since perspective makes a trend too")
    if whole.side is None:
        notes.append(
            "the scale is unknown, but the same everywhere; it is the most useful to state"
        )
    with Progress(progress) as reporter:
        with opened(checkpoint, whole.identity) as store:
            estimator = whole.estimator(store, reporter)
        reporter.begin("Fitting the parts of the picture", len(parts))
        windows = _answered(whole, parts, estimator, transform, reporter)
    said = notes, [*scene.warnings, *atlas_warnings(estimator, candidate.model)]
    rng = generator(options.key, Stream.MAP)
    return as_dataset(windows, transform, measurement.name, *said, whole.settings(), rng)


def _parts(whole: Photograph) -> Iterator[Photograph]:
    """Overlapping windows, of a tile's size, that show enough of a pattern."""
    shape = whole.scene.whole.shape[2:]
    side = tiles.PIXELS * max(shape) / whole.pictures.side
    side = round(max(side, (np.prod(shape) / _MOST_WINDOWS) ** 0.5 / _STRIDE))
    spans = []
    for size in shape:
        spare = max(0, size - side)
        starts = np.linspace(0, spare, 1 + round(spare / side / _STRIDE), dtype=int)
        spans.append([slice(start, min(size, start + side)) for start in starts.tolist()])
    for box in itertools.product(*spans):
        field, seen = whole.scene.whole[0, 0][box], whole.scene.seen_whole[0][box]
        shown = seen.mean() > _LEAST_SEEN and np.ptp(field) > 0 and not is_blank(field)
        if shown and (part := whole.of_part(0, box)).is_covered:
            yield part


def _answered(
    whole: Photograph,
    parts: list[Photograph],
    estimator: Estimator,
    transform: PriorTransform,
    progress: Progress,
) -> Windows:
    """All have one scale. If it is unknown, the whole picture gives it, and what it costs."""
    side, least = whole.side, np.zeros(len(transform))
    if side is None:
        overall = posterior_of(whole, estimator)
        values = overall.transform.named(overall.draws)
        side = float(np.median(values["L" if "L" in values else specimen.SIDE]))
        least = _own(overall, transform).var(axis=0)
    pixel = side / whole.scene.side
    stated = dataclasses.replace(whole.candidate.observation, side=None, pixel_size=pixel)
    candidate, rows = whole.candidate._replace(prior=transform.priors, observation=stated), []
    for part in parts:
        found = posterior_of(part._replace(candidate=candidate), estimator)
        x, centre = _own(found, transform), [(s.start + s.stop - 1) / 2 for s in part.scene.box]
        variance = np.maximum(x.var(axis=0), least)
        rows.append((centre, x.mean(axis=0), variance, found.answer.check.p_value))
        progress.advance()
    centres, means, variances, p_values = map(np.array, zip(*rows))
    return Windows(centres, means, variances, p_values, parts[0].scene.side)


def _own(found: PhotographPosterior, transform: PriorTransform) -> np.ndarray:
    axes = [found.transform.names.index(name) for name in transform.names]
    return found.draws[..., axes].reshape(-1, len(transform))
