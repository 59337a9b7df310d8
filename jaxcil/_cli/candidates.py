"""Turning `compare`'s words into candidates. An option is for them all, or names one."""

import dataclasses
from collections.abc import Callable, Collection

from .._atlas import ready
from .._observation.options import Observation
from .._results.atlas import Atlas
from .._workflows.candidates import (
    Candidate,
    Prior,
    beside_the_default,
    candidate_for,
    model_of,
    names_for,
)
from ..models import Model
from .arguments import BUILT_IN, parse_model, parse_prior, spelling, with_settings


def parse_candidates(
    listed: str,
    fitted: list[str] | None,
    settings: list[str] | None,
    grid: str | None,
    observation: Observation,
) -> dict[str, Candidate]:
    words = [one for word in listed.split(",") if word.strip() for one in _each_of(word.strip())]
    given = names_for([parse_model(word, None, grid) for word in words])
    models = {name: model_of(each) for name, each in given.items()}
    fits = _share_out("--fit", fitted, models, lambda model: model.parameters)
    sets = _share_out("--set", settings, models, lambda model: model.parameters)
    shown = _share_out("--component", observation.components, models, lambda m: m.components)
    candidates = {}
    for name, model in given.items():
        model = with_settings(model, sets[name])
        prior: Prior | None = parse_prior(model, None, sets[name])
        if fits[name]:
            usual = model.prior if isinstance(model, Atlas) else prior
            stated = parse_prior(model, fits[name], sets[name]) or {}
            prior = beside_the_default(models[name], stated, usual)
        seen = dataclasses.replace(observation, components=shown[name] or None)
        candidates[name] = candidate_for(model, prior, seen)
    return candidates


def _each_of(word: str) -> list[str]:
    """Every comparison of a picture has the random field anyway."""
    return [name for name in ready.NAMES.values() if name in BUILT_IN] if word == "all" else [word]


def _share_out(
    flag: str,
    entries: Collection[str] | None,
    models: dict[str, Model],
    names_in: Callable[[Model], Collection[str]],
) -> dict[str, list[str]]:
    """MODEL.NAME goes to that model, and NAME to each that has it."""
    shares: dict[str, list[str]] = {name: [] for name in models}
    for entry in entries or ():
        head, _, rest = entry.partition(".")
        takers = [name for name in models if spelling(name) == spelling(head)] if rest else []
        own, among = (rest, takers) if takers else (entry, list(models))
        takers = [name for name in among if own.partition("=")[0] in names_in(models[name])]
        if not takers:
            choices = "; ".join(f"{name} has {', '.join(names_in(models[name]))}" for name in among)
            raise ValueError(f"{flag} {entry} applies to no candidate. {choices}.")
        for name in takers:
            shares[name].append(own)
    return shares
