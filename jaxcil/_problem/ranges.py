"""Which parameters are fitted, and over what ranges, if the user has not said it all."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._observation.options import Observation
from .._pictures.waves import wavelength
from .._solvers.batches import with_array_parameters
from ..models import Model
from ..priors import LogUniform
from .linear_theory import fastest_waves
from .transform import PriorTransform

_POINTS = 512  # of the prior, at which the wavelength is worked out
_ZOOM = 2.5  # either way
_LEEWAY = 1.4  # a grown pattern's wavelength is not quite the one that grew fastest


def chosen_priors(
    model: Model, given: Mapping[str, Any] | None, observation: Observation
) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise TypeError(f'prior must be a dict such as {{"name": (low, high)}}; got {given!r}.')
    priors = dict(model.default_prior if given is None else given)
    if observation._has_a_scale and "L" in priors:
        if given is not None:
            raise ValueError("side or pixel_size fixes L, so L cannot be fitted too. Drop one.")
        del priors["L"]
    if not priors:
        raise ValueError(
            f'Nothing to fit. Give prior={{"name": (low, high)}} or --fit NAME=LOW:HIGH, for any '
            f"of {', '.join(model.parameters)}."
        )
    model.replace(**dict.fromkeys(priors, 1.0))  # names an unknown parameter
    for name in priors:
        if priors[name] is None and name != "L":
            priors[name] = model.default_prior.get(name)
            if priors[name] is None:
                raise ValueError(f"{name} has no default prior. Give it a range (low, high).")
    return priors


def points_of(priors: Mapping[str, Any], count: int) -> dict[str, np.ndarray]:
    """Points spread over the bulk of those priors that are known, other than that of `L`."""
    if not (known := {name: prior for name, prior in priors.items() if name != "L"}):
        return {}
    transform = PriorTransform(known)
    draws = np.random.default_rng(0).uniform(-1, 1, (count, len(transform)))
    return transform.named(draws * np.minimum(1, 2 * transform.sd))


def with_a_side(
    priors: dict[str, Any], model: Model, data: np.ndarray, share: float
) -> dict[str, Any]:
    """With a range for `L`, if it was left open. The `data` span this `share` of it."""
    if "L" not in priors or priors["L"] is not None:
        return priors
    if (prior := _side_for(model, priors, data, share)) is None:
        raise ValueError(
            "No prior for L can be drawn from the wavelength, because linear theory shows no "
            "wave that grows in this model under this prior. Give L a range (low, high)."
        )
    return priors | {"L": prior}


def likely_sides(
    model: Model, priors: Mapping[str, Any], data: np.ndarray, share: float
) -> LogUniform:
    """For a picture whose scale is unknown. Without a theory, the model's `L` is the guide."""
    near = LogUniform(float(model.L) / _ZOOM, float(model.L) * _ZOOM)
    return _side_for(model, priors, data, share) or near


def _side_for(
    model: Model, priors: Mapping[str, Any], data: np.ndarray, share: float
) -> LogUniform | None:
    """The sides on which waves that grow under the prior would be as many as in the data."""
    lengths = fastest_waves(with_array_parameters(model), points_of(priors, _POINTS)).wavelength
    if np.isnan(lengths).all():
        return None
    return side_prior(lengths * max(data.shape[2:]) / wavelength(data) / share)


def side_prior(sides: np.ndarray) -> LogUniform:
    """One that covers these, with some leeway."""
    low, high = np.nanquantile(sides, [0.01, 0.99])
    return LogUniform(float(f"{low / _LEEWAY:.3g}"), float(f"{high * _LEEWAY:.3g}"))
