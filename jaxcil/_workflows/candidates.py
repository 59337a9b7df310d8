"""The models of a comparison, each with its name, its prior and what it shows."""

import dataclasses
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._files.measurement import Measurement
from .._files.reading import measure
from .._observation.options import Observation, as_observation
from .._problem.transform import as_prior
from .._results.atlas import Atlas
from .._results.verdict import RIVAL
from ..models import Model
from ..models._mistakes import check_model

Prior = Mapping[str, Any]

# Of an Observation: what is in a model's own terms.
_OWN = ("components", "side", "pixel_size", "age")


class Candidate(NamedTuple):
    """A model, with what is fitted in it, how it was seen, and the atlas that it came in."""

    model: Model
    prior: Prior | None
    observation: Observation
    atlas: Atlas | None = None


def candidate_for(given: Any, prior: Prior | None, observation: Observation | None) -> Candidate:
    """An atlas brings its model, and its prior and observation wherever no others are stated."""
    observation = as_observation(observation)
    if not isinstance(given, Atlas):
        return Candidate(model_of(given), prior, observation)
    stated = {name: value for name, value in vars(observation).items() if value is not None}
    if observation._has_a_scale:
        stated = {"side": None, "pixel_size": None} | stated
    observation = dataclasses.replace(given.observation, **stated)
    usual = {k: v for k, v in given.prior.items() if k != "L" or not observation._has_a_scale}
    _check_mapping(prior or {})
    return Candidate(
        given._model, beside_the_default(given._model, prior or {}, usual), observation, given
    )


def model_of(given: Any) -> Model:
    if isinstance(given, Atlas):
        return given._model
    if not isinstance(given, Model):
        check_model(given)  # which says what to give instead
    return given


def candidates_from(models: Any, prior: Any, observation: Any) -> dict[str, Candidate]:
    """See `compare` for the forms that these may take."""
    named = names_for(models)
    priors, observations = _priors(named, prior), dict.fromkeys(named, observation)
    if isinstance(observation, Mapping | list | tuple):
        observations = _for_each(named, observation, "observation")
    each = {name: candidate_for(named[name], priors[name], observations[name]) for name in named}
    shared = _shared_camera({name: candidate.observation for name, candidate in each.items()})
    return {name: candidate._replace(observation=shared[name]) for name, candidate in each.items()}


def names_for(models: Any) -> dict[str, Model | Atlas]:
    """A class that appears again is numbered, from 2."""
    if isinstance(models, str) or not isinstance(models, Iterable):
        raise TypeError(f"models must be a list of models, or a dict of them; got {models!r}.")
    named = dict(models) if isinstance(models, Mapping) else {}
    for model in () if isinstance(models, Mapping) else models:
        kind = (
            str(model.settings["model"]["class"])
            if isinstance(model, Atlas)
            else type(model).__name__
        )
        names = itertools.chain([kind], (f"{kind}-{number}" for number in itertools.count(2)))
        named[next(name for name in names if name not in named)] = model
    for name, model in named.items():
        model_of(model)
        if not (isinstance(name, str) and name):
            raise TypeError(f"A model's name must be some text; got {name!r}.")
    if not named or RIVAL in named:
        raise ValueError(f"Give the models to compare, and name none of them {RIVAL!r}.")
    return named


def beside_the_default(model: Model, prior: Prior, default: Prior | None = None) -> Prior | None:
    """`L` describes the picture and not the mechanism, so alone it does not replace the rest."""
    if set(prior) == {"L"}:
        return {**(model.default_prior if default is None else default), **prior}
    return prior or default


def measure_once(
    data: Any, candidates: Iterable[Candidate], variable: str | None = None, axes: str | None = None
) -> Measurement:
    """An array's axes can mean different things to different models, but all get the same data.

    A picture is preferred to a stack of lines, and components to separate patterns.
    """
    kinds = {
        (model.grid.shape, tuple(model.components), seen.components): model
        for model, _, seen, _ in candidates
    }
    readable, errors = [], []
    for (*_, components), model in kinds.items():
        try:
            readable.append(measure(data, model, components, variable, axes))
        except ValueError as error:
            errors.append(error)
    if not readable:
        raise errors[0]
    return max(readable, key=lambda each: (each.patterns.ndim, each.patterns.shape[1]))


def _priors(candidates: dict[str, Model | Atlas], given: Any) -> dict[str, Any]:
    named = {name: model_of(each) for name, each in candidates.items()}
    only_models = set(named).difference(*(model.parameters for model in named.values()))
    by_name = isinstance(given, Mapping) and any(
        name in only_models or isinstance(value, Mapping) for name, value in given.items()
    )
    if by_name or isinstance(given, list | tuple):
        priors = _for_each(named, given, "prior")
    else:
        priors = _share_out(named, given or {})
        for name, model in named.items():  # an atlas has a default of its own
            if not isinstance(candidates[name], Atlas):
                priors[name] = beside_the_default(model, priors[name])
    for name, prior in priors.items():
        _check_prior(named[name], prior or {})
    return priors


def _share_out(named: dict[str, Model], prior: Any) -> dict[str, Any]:
    """Each model takes the entries for the parameters that it has."""
    _check_mapping(prior)
    known = dict.fromkeys(name for model in named.values() for name in model.parameters)
    if unknown := [name for name in prior if name not in known]:
        raise ValueError(
            f"The prior names {unknown[0]!r}, which is neither a candidate ({', '.join(named)}) "
            f"nor a parameter of one ({', '.join(known)})."
        )
    return {
        name: {k: v for k, v in prior.items() if k in model.parameters}
        for name, model in named.items()
    }


def _check_prior(model: Model, prior: Any) -> None:
    _check_mapping(prior)
    model.replace(**dict.fromkeys(prior, 1.0))  # names an unknown parameter
    for name, given in prior.items():
        if given is not None:
            as_prior(name, given)


def _check_mapping(prior: Any) -> None:
    if not isinstance(prior, Mapping):
        raise TypeError(f'A prior must be a dict such as {{"name": (low, high)}}; got {prior!r}.')


def _for_each(named: dict[str, Any], given: Mapping | Sequence, what: str) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        if len(given) != len(named):
            raise ValueError(
                f"{what} has {len(given)} entries for {len(named)} models. Give one for each, "
                "with None for the default."
            )
        return dict(zip(named, given))
    if unknown := [name for name in given if name not in named]:
        raise ValueError(
            f"{what} names {unknown[0]!r}, which is no candidate. Choose from {', '.join(named)}."
        )
    return {name: given.get(name) for name in named}


def _shared_camera(each: dict[str, Observation]) -> dict[str, Observation]:
    """What one candidate's `Observation` says of the measurement holds for all."""
    shared: dict[str, Any] = {}
    for observation in each.values():
        stated = {k: v for k, v in vars(observation).items() if k not in _OWN and v is not None}
        for field, value in stated.items():
            if shared.setdefault(field, value) is not value and not np.array_equal(
                shared[field], value
            ):
                raise ValueError(
                    f"The candidates' observations differ in `{field}`, but there is only one "
                    f"measurement. They may differ only in {', '.join(_OWN)}."
                )
    return {name: dataclasses.replace(observation, **shared) for name, observation in each.items()}
